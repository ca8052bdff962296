"""The commands that clear many times: compare, sweep, batch, reproduce and study."""

from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mcp_clearing
from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli import progress
from mcp_clearing.cli.output import say
from mcp_clearing.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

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
    from mcp_clearing.analysis.two_sides import is_result
    from mcp_clearing.cli.commands.analysis import show_change
    from mcp_clearing.cli.study_summaries import show_comparison
    from mcp_clearing.jobs.folder import check_folder
    from mcp_clearing.studies.compare import APPROACHES_COMPARED, ONE_OR_TWO, compare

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
    from mcp_clearing.cli.study_summaries import show_sweep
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
    from mcp_clearing.cli.study_summaries import show_batch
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
    from mcp_clearing.cli.study_summaries import show_reproduction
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
    from mcp_clearing.cli.summaries import case_title
    from mcp_clearing.cli.tables import show_table
    from mcp_clearing.jobs.folder import check_folder, write_study
    from mcp_clearing.storage.frames import table_text

    kind = f"study {name}"
    check_folder(out, kind)
    with progress.working(f"Running the {name} study"):
        tables = import_module(f"mcp_clearing.studies.{name}").study(seed=seed)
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
