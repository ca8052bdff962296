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
    """The outcome of `sweep`. docs/studies.md describes the columns."""

    table: pd.DataFrame
    """A row per scenario. Where `reused` is true, `seconds` leaves out solves shared with others."""
    history: pd.DataFrame
    """A row for each time that an order was found paradoxical in a scenario."""
    case_name: str = ""
    synthetic: bool = False
    read: str = ""
    """The zones, periods, orders and network of the case, or of its first seed."""

    def _summary(self) -> Summary:
        table = self.table
        failed = (self.table["status"] == rows.FAILED).sum()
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
    """Clear a case for each seed, approach, step and threshold (in percent).

    `step` is how far an order's threshold rises each time it gets another chance. `seeds` needs the name of
    a bundled case. Other `options` are those of `clear`. A scenario that fails is a row with its error.
    With `out`, each scenario is saved as it ends, and a second call clears only those that are missing.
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

    history = (s.names | entry for s in scenarios for entry in ended[s].get("history", ()))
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
    levels = sorted(replace(shared, threshold=t).threshold for t in rows.distinct(thresholds, "threshold"))
    grid = product(seeds, rows.approach_names(approaches), rows.distinct(steps, "step"), levels)
    return [
        Scenario(seed, replace(shared, approach=approach, threshold_step=step, threshold=threshold))
        for seed, approach, step, threshold in grid
    ]


def _table(scenarios: list[Scenario], ended: Mapping[Scenario, rows.Row]) -> pd.DataFrame:
    return rows.as_table((s.names | ended[s] for s in scenarios if s in ended), _COLUMNS)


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
    """A file for each scenario that succeeded, named by its case's content and its options."""

    def __init__(self, out: str | PathLike[str], source: Case | str, scenarios: list[Scenario]) -> None:
        self.folder = claim_folder(out, _KIND)
        self.scenarios = scenarios
        digests = {
            seed: case_digest(source if isinstance(source, Case) else generate(source, seed or 0))
            for seed in {scenario.seed for scenario in scenarios}
        }
        self.paths = {s: self.folder / "scenarios" / f"{item_key(digests[s.seed], s.options)}.json" for s in scenarios}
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
