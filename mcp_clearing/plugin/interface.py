"""The solver as Pyomo sees it. Every `pyomo` command imports this module, so it loads no numerical code."""

import os
import shlex
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import SolverFactory

from mcp_clearing.errors import InputError
from mcp_clearing.plugin.settings import NAME, Settings, read_settings

# These concern the NL file and the program that reads it. Here there is neither, and names are always kept.
_FILE_KEYWORDS = {"symbolic_solver_labels", "file_determinism", "export_defined_variables", "solver_io", "validate"}


@SolverFactory.register(NAME, doc="Pivoting solver for square mixed complementarity problems")
class ComplementaritySolver:
    name = NAME

    def __init__(self, options: Mapping[str, Any] | str | None = None, **others: Any) -> None:
        self.options = Bunch()
        self.set_options(options or {})
        self.set_options(_without_file_keywords(others))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("mcp-clearing").split(".") if part.isdigit())

    def config_block(self, init: bool = False) -> Any:
        """The flags of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        """From a mapping, or from text such as `"time_limit=60 output=no"`."""
        for name, setting in _as_mapping(options).items():
            if setting is not None:
                self.options[name] = setting

    def solve(
        self,
        model: Any,
        *,
        timelimit: float | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        keepfiles: bool = False,
        report_timing: bool = False,
        warmstart: bool = True,
        **others: Any,
    ) -> Any:
        """Start from the variables' values, which change only if a solution is found and loaded.

        The termination condition is `optimal` when the natural residual is at most `convergence_tolerance`. Raises
        `InputError`, naming the components, for a model that is not a square complementarity problem.
        """
        from mcp_clearing.plugin.solving import solve_model

        keywords = {**_without_file_keywords(others), "timelimit": timelimit}
        settings = read_settings(self.options, _as_mapping(options or {}), _as_mapping(options_string), keywords)
        with _log(settings, tee, keepfiles) as log:
            results = solve_model(model, settings, log, load_solutions)
        if report_timing:
            print(f"      {results.solver.time:6.2f} seconds required for solver")
        return results


def _without_file_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: setting for name, setting in keywords.items() if name not in _FILE_KEYWORDS}


def _as_mapping(options: Mapping[str, Any] | str) -> Mapping[str, Any]:
    if not isinstance(options, str):
        return options
    try:
        return dict(word.split("=", 1) for word in shlex.split(options))
    except ValueError:
        raise InputError(f"options must have the form name=value, unlike {options!r}") from None


@contextmanager
def _log(settings: Settings, tee: bool, keepfiles: bool) -> Iterator[Callable[[str], None]]:
    path = settings.logfile
    if keepfiles:
        if path is None:
            handle, name = tempfile.mkstemp(f"_{NAME}.log", dir=TempfileManager.tempdir)
            os.close(handle)
            path = Path(name)
        print(f"Solver log file: '{path}'")
    with ExitStack() as stack:
        streams: list[Any] = [None] if tee else []  # To `print`, None is the standard output.
        if path is not None:
            try:
                streams.append(stack.enter_context(path.open("w", encoding="utf-8")))
            except OSError as error:
                raise InputError(f"the logfile {path} cannot be written: {error.strerror}") from None

        def log(line: str) -> None:
            for stream in streams if settings.output else ():
                print(f"{NAME}: {line}", file=stream, flush=True)

        yield log
