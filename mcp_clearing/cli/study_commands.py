"""The commands that clear many times: compare, sweep, batch, reproduce and study."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mcp_clearing
from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli import progress
from mcp_clearing.cli.output import say, say_wrapped
from mcp_clearing.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mcp_clearing.studies.change import Change

_CLEARING_OPTIONS = ("solver", "mic", "network", "reinsert", "exact_method", "time_limit")
_THRESHOLD_OPTIONS = ("threshold", "threshold_step")


class Paper(StrEnum):
    cyprus = "cyprus"
    nodal = "nodal"
    adjustable = "adjustable"


def compare(
    context: typer.Context,
    case: arg.CaseName,
    after: Annotated[
        Path | None, typer.Argument(metavar="[AFTER]", help="A second case or result, to see who gains.")
    ] = None,
    cases: Annotated[
        list[str] | None, arg.option("--case", "CASE", "The case of results stored without surplus; once, or for each.")
    ] = None,
    out: Annotated[
        Path | None,
        arg.option("--out", "DIR", "Write the tables, results and report here; with AFTER, also an .xlsx workbook."),
    ] = None,
    approaches: arg.Approaches = None,
    solver: arg.Solver = "builtin",
    threshold: arg.Threshold = 100,
    threshold_step: arg.ThresholdStep = 10,
    mic: arg.Mic = "whole",
    network: arg.Network = None,
    reinsert: arg.Reinsert = False,
    exact_method: arg.ExactMethod = "auto",
    time_limit: arg.TimeLimit = None,
    no_report: arg.NoReport = False,
    figures: arg.Figures = False,
) -> None:
    """Set approaches side by side on one case, or two cases or results.

    By default the approaches are 1, 2, 3 and exact. Without --time-limit, exact gets 30 seconds.
    With AFTER, it says who gains and loses; cases are then cleared with one approach, by default 3.
    """
    from mcp_clearing.cli.summaries import show_comparison
    from mcp_clearing.studies.compare import APPROACHES_COMPARED, ONE_OR_TWO, compare
    from mcp_clearing.studies.jobs.folder import check_folder
    from mcp_clearing.studies.two_results import is_result

    arg.check_figures(figures, out)
    options = {name: context.params[name] for name in (*_CLEARING_OPTIONS, *_THRESHOLD_OPTIONS)}
    options |= {"out": out, "report": not no_report, "figures": figures}
    if after is not None:
        approach, *others = arg.listed_words(approaches or []) or ["3"]
        if others:
            raise InputError("two cases are cleared with one approach; give --approach only one")
        with progress.items("Comparing") as show:
            change = compare(case, after, cases=cases or None, approach=approach, progress=show, **options)
        show_change(change)
        if out is not None:
            say(f"\nWrote {out}")
        return
    if cases or is_result(case):
        raise InputError(ONE_OR_TWO)
    if out is not None:
        check_folder(out, "compare")
    market = mcp_clearing.read_case(case)
    with progress.items("Comparing") as show:
        found = compare(
            market,
            arg.listed_words(approaches) if approaches else APPROACHES_COMPARED,
            progress=show,
            **options,
        )
    show_comparison(market, found)
    if out is not None:
        say(f"\nWrote {out}")
    raise typer.Exit(0 if found.results else arg.NO_RESULT)


def sweep(
    context: typer.Context,
    case: arg.CaseName,
    out: arg.StudyFolder,
    thresholds: Annotated[
        str, arg.option("--thresholds", "LIST", "Percentages, as in 50,75,100 or 50-80 or 50-80:5.")
    ] = "50-80",
    step: Annotated[
        str,
        typer.Option("--step", "--threshold-step", metavar="LIST", help="How far a threshold rises with each chance."),
    ] = "10",
    approaches: arg.Approaches = None,
    seeds: Annotated[str | None, arg.option("--seeds", "LIST", "Seeds of a bundled case, as in 1-10.")] = None,
    solver: arg.Solver = "builtin",
    mic: arg.Mic = "whole",
    network: arg.Network = None,
    reinsert: arg.Reinsert = False,
    exact_method: arg.ExactMethod = "auto",
    time_limit: arg.TimeLimit = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    no_report: arg.NoReport = False,
    figures: arg.Figures = False,
) -> None:
    """Clear a case at many acceptance thresholds.

    By default with approach 1. Run it again to resume.
    """
    from mcp_clearing.cli.summaries import show_sweep
    from mcp_clearing.studies.sweep import sweep

    with progress.items("Sweeping") as show:
        found = sweep(
            case,
            arg.listed_numbers("--thresholds", thresholds),
            step=arg.listed_numbers("--step", step),
            approaches=arg.listed_words(approaches or ["1"]),
            seeds=None if seeds is None else arg.listed_numbers("--seeds", seeds),
            out=out,
            report=not no_report,
            figures=figures,
            workers=workers,
            scheduler=scheduler,
            progress=show,
            **{name: context.params[name] for name in _CLEARING_OPTIONS},
        )
    show_sweep(found)
    _finish(found.table, out)


def batch(
    context: typer.Context,
    cases: Annotated[list[str], typer.Argument(metavar="CASE...", help="Cases, folders of cases, or bundled names.")],
    out: arg.StudyFolder,
    approach: arg.Approach = "3",
    solver: arg.Solver = "builtin",
    threshold: arg.Threshold = 100,
    threshold_step: arg.ThresholdStep = 10,
    mic: arg.Mic = "whole",
    network: arg.Network = None,
    reinsert: arg.Reinsert = False,
    exact_method: arg.ExactMethod = "auto",
    time_limit: arg.TimeLimit = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
) -> None:
    """Clear many cases, each into a folder of its own.

    Run it again to resume.
    """
    from mcp_clearing.cli.summaries import show_batch
    from mcp_clearing.studies.batch import batch

    options = {name: context.params[name] for name in ("approach", *_CLEARING_OPTIONS, *_THRESHOLD_OPTIONS)}
    with progress.items("Clearing") as show:
        table = batch(cases, out, workers=workers, scheduler=scheduler, progress=show, **options)
    show_batch(table)
    _finish(table, out)


def reproduce(
    out: arg.StudyFolder,
    case: Annotated[str, typer.Argument(metavar="[CASE]", help="A path or a bundled name.")] = "zone14",
    seeds: Annotated[
        int, typer.Option("--seeds", metavar="N", min=1, help="On how many seeds each claim is tested.")
    ] = 10,
    workers: arg.Workers = None,
) -> None:
    """Make the 2018 paper's tables and figures, and test its claims."""
    from mcp_clearing.cli.summaries import show_reproduction
    from mcp_clearing.studies.paper import reproduce

    with progress.items("Reproducing") as show:
        found = reproduce(case, out=out, seeds=seeds, workers=workers, progress=show)
    show_reproduction(found)
    say(f"\nWrote {out}; open {out / 'report.html'}")
    raise typer.Exit(arg.NO_RESULT if len(found.tables["failures"]) else 0)


