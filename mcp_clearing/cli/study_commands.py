"""The commands of the studies: score, compare, sweep, batch, reproduce and study."""

from enum import StrEnum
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


def score(
    case: arg.CaseName,
    result: arg.ResultFolder,
    prices: Annotated[
        list[Path],
        arg.option(
            "--prices",
            "FILE",
            "The published prices: a long or a wide table, ENTSO-E's CSV export or OMIE's marginalpdbc. "
            "Repeat it for more files.",
        ),
    ],
    rename: Annotated[
        list[str] | None,
        arg.option("--rename", "OLD=NEW", "The published zone OLD is the case's zone NEW. Repeat it for more zones."),
    ] = None,
    out: Annotated[
        Path | None,
        arg.option(
            "--out",
            "DIR",
            "A folder for the tables, a plot and a report, or a new .xlsx workbook for the tables.  "
            "[default: write nothing]",
        ),
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write only the tables.")] = False,
) -> None:
    """Score a result against published prices.

    It shows the errors by zone and hour, with the prices that the bids determine apart from those that they leave open.
    """
    from mcp_clearing.cli.summaries import show_score

    names = {}
    for pair in rename or []:
        if "=" not in pair:
            raise InputError(f"--rename: {pair!r} is not of the form OLD=NEW")
        old, _, new = pair.rpartition("=")
        names[old] = new
    show_score(mcp_clearing.score(case, result, prices, rename=names, out=out, report=not no_report))
    say(f"\nWrote {out}" if out else "\nAdd --out DIR for every price, a plot and a report.")


def compare(
    context: typer.Context,
    case: Annotated[
        str,
        typer.Argument(
            metavar="CASE", help="A folder, an .xlsx workbook or a bundled name. With AFTER, it may be a result."
        ),
    ],
    after: Annotated[
        Path | None, typer.Argument(metavar="[AFTER]", help="A second case or result, to see who gains.")
    ] = None,
    cases: Annotated[
        list[str] | None,
        arg.option(
            "--case",
            "CASE",
            "With AFTER: the case of results that were stored without their surplus. Once for both, or once for each.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        arg.option(
            "--out",
            "DIR",
            "A folder for the tables, results and report. With AFTER it may be a new .xlsx workbook.  "
            "[default: write nothing]",
        ),
    ] = None,
    approaches: Annotated[list[str] | None, arg.approaches_option("1,2,3,exact; 3 with AFTER")] = None,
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

    With one case, each approach clears it, and no fallback is tried. Without --time-limit, exact gets 30 seconds.

    With AFTER, it says who gains and who loses. Cases are then cleared with one approach.
    """
    from mcp_clearing.cli.summaries import show_change, show_comparison
    from mcp_clearing.studies.compare import APPROACHES_COMPARED, ONE_OR_TWO, compare
    from mcp_clearing.studies.jobs.folder import check_folder
    from mcp_clearing.studies.two_results import is_result

    arg.check_figures(figures, out)
    options = {name: context.params[name] for name in (*_CLEARING_OPTIONS, *_THRESHOLD_OPTIONS)}
    options |= {"out": out, "report": not no_report, "figures": figures}
    if after is not None:
        names = arg.listed_words(approaches or []) or ["3"]
        if len(names) > 1:
            raise InputError("two cases are cleared with one approach; give --approach only one")
        with progress.items("Comparing") as show:
            change = compare(case, after, cases=cases or None, approach=names[0], progress=show, **options)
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
        str,
        arg.option(
            "--thresholds",
            "LIST",
            "First thresholds in percent: 50,75,100, or the range 50-80 with both ends, or 50-80:5 in strides of 5.",
        ),
    ] = "50-80",
    step: Annotated[
        str,
        typer.Option(
            "--step",
            "--threshold-step",
            metavar="LIST",
            help="By how many points an order's threshold rises with each chance, as in 10 or 5,10.",
        ),
    ] = "10",
    approaches: Annotated[list[str] | None, arg.approaches_option("1")] = None,
    seeds: Annotated[
        str | None, arg.option("--seeds", "LIST", "Draw a bundled case with each of these seeds, as in 1-10.")
    ] = None,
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

    It clears once for each seed, approach, step and threshold, with no fallback, and writes sweep.csv, history.csv and
    a report. Run it again to resume: it keeps the scenarios of the same case, options and code of mcp-clearing.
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

    batch.csv has a row for each case, and one that fails does not stop the others. Run it again to resume: it keeps the
    results of the same case, options and code of mcp-clearing.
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
    case: Annotated[
        str, typer.Argument(metavar="[CASE]", help="A folder, an .xlsx workbook or a bundled name.")
    ] = "zone14",
    seeds: Annotated[
        int,
        typer.Option(
            "--seeds",
            metavar="N",
            min=1,
            help="On how many draws of a bundled case each claim is tested. Any other case is one sample.",
        ),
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
    name: Annotated[
        Paper,
        typer.Argument(
            metavar="cyprus|nodal|adjustable",
            help="cyprus: one-shot clearing in an isolated market. "
            "nodal: prices on a large grid, with and without N-1 security. "
            "adjustable: adjustable block orders.",
        ),
    ],
    out: arg.StudyFolder,
    seed: arg.Seed = 1,
) -> None:
    """Run the study of a related paper, on synthetic data.

    It prints the study's tables, and writes each as a CSV file.
    """
    from mcp_clearing.cli.summaries import case_title
    from mcp_clearing.cli.text_table import show_table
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
