"""The solver as Pyomo sees it, and its options under the names that Pyomo and PATH give them.

Every `pyomo` command imports this module, so it loads no numerical code.
"""

import logging
import os
import shlex
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from importlib.metadata import version
from math import inf, nan
from pathlib import Path
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import SolverFactory

from mcp_clearing.errors import InputError

NAME = "mcp_clearing"
logger = logging.getLogger("mcp_clearing.pyomo_solver")

_LIMITS = "time_limit", "major_iteration_limit", "minor_iteration_limit", "cumulative_iteration_limit"
_KNOWN = (*_LIMITS, "convergence_tolerance", "output", "logfile", "optfile")
# Pyomo's name for the time limit, and the keywords of PATH's AMPL driver.
_SYNONYMS = {"timelimit": "time_limit", "option_file": "optfile"}
_ANSWERS = dict.fromkeys(("yes", "true", "on", "1"), True) | dict.fromkeys(("no", "false", "off", "0"), False)

# These concern the NL file and the program that reads it. Here there is neither, and names are always kept.
_FILE_KEYWORDS = {"symbolic_solver_labels", "file_determinism", "export_defined_variables", "solver_io", "validate"}


@dataclass(frozen=True)
class SolveOptions:
    """The options of one solve. `ComplementaritySolver` says what each means."""

    convergence_tolerance: float = 1e-6
    time_limit: float = inf
    major_iteration_limit: float = inf
    minor_iteration_limit: float = inf
    cumulative_iteration_limit: float = inf
    output: bool = True
    logfile: Path | None = None