def study(
    name: Annotated[Paper, typer.Argument(metavar="cyprus|nodal|adjustable", help="The study.")],
    out: arg.StudyFolder,
    seed: arg.Seed = 1,
) -> None:
    """Run the study of a related paper, on synthetic data."""
    from mcp_clearing.cli.summaries import case_title, show_table
    from mcp_clearing.io.formats.csv_files import table_text
    from mcp_clearing.studies.jobs.folder import check_folder, write_study
    from mcp_clearing.studies.related import STUDIES

    kind = f"study {name}"
    check_folder(out, kind)
    with progress.working(f"Running the {name} study"):
        tables = STUDIES[name](seed=seed)
    write_study(out, kind, {f"{title}.csv": table_text(table) for title, table in tables.items()})
    say(case_title(f"The {name} study, seed {seed}", synthetic=True), "bold")
    for title, table in tables.items():
        show_table(table, f"{title}.csv", most=30)
    say(f"\nWrote {out}")


def _finish(table: "pd.DataFrame", out: Path) -> None:
    failed = int((table["status"] == "failed").sum())
    rest = f", {failed:,} failed; the same command tries those again" if failed else ""
    say(f"\nWrote {out}: {len(table) - failed:,} cleared{rest}")
    raise typer.Exit(arg.NO_RESULT if failed else 0)


# The command score, and how a score and a change are shown.

_MOST_ROWS = 25


def score(
    case: arg.CaseName,
    result: arg.ResultFolder,
    prices: Annotated[list[Path], arg.option("--prices", "FILE", "The published prices. Repeat it for more files.")],
    rename: Annotated[
        list[str] | None, arg.option("--rename", "OLD=NEW", "The case's name for a published zone.")
    ] = None,
    out: Annotated[
        Path | None, arg.option("--out", "DIR", "Write the tables, a plot and a report here, or an .xlsx workbook.")
    ] = None,
    no_report: arg.NoReport = False,
) -> None:
    """Score a result against published prices.

    FILE is a long or a wide table, ENTSO-E's CSV export or OMIE's marginalpdbc.
    """
    from mcp_clearing.cli.summaries import show_table

    if wrong := [pair for pair in rename or [] if "=" not in pair]:
        raise InputError(f"--rename: {wrong[0]!r} is not of the form OLD=NEW")
    names = {old: new for old, _, new in (pair.rpartition("=") for pair in rename or [])}
    found = mcp_clearing.score(case, result, prices, rename=names, out=out, report=not no_report)
    summary = found._summary()
    facts = {label: fact for label, fact in summary.facts.items() if fact not in found.notes}
    facts["Warnings"] = f"{len(found.notes)}, on what was not scored or was assumed" if found.notes else ""
    _show_facts(summary.title, facts)
    for name in ("kind", "zone", "hour"):
        table = getattr(found, f"by_{name}")
        if "time" in table:
            table = table.assign(time=table["time"].dt.strftime("%H:%M"))
        show_table(table.round(3), f"Errors by {name} (EUR/MWh)", most=_MOST_ROWS)
    say(f"\nWrote {out}" if out else "\nAdd --out DIR for every price, a plot and a report.")


def show_change(change: "Change") -> None:
    from mcp_clearing.cli.summaries import show_table

    summary = change._summary()
    _show_facts(summary.title, summary.facts)
    show_table(change.totals, "Totals (EUR)")
    for title, table in (
        ("Surplus by zone (EUR)", change.surplus),
        ("Surplus by owner (EUR)", change.owners),
        ("Congestion income (EUR)", change.congestion),
        ("Mean prices (EUR/MWh)", change.prices.groupby("zone", as_index=False)[["before", "after", "change"]].mean()),
    ):
        if len(table) > _MOST_ROWS:
            table = table.sort_values("change", key=abs, ascending=False, kind="stable")
        if len(table):
            show_table(table.round(2), title, most=_MOST_ROWS)


def _show_facts(title: str, facts: Mapping[str, str]) -> None:
    say(title, "bold")
    width = max(len(label) for label, fact in facts.items() if fact) + 2
    for label, fact in facts.items():
        if fact:
            say_wrapped(f"{label:<{width}}{fact}", indent=width)
