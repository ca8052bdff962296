"""The commands, and how each way of ending becomes a message and an exit status."""

import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from mcp_clearing.cli import case_commands, clearing_commands, study_commands
from mcp_clearing.cli.arguments import BAD_INPUT, NO_RESULT
from mcp_clearing.cli.interrupts import signal_status
from mcp_clearing.cli.output import complain, say
from mcp_clearing.errors import CaseWarning, ClearingError, InputError
from mcp_clearing.io.atomic import reserving_out

# Plain help, as rich's takes longer to import than all the rest.
app = typer.Typer(
    rich_markup_mode=None,
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit status: 0 done, 1 a broken rule (verify), 2 bad input, "
    "3 no valid result (or a failed item of sweep, batch or reproduce), 130 Ctrl-C.",
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    clearing_commands.clear,
    clearing_commands.verify,
    clearing_commands.explain,
    clearing_commands.report,
    case_commands.generate,
    case_commands.examples,
    study_commands.score,
    study_commands.compare,
    study_commands.sweep,
    study_commands.batch,
    study_commands.reproduce,
    study_commands.study,
)
for command in _COMMANDS:
    app.command()(reserving_out(command))
importers = typer.Typer(
    rich_markup_mode=None,
    no_args_is_help=True,
    help="Make a case from other formats.\n\nNothing is downloaded. An assumption about the files is a warning.",
)
_IMPORTS: tuple[Callable[..., None], ...] = (
    case_commands.jao,
    case_commands.curves,
    case_commands.omie,
    case_commands.pypsa,
    case_commands.matpower,
)
for command in _IMPORTS:
    importers.command()(reserving_out(command))
app.add_typer(importers, name="import")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"mcp-clearing {version('mcp-clearing')}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Clear the European day-ahead electricity market as a mixed complementarity problem.

    Start with: mcp-clearing clear zone14 --out result

    For a tutorial: mcp-clearing examples --out tutorial
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    status = 0
    try:
        with _case_warnings_shown_once():
            typer.main.get_command(app).main(list(arguments), prog_name="mcp-clearing")
    except SystemExit as ending:
        status = int(ending.code or 0)
    except Exception as error:
        # An interrupt can come out of a library as any other error.
        status = signal_status() or _reported(error)
    stopped = signal_status()
    if stopped:
        complain("Interrupted.")
    return stopped or status


def _reported(error: Exception) -> int:
    if isinstance(error, InputError | ClearingError):
        for line in str(error).splitlines():
            complain(line, label="error")
        return BAD_INPUT if isinstance(error, InputError) else NO_RESULT
    if isinstance(error, OSError):
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error), label="error")
        return BAD_INPUT
    if isinstance(error, MemoryError):
        complain("there is not enough memory for this case", label="error")
    else:
        traceback.print_exception(error)
        complain("this is a fault in mcp-clearing; please report it with the lines above", label="error")
    return NO_RESULT


@contextmanager
def _case_warnings_shown_once() -> Iterator[None]:
    seen = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, CaseWarning):
            show_other(message, category, *rest, **named)
        elif str(message) not in seen:
            seen.add(str(message))
            complain(str(message), label="warning")

    with warnings.catch_warnings():
        warnings.simplefilter("always", CaseWarning)
        warnings.showwarning = show
        yield
