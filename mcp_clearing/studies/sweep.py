"""Clear a case at many acceptance thresholds (section IV.C of the paper)."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product
from numbers import Integral
from os import PathLike
from typing import Any

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases import BUNDLED, generate
from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import Content, reserving_out, write_file
from mcp_clearing.io.formats.csv_files import table_text
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.market.summary import Summarised, Summary, titled
from mcp_clearing.reports.overview import what_was_read
from mcp_clearing.studies import rows
from mcp_clearing.studies.jobs.folder import check_folder, claim_folder, read_record, write_study
from mcp_clearing.studies.jobs.parallel import Progress, check_workers, run_jobs
from mcp_clearing.studies.jobs.resuming import case_digest, item_key
from mcp_clearing.studies.scenarios import HISTORY_COLUMNS, Scenario, ScenarioClearer

_KIND = "sweep"
_NAMES = {"seed": "Int64", "approach": "str", "threshold": "float64", "step": "float64"}
_COLUMNS = {
    **_NAMES,
    **rows.RESULT_COLUMNS,
    "paradoxical_accepted": "Int64",
    "paradoxical_rejected": "Int64",
    "reused": "boolean",
    "error": "str",
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Summarised):
    """The scenarios of a threshold sweep, as `sweep` returns them.

    Attributes:
        table: A row for each scenario, named by its `seed`, `approach`, `threshold` (percent) and `step` (percentage
            points), with its `status` (`optimal`, `feasible` or `failed`), `iterations`, `seconds` and `error`.
            `welfare`, `welfare_bound` and `gap` are in EUR. `paradoxically_rejected` counts those orders, and
            `lost_surplus` is what they would earn, in EUR. Of the orders in `history`, `paradoxical_accepted` end
            accepted and `paradoxical_rejected` removed. Where `reused` is true, `seconds` leaves out the solves that
            the scenario shared with others.
        history: A row for each time that a scenario found an order paradoxical: the `iteration`, the order's `kind`
            and `id`, its `ratio` then and its `final_ratio` (0 to 1), its `order_threshold` (percent), its limit
            `price` and the `average_price` of what it offers (EUR/MWh), and the `action` taken.
        case_name: The name of the case.
        synthetic: Whether its data is made up.
        read: The zones, periods, orders and network of the case, or of its first seed, in words.
    """

    table: pd.DataFrame
    history: pd.DataFrame
    case_name: str = ""
    synthetic: bool = False
    read: str = ""

    def _summary(self) -> Summary:
        table = self.table
        failed = (table["status"] == rows.FAILED).sum()
        varied = [name for name in _NAMES if name == "threshold" or table[name].nunique() > 1]
        facts = {"Case": self.read, "Scenarios": f"{len(table):,}, of which {failed:,} failed"}
        shown = table[[*varied, "status", "welfare", "paradoxically_rejected", "iterations"]]
        return Summary(titled(f"Sweep of {self.case_name}", self.synthetic), facts, shown)

    def __repr__(self) -> str:
        failed = (self.table["status"] == rows.FAILED).sum()
        return f"Sweep({self.case_name!r}, scenarios={len(self.table)}, failed={failed})"


@reserving_out
def sweep(
    case: CaseSource,
    thresholds: Iterable[float] = range(50, 81),
    *,
    step: float | Iterable[float] = 10,
    approaches: Iterable[int | str] = (1,),
    seeds: Iterable[int] | None = None,
    out: str | PathLike[str] | None = None,
    report: bool = True,
    figures: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Sweep:
    """Clear a case at many acceptance thresholds: once for each seed, approach, step and threshold.

    An all-or-nothing order that comes out partly accepted is removed if its ratio is below its threshold, and else
    gets another chance. No fallback is tried, and a scenario that fails is a row with its error.

    Args:
        case: A `Case`, a path or a bundled name.
        thresholds: The first thresholds, in percent from 0 to 100. The default is the paper's, 50 to 80.
        step: How far an order's threshold rises with each chance, in percentage points from 0.1 to 100. One or several.
        approaches: Any of 1, 2, 3, `"exact"` and `"ex-post"`.
        seeds: Draw the case with each of these seeds. This needs the name of a bundled case.
        out: A new or empty folder, or that of an earlier sweep, for the tables and the report. Each scenario is saved
            there as it ends. A second call keeps those of the same case, options and code of mcp-clearing, and clears
            the rest. By default nothing is written.
        report: Whether the folder gets `report.html`.
        figures: Whether the folder gets the report's figures as PNG and PDF files.
        workers: How many processes clear at once. The default is all usable cores, and 1 runs in this process.
        scheduler: The address of a Dask scheduler, such as `"tcp://host:8786"`, in place of `workers`.
        progress: Called as `progress(done, total, label)` at the start, and as each scenario ends.
        **options: `solver`, `mic`, `network`, `reinsert`, `exact_method` and `time_limit` (seconds for each
            clearing), as for `clear`.

    Returns:
        A `Sweep`, with a row for each scenario and the history of its paradoxical orders.

    Raises:
        InputError: The case or an option is wrong, `out` holds something else, or no scheduler answers.

    Examples:
        A buyer wants 100 MW, so a block of 150 MW stands at two thirds. It passes a threshold of 60% and fails the
        next one, of 70%. A first threshold of 100% removes it an iteration sooner. Either way the step at 20 EUR/MWh
        serves the buyer, who pays up to 50.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, sweep
        >>> steps = pd.DataFrame(
        ...     {"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [20, 50], "quantity": [150, 100]}
        ... )
        >>> block = {"id": "B", "zone": "A", "side": "supply", "price": 10, "period": 1, "quantity": 150}
        >>> found = sweep(Case(steps, blocks=pd.DataFrame([block])), [60, 100], approaches=[3], workers=1)
        >>> found.table[["threshold", "welfare", "iterations"]]
           threshold  welfare  iterations
        0       60.0   3000.0           3
        1      100.0   3000.0           2
        >>> found.history[["threshold", "order_threshold", "action"]]
           threshold  order_threshold          action
        0       60.0             60.0  another chance
        1       60.0             70.0         removed
        2      100.0            100.0         removed
    """
    check_workers(workers, scheduler)
    seed_list = [None] if seeds is None else _checked_seeds(case, seeds)
    scenarios = _scenarios(seed_list, approaches, step, thresholds, options)
    if out is not None:
        check_folder(out, _KIND)
    first = as_case(case) if seed_list[0] is None else generate(str(case), seed_list[0])
    source = first if seeds is None else str(case)
    saved = None if out is None else _SavedScenarios(out, source, scenarios)
    ended = saved.load() if saved else {}
    if progress:
        progress(len(ended), len(scenarios), f"{len(ended)} kept from an earlier run" if ended else "")

    missing = [scenario for scenario in scenarios if scenario not in ended]
    with closing(run_jobs(ScenarioClearer(source), missing, workers=workers, scheduler=scheduler)) as running:
        for scenario, row, error in running:
            ended[scenario] = rows.failed_row(error) if error else row
            if saved:
                saved.add(scenario, ended)
            if progress:
                progress(len(ended), len(scenarios), f"{scenario}{' failed' if error else ''}")

    history = (scenario.names | entry for scenario in scenarios for entry in ended[scenario].get("history", ()))
    name = first.name if seeds is None else str(case)
    found = Sweep(
        _table(scenarios, ended),
        rows.as_table(history, _NAMES | HISTORY_COLUMNS),
        name,
        first.synthetic,
        what_was_read(first),
    )
    if out is not None:
        write_study(out, _KIND, _files(found, report, figures))
    return found


def _checked_seeds(case: CaseSource, seeds: Iterable[int]) -> list[Any]:
    if not isinstance(case, str) or case not in BUNDLED or os.path.exists(case):
        raise InputError(f"seeds need a bundled case ({', '.join(BUNDLED)}), not one from files or tables")
    if not isinstance(seeds, Iterable):
        raise InputError(f"seeds must be a list of seeds, such as range(1, 11), not {seeds!r}")
    found = rows.distinct(seeds, "seed")
    for seed in found:
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"a seed must be a whole number from 0 up, not {seed!r}")
    return [int(seed) for seed in found]


def _scenarios(
    seeds: list[Any], approaches: Any, steps: Any, thresholds: Any, options: Mapping[str, Any]
) -> list[Scenario]:
    """Thresholds vary fastest and in order, since near ones share the most solves."""
    shared = rows.checked_options(options, ["approach", "threshold", "threshold_step"])
    # `Options` checks each threshold, before a wrong one can upset the sorting.
    levels = sorted(replace(shared, threshold=level).threshold for level in rows.distinct(thresholds, "threshold"))
    grid = product(seeds, rows.approach_names(approaches), rows.distinct(steps, "step"), levels)
    return [
        Scenario(seed, replace(shared, approach=approach, threshold_step=step, threshold=threshold))
        for seed, approach, step, threshold in grid
    ]


def _table(scenarios: list[Scenario], ended: Mapping[Scenario, rows.Row]) -> pd.DataFrame:
    return rows.as_table((scenario.names | ended[scenario] for scenario in scenarios if scenario in ended), _COLUMNS)


def _files(found: Sweep, report: bool, figures: bool) -> dict[str, Content]:
    files: dict[str, Content] = {"sweep.csv": table_text(found.table), "history.csv": table_text(found.history)}
    if report:
        from mcp_clearing.studies.sweep_report import sweep_report

        files["report.html"] = sweep_report(found)
    if figures:
        from mcp_clearing.studies.sweep_report import sweep_figures

        files |= sweep_figures(found)
    return files


class _SavedScenarios:
    """A file for each scenario that succeeded, named by its key."""

    def __init__(self, out: str | PathLike[str], source: Case | str, scenarios: list[Scenario]) -> None:
        self.folder = claim_folder(out, _KIND)
        self.scenarios = scenarios
        digests = {
            seed: case_digest(source if isinstance(source, Case) else generate(source, seed or 0))
            for seed in {scenario.seed for scenario in scenarios}
        }
        keys = {scenario: item_key(digests[scenario.seed], scenario.options) for scenario in scenarios}
        self.paths = {scenario: self.folder / "scenarios" / f"{key}.json" for scenario, key in keys.items()}
        self.started = False

    def load(self) -> dict[Scenario, rows.Row]:
        records = {scenario: read_record(path) for scenario, path in self.paths.items()}
        return {scenario: row for scenario, row in records.items() if {"welfare", "history"} <= row.keys()}

    def add(self, scenario: Scenario, ended: Mapping[Scenario, rows.Row]) -> None:
        if ended[scenario]["status"] != rows.FAILED:
            write_file(self.paths[scenario], json.dumps(ended[scenario]))
        text = table_text(_table(self.scenarios, ended))
        if self.started:
            write_file(self.folder / "sweep.csv", text)
        else:  # The history and the report of an earlier run go, as they no longer match the table.
            write_study(self.folder, _KIND, {"sweep.csv": text})
            self.started = True
