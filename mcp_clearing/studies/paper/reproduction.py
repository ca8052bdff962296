"""Run the paper's study on a case, and write its tables, figures and report."""

import os
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from os import PathLike

import pandas as pd

from mcp_clearing.cases import BUNDLED
from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import Content, reserving_out
from mcp_clearing.io.formats.csv_files import table_text
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.reports.overview import what_was_read
from mcp_clearing.studies.jobs.folder import check_folder, write_study
from mcp_clearing.studies.jobs.parallel import Progress, check_workers, run_jobs
from mcp_clearing.studies.paper import claims, tables
from mcp_clearing.studies.paper.experiments import MAIN_SEED, jobs, perform
from mcp_clearing.studies.paper.markets import income_orders
from mcp_clearing.studies.paper.tables import Runs
from mcp_clearing.studies.rows import FAILED, Row, as_table, failed_row

_KIND = "reproduce"
_FAILURES = {"seed": "int64", "run": "str", "error": "str"}


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """The paper's study on a case, as `reproduce` returns it.

    Attributes:
        tables: By file name without `.csv`. Welfare is in EUR, prices in EUR/MWh, net positions in MW, thresholds in
            percent, and times in processor seconds.

            - `table1` to `table5`: the paper's Tables I to V. Columns that end in `_whole` are with whole minimum
              income orders, our default, and those that end in `_paper_other_data` are the paper's printed figures.
            - `claims`, `claims_by_seed`: the verdict on each claim, and what each seed says of it.
            - `causes`: each lead in welfare, in its three parts.
            - `times`: each approach's median counts and times.
            - `exact`: each approach's distance from the exact result, and from its bound.
            - `figure2`, `differences`: the numbers of Figure 2, and of Figures 5 and 6.
            - `runs`, `iterations`, `history`: every clearing, its iterations and its paradoxical orders.
            - `failures`: the runs that found no valid result, and why.
        case_name: The name of the case.
        synthetic: Whether its data is made up.
        seeds: On how many draws of the case the claims were tested.
        read: The zones, periods, orders and network of the case, or of its first seed, in words.
    """

    tables: dict[str, pd.DataFrame]
    case_name: str
    synthetic: bool
    seeds: int
    read: str = ""

    def __repr__(self) -> str:
        return f"Reproduction({self.case_name!r}, seeds={self.seeds}, failures={len(self.tables['failures'])})"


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

    The paper is that of Dourbois, Biskas and Chatzigiannis (2018). A clearing that fails is listed in the table
    `failures`, and does not stop the others.

    Args:
        case: A `Case`, a path or a bundled name.
        out: A new or empty folder, or that of an earlier call, for the tables, the figures and `report.html`. By
            default nothing is written.
        seeds: A bundled case is drawn with the seeds from 1 to this number. Any other case is one sample.
        workers: How many processes clear at once. The default is all usable cores, and 1 runs in this process.
        progress: Called as `progress(done, total, label)` at the start, and as each group of clearings ends.

    Returns:
        A `Reproduction`, with the tables by name.

    Raises:
        InputError: The case, `seeds` or `workers` is wrong, or `out` holds something else.

    Examples:
        A buyer pays up to 50 EUR/MWh for 100 MW, and a seller asks 20. With no block, the threshold changes nothing.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, reproduce
        >>> steps = pd.DataFrame(
        ...     {"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [20, 50], "quantity": [150, 100]}
        ... )
        >>> study = reproduce(Case(steps), workers=1)
        >>> study.tables["table3"][["threshold", "welfare_1", "welfare_3"]].head(2)
           threshold  welfare_1  welfare_3
        0         40     3000.0     3000.0
        1         50     3000.0     3000.0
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
            elif job.part == "sizes":
                sizes += found
            else:
                rows += found
            if progress:
                progress(done, len(planned), f"seed {job.seed}, {job.label}{' failed' if error else ''}")

    failures += [row | {"run": _described(row)} for row in rows if row["status"] == FAILED]
    runs = Runs(rows, with_mic=len(income_orders(main)) > 0)
    evidence = claims.evidence(runs, drawn)
    made = {
        "table1": tables.table1(runs),
        "table2": tables.table2(runs),
        "table3": tables.table3(runs),
        "table4": tables.table4(sizes),
        "table5": tables.table5(runs),
        "claims": claims.verdicts(evidence),
        "claims_by_seed": evidence,
        "causes": claims.causes(runs, drawn),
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
