"""The command `report`."""

from pathlib import Path
from typing import Annotated

from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli import progress
from mcp_clearing.cli.output import complain, say


def report(
    case: arg.CaseName,
    result: arg.ResultFolder,
    out: Annotated[Path | None, arg.option("--out", "FILE", "The page.  [default: RESULT/report.html]")] = None,
) -> None:
    """Make the report of a stored result."""
    from mcp_clearing.pages.stored import audited_report

    with progress.working("Drawing"):
        path, audit = audited_report(case, result, out)
    if not audit.ok:
        complain("the result fails the audit; the report says which rules it breaks", label="warning")
    say(f"Wrote {path}")
