"""The commands on one result: clear, verify, explain and report."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mcp_clearing
from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli import progress
from mcp_clearing.cli.interrupts import finishing_on_ctrl_c
from mcp_clearing.cli.output import complain, say, say_wrapped
from mcp_clearing.errors import ClearingError, InputError

if TYPE_CHECKING:
    from mcp_clearing.audit import Audit
    from mcp_clearing.case import Case
    from mcp_clearing.result import Result


def clear(
    case: arg.CaseName,
    approach: arg.Approach = "3",
    out: Annotated[
        Path | None,
        arg.option(
            "--out",
            "DIR",
            "A folder for the result and report.html, or an .xlsx workbook for the result alone. "
            "It must be new, empty or an earlier result.  [default: write nothing]",
        ),
    ] = None,
    solver: arg.Solver = "builtin",
    threshold: arg.Threshold = 100,
    threshold_step: arg.ThresholdStep = 10,
    mic: arg.Mic = "whole",
    network: arg.Network = None,
    reinsert: arg.Reinsert = False,
    exact_method: arg.ExactMethod = "auto",
    time_limit: arg.TimeLimit = None,
    no_fallback: Annotated[
        bool, typer.Option("--no-fallback", help="Fail when the approach fails, without trying a fallback.")
    ] = False,
    no_report: arg.NoReport = False,
    figures: arg.Figures = False,
) -> None:
    """Clear a case, and audit the result.

    A result that fails the audit is never shown or written. If the approach finds no valid result, fallbacks are
    tried, and the line Route says which one served.

    With approach 1, exact or --reinsert, Ctrl-C stops the search and keeps its best result. A second one quits.
    """
    started = time.monotonic()
    from mcp_clearing.approaches.clear import cleared_with_audit, prepared
    from mcp_clearing.clearing.options import Options, TimeLimit
    from mcp_clearing.cli.summaries import show_case, show_result
    from mcp_clearing.io.formats.workbook import check_rows, is_workbook
    from mcp_clearing.io.result_files import check_result_target

    options = Options(approach, solver, threshold, threshold_step, mic, network, reinsert, exact_method, time_limit)
    arg.check_figures(figures, out)
    as_workbook = out is not None and is_workbook(out)
    if as_workbook and figures:
        raise InputError("--figures needs a folder for --out, not a workbook")
    no_report = no_report or as_workbook
    if out is not None:
        check_result_target(out)
    limit = TimeLimit.starting_now(options, loading=time.monotonic() - started)
    market = limit.phase("reading the case", lambda: mcp_clearing.read_case(case))
    if as_workbook:  # Nobody should wait for a result that cannot be stored.
        check_rows("steps", len(market.steps))
        check_rows("prices", len(market.zones) * market.periods)
        check_rows("flows", (market.lines["id"].nunique() + market.branches["id"].nunique()) * market.periods)
    show_case(market)
    with (
        progress.iterations(f"Clearing with approach {approach}", approach == "exact") as show,
        finishing_on_ctrl_c() as wait,
    ):
        run = prepared(market, options, replace(limit, on_search=wait))
        result, audit = cleared_with_audit(run, show, fallback=not no_fallback)
    del run  # Its model is large, and drawing and writing need the memory.
    show_result(market, result, reinsert)
    if out is None:
        return
    files: dict[str, str | bytes] = {}
    draw = partial(_pages, market, result, audit, not no_report, figures)
    has_pages = figures or not no_report
    try:
        with progress.working("Drawing"):
            files = limit.phase("drawing the report", draw) if time_limit and has_pages else draw()
    except ClearingError as error:  # The audited result is still worth having.
        complain(f"{error}; the result is written without a report or figures", label="warning")
    with progress.working("Writing"):
        result._write(out, files)
    hint = f"; open {out}/report.html" if "report.html" in files else ""
    say(f"\nWrote {out}{hint}")


def verify(case: arg.CaseName, result: arg.ResultFolder) -> None:
    """Check a result against the market's rules.

    The result may be another program's. The ten largest violations of each broken rule are shown, and the exit status
    is then 1.
    """
    from mcp_clearing import audit
    from mcp_clearing.cli.summaries import show_audit, show_case
    from mcp_clearing.io.loading import read_result

    market = mcp_clearing.read_case(case)
    found = audit.verify(market, read_result(result))
    show_case(market)
    say()
    show_audit(found)
    raise typer.Exit(0 if found.ok else arg.BROKEN_RULE)


def explain(
    case: arg.CaseName,
    result: arg.ResultFolder,
    subject: Annotated[
        str,
        typer.Argument(
            metavar="ID",
            help="An order, a zone, a line, a line set or a branch; step:N for the Nth step, "
            "A-B for the spread between two zones, or 'A->B' (in quotes) for their long-term rights.",
        ),
    ],
    period: Annotated[
        int | None,
        arg.option(
            "--period",
            "N",
            "One period, counted from 1. Without it, anything but an order gets a line for each period.",
        ),
    ] = None,
) -> None:
    """Say why an order traded as it did, or what set a price."""
    from mcp_clearing.cli.summaries import case_title
    from mcp_clearing.io.loading import read_result
    from mcp_clearing.reports.explain import subjects

    market = mcp_clearing.read_case(case)
    text = subjects.explain(market, read_result(result), subject, period)
    if market.synthetic:
        say(case_title(market.name, synthetic=True), "bold")
    say_wrapped(text, indent=2)


def report(
    case: arg.CaseName,
    result: arg.ResultFolder,
    out: Annotated[
        Path | None,
        arg.option(
            "--out", "FILE", "The HTML file to write.  [default: RESULT/report.html, or day.html beside day.xlsx]"
        ),
    ] = None,
) -> None:
    """Make the HTML report of a stored result."""
    from mcp_clearing.reports.pages.clearing import audited_report

    with progress.working("Drawing"):
        path, audit = audited_report(case, result, out)
    if not audit.ok:
        complain("the result fails the audit; the report says which rules it breaks", label="warning")
    say(f"Wrote {path}")


def _pages(
    case: "Case", result: "Result", audit: "Audit | None", report: bool, figures: bool
) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {}
    if report:
        from mcp_clearing.reports.pages.clearing import clearing_report

        files["report.html"] = clearing_report(case, result, audit)
    if figures:
        from mcp_clearing.reports.pages.clearing import clearing_figures

        files |= clearing_figures(case, result, audit)
    return files
