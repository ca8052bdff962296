"""Run the paper's study on a case, and write its tables, figures and report."""

import os
from contextlib import closing
from functools import partial
from numbers import Integral
from os import PathLike

from mcp_clearing.cases import BUNDLED
from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import Content, reserving_out
from mcp_clearing.io.formats.csv_files import table_text
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.reports.overview import what_was_read
from mcp_clearing.studies.jobs.folder import check_folder, write_study
from mcp_clearing.studies.jobs.parallel import Progress, check_workers, run_jobs
from mcp_clearing.studies.paper import claims as verdicts
from mcp_clearing.studies.paper import tables
from mcp_clearing.studies.paper.experiments import MAIN_SEED, income_orders, jobs, perform
from mcp_clearing.studies.paper.reproduction import Reproduction
from mcp_clearing.studies.paper.tables import Runs
from mcp_clearing.studies.rows import FAILED, Row, as_table, failed_row

_KIND = "reproduce"
_FAILURES = {"seed": "int64", "run": "str", "error": "str"}


@reserving_out
def reproduce(
    case: CaseSource = "zone14",
    *,
    out: str | PathLike[str] | None = None,
    seeds: int = 10,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Make the paper's Tables I to V and Figures 2 to 6 for a case, and test the paper's claims.

    A bundled case is drawn with seeds 1 to `seeds`; any other case is one sample. A clearing that fails is
    listed in the table "failures". With `out`, the tables, figures and report are written to that folder.
    """
    check_workers(workers, None)
    if not isinstance(seeds, Integral) or seeds < 1:
        raise InputError(f"seeds must be the number of seeds, from 1 up, not {seeds!r}")
    if out is not None:
        check_folder(out, _KIND)
    main = as_case(case)
    seeded = isinstance(case, str) and case in BUNDLED and not os.path.exists(case)
    drawn = range(MAIN_SEED, MAIN_SEED + (seeds if seeded else 1))

    planned = jobs(len(drawn))
    if progress:
        progress(0, len(planned), "")
    rows = list[Row]()
    sizes = list[Row]()
    failures = list[Row]()
    with closing(run_jobs(partial(perform, str(case) if seeded else main), planned, workers=workers)) as running:
        for done, (job, found, error) in enumerate(running, 1):
            if error:
                failures.append({"seed": job.seed, "run": job.label} | failed_row(error))
            else:
                (sizes if job.part == "sizes" else rows).extend(found)
            if progress:
                progress(done, len(planned), f"seed {job.seed}, {job.label}{' failed' if error else ''}")

    failures += [row | {"run": _described(row)} for row in rows if row["status"] == FAILED]
    runs = Runs(rows, with_mic=len(income_orders(main)) > 0)
    evidence = verdicts.evidence(runs, drawn)
    made = {
        "table1": tables.table1(runs),
        "table2": tables.table2(runs),
        "table3": tables.table3(runs),
        "table4": tables.table4(sizes),
        "table5": tables.table5(runs),
        "claims": verdicts.verdicts(evidence),
        "claims_by_seed": evidence,
        "causes": verdicts.causes(runs, drawn),
        "times": tables.times(runs),
        "figure2": tables.followed_order(runs),
        "exact": tables.distance_from_exact(runs),
        "differences": tables.differences(runs),
        "runs": runs.table,
        "iterations": runs.iterations,
        "history": runs.history,
        "failures": as_table(failures, _FAILURES).sort_values(["seed", "run"], ignore_index=True),
    }
    study = Reproduction(made, main.name, main.synthetic, len(drawn), what_was_read(main))
    if out is not None:
        write_study(out, _KIND, _files(study))
    return study


def _described(run: Row) -> str:
    return "approach {approach}, threshold {threshold}%, {mic} MIC orders, market {market}".format_map(run)


def _files(study: Reproduction) -> dict[str, Content]:
    from mcp_clearing.studies.paper.report import reproduction_figures, reproduction_report

    files: dict[str, Content] = {f"{name}.csv": table_text(table) for name, table in study.tables.items()}
    return files | reproduction_figures(study) | {"report.html": reproduction_report(study)}
