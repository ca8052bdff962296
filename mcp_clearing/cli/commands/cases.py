"""The command that generates a case, and how a new case is written."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli.output import say

if TYPE_CHECKING:
    from mcp_clearing.case import Case


def generate(
    out: arg.NewCase,
    seed: arg.Seed = 1,
    case: Annotated[str, arg.option("--case", "NAME", "A bundled case, such as zone14, core12 or europe.")] = "zone14",
) -> None:
    """Write a synthetic case."""
    from mcp_clearing import cases

    write_new(lambda: cases.generate(case, seed), out)


def write_new(make: Callable[[], "Case"], out: Path) -> None:
    from mcp_clearing.cli.summaries import show_case
    from mcp_clearing.storage.case_writer import check_case_target

    check_case_target(out)
    case = make()
    case.write(out)
    show_case(case)
    say(f"Wrote {out}")