@SolverFactory.register(NAME, doc="Pivoting solver for square mixed complementarity problems")
class ComplementaritySolver:
    """A Pyomo solver for square mixed complementarity problems, which `SolverFactory("mcp_clearing")` gives.

    Its options have PATH's names. Any other is ignored, with a warning in the log.

    | option | meaning |
    |---|---|
    | `convergence_tolerance` | the largest natural residual of a solution; 1e-6 by default |
    | `time_limit` | the most seconds |
    | `major_iteration_limit` | the most linearisations |
    | `minor_iteration_limit` | the most pivots in one linearisation |
    | `cumulative_iteration_limit` | the most pivots in all |
    | `output` | `no` silences the solver's log |
    | `logfile` | a file for that log |
    | `optfile` | a file of further options, with a name and a value on each line |

    Args:
        options: The options of every solve, as a mapping or as text such as `"time_limit=60 output=no"`.
        **others: More options. Pyomo's keywords that concern an NL file are ignored.

    Raises:
        InputError: The text does not have the form `name=value`.

    Examples:
        >>> from pyomo.environ import ConcreteModel, Var
        >>> from pyomo.mpec import Complementarity, complements
        >>> from mcp_clearing.pyomo_solver import ComplementaritySolver
        >>> model = ConcreteModel()
        >>> model.x = Var()
        >>> model.condition = Complementarity(expr=complements(model.x**2 - 4 >= 0, model.x >= 1))
        >>> results = ComplementaritySolver(time_limit=60).solve(model)
        >>> round(model.x.value, 4)
        2.0
    """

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
        """Always true, since there is no program to find."""
        return True

    def license_is_valid(self) -> bool:
        """Always true, since no licence is needed."""
        return True

    def warm_start_capable(self) -> bool:
        """Always true: every solve starts from the variables' values."""
        return True

    def version(self) -> tuple[int, ...]:
        """The version of mcp-clearing."""
        return tuple(int(part) for part in version("mcp-clearing").split(".") if part.isdigit())

    def config_block(self, init: bool = False) -> Any:
        """The flags of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        """Set options for all later solves.

        Args:
            options: A mapping, or text such as `"time_limit=60 output=no"`.

        Raises:
            InputError: The text does not have the form `name=value`.
        """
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
        """Solve a model, starting from its variables' values. They change only if a solution is found and loaded.

        Args:
            model: A concrete Pyomo model or block, with one condition for each variable that is not fixed.
            timelimit: The most seconds to take. It goes before the option `time_limit`.
            tee: Print the solver's log.
            load_solutions: Set the variables to the solution. If false, the solution stays in the results, for
                `model.solutions.load_from`.
            options: Options of this solve alone, as a mapping or as text. They go before the solver's own.
            options_string: More of them, as text.
            keepfiles: Keep the log, in a temporary file unless `logfile` is set, and print its path.
            report_timing: Print the seconds that the solve took.
            warmstart: Has no effect, since every solve is warm.
            **others: More options. Pyomo's keywords that concern an NL file are ignored.

        Returns:
            Pyomo's `SolverResults`. The termination condition is `optimal` when the natural residual is at most
            `convergence_tolerance`, `maxTimeLimit` when time ran out, and else `maxIterations`. `results.solver`
            also has the `residual`, `iterations` and `pivots`.

        Raises:
            InputError: An option has no valid value, or the model is not a square complementarity problem. The
                message names the components at fault.
        """
        from mcp_clearing.mpec.plugin.solving import solve_model

        keywords = {**_without_file_keywords(others), "timelimit": timelimit}
        settings = read_options(self.options, _as_mapping(options or {}), _as_mapping(options_string), keywords)
        with _log(settings, tee, keepfiles) as log:
            results = solve_model(model, settings, log, load_solutions)
        if report_timing:
            print(f"      {results.solver.time:6.2f} seconds required for solver")
        return results


def read_options(*sources: Mapping[str, Any]) -> SolveOptions:
    """Later sources win, and all win over an option file. Warns of the options that mean nothing here."""
    given = _merged(*sources)
    if "optfile" in given:
        given = _merged(_option_file(Path(given.pop("optfile"))), given)
    read: dict[str, Any] = {}
    for name, setting in given.items():
        if name in _LIMITS or name == "convergence_tolerance":
            read[name] = _number(name, setting)
        elif name == "output":
            if str(setting).lower() not in _ANSWERS:
                raise InputError(f"output must be yes or no, not {setting!r}")
            read[name] = _ANSWERS[str(setting).lower()]
        elif name == "logfile":
            read[name] = Path(setting)
        else:
            near = get_close_matches(name, _KNOWN, n=1, cutoff=0.85)
            hint = f"; did you mean {near[0]}?" if near else ""
            logger.warning("%s: the option %s has no meaning here and is ignored%s", NAME, name, hint)
    return SolveOptions(**read)


def _merged(*sources: Mapping[str, Any]) -> dict[str, Any]:
    merged = {}
    for source in sources:
        for name, setting in source.items():
            if setting is not None:
                key = str(name).lower()
                merged[_SYNONYMS.get(key, key)] = setting
    return merged


def _number(name: str, setting: Any) -> float:
    try:
        number = float(setting)
    except (TypeError, ValueError):
        number = nan
    if name == "convergence_tolerance" and not 0 < number < inf:
        raise InputError(f"{name} must be a number above 0, not {setting!r}")
    if not number >= 0:
        raise InputError(f"{name} must be a number of 0 or more, not {setting!r}")
    return number


def _option_file(file: Path) -> dict[str, str]:
    """PATH's format: a name and a value on each line, and comments that start with * or #."""
    try:
        lines = file.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError(f"the option file {file} cannot be read: {error}") from None
    options = {}
    for number, line in enumerate(lines, 1):
        words = line.partition("#")[0].replace("=", " ").replace(";", " ").split()
        if not words or words[0].startswith("*"):
            continue
        if len(words) != 2:
            raise InputError(f"{file}, line {number}: expected a name and a value, not {line.strip()!r}")
        options[words[0]] = words[1]
    return options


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
def _log(settings: SolveOptions, tee: bool, keepfiles: bool) -> Iterator[Callable[[str], None]]:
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
            if settings.output:
                for stream in streams:
                    print(f"{NAME}: {line}", file=stream, flush=True)

        yield log
