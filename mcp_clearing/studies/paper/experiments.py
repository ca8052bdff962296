"""The clearings of the study, in jobs that can run side by side.

A run is named by its seed, market, treatment of MIC orders, approach and threshold. The treatments are
"partial" (the paper's), "whole" (an exchange's) and "held" (a control, with the active orders fixed).
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases import generate
from mcp_clearing.clearing.options import Options
from mcp_clearing.jobs.job import attempt
from mcp_clearing.overview import with_orders
from mcp_clearing.result import Result
from mcp_clearing.studies.paper.variants import MIXES, atc_form, income_orders, order_mix, with_mic_set_held
from mcp_clearing.studies.rows import Row, failed_row
from mcp_clearing.studies.scenarios import ThresholdSeries

MAIN_SEED = 1
AS_GIVEN = "as given"
APPROACHES = ("1", "2", "3")
TREATMENTS = ("partial", "whole", "held")
TABLE_THRESHOLDS = (40, 50, 60, 70, 80, 100)
SCENARIO_THRESHOLDS = tuple(range(50, 81))
LOWEST = min(TABLE_THRESHOLDS)
EXACT_SECONDS = 20.0
_OPERATORS_SECONDS = 600.0


@dataclass(frozen=True)
class Job:
    seed: int
    part: str
    """A treatment of MIC orders, "atc", "exact" or "sizes"."""
    approaches: tuple[str, ...] = APPROACHES

    @property
    def label(self) -> str:
        labels = {"atc": "ATC form", "exact": "exact approach", "sizes": "model sizes"}
        return labels.get(self.part, f"{self.part} MIC orders")


def jobs(seeds: int) -> list[Job]:
    """The longest come first, so that no worker is left with one of them at the end."""
    main = [Job(MAIN_SEED, "partial", ("1",)), Job(MAIN_SEED, "exact"), Job(MAIN_SEED, "sizes")]
    main += [Job(MAIN_SEED, "whole"), Job(MAIN_SEED, "partial", ("2", "3")), Job(MAIN_SEED, "atc")]
    others = range(MAIN_SEED + 1, MAIN_SEED + seeds)
    return main + [Job(seed, part) for part in ("whole", "partial", "atc") for seed in others]


def perform(source: Case | str, job: Job) -> list[Row]:
    """A row for each run, or for each model in the job "sizes". `source` may name a generator."""
    case = source if isinstance(source, Case) else generate(source, job.seed)
    if job.part == "sizes":
        return _model_sizes(case)
    bench = _Bench(job.seed)
    if job.part == "exact":
        bench.clear(case, AS_GIVEN, "whole", "exact")
    elif job.part == "atc":
        _against_the_baseline(bench, atc_form(case))
    else:
        _three_approaches(bench, case, job)
    return bench.rows


def _three_approaches(bench: "_Bench", case: Case, job: Job) -> None:
    active = {
        approach: bench.clear(case, AS_GIVEN, job.part, approach, _thresholds(job.seed, job.part, approach))
        for approach in job.approaches
    }
    if job.part == "whole" and active["2"] is not None:
        held = with_mic_set_held(case, active["2"])
        for approach in job.approaches:
            bench.clear(held, AS_GIVEN, "held", approach, (100, LOWEST))


def _against_the_baseline(bench: "_Bench", atc: Case) -> None:
    for mix in MIXES:
        market = order_mix(atc, mix)
        bench.clear(market, mix, "whole", "2")
        active = bench.clear(market, mix, "whole", "ex-post")
        if "MIC" in mix:
            bench.clear(market, mix, "partial", "2")
            if active is not None:
                bench.clear(with_mic_set_held(market, active), mix, "held", "2")


def _thresholds(seed: int, mic: str, approach: str) -> Sequence[int]:
    """100 comes first, so that it reuses nothing and its time is measured outright."""
    if seed != MAIN_SEED:
        return 100, LOWEST
    scenarios = SCENARIO_THRESHOLDS if (mic, approach) == ("partial", "1") else ()
    return sorted({*TABLE_THRESHOLDS, *scenarios}, reverse=True)


def _model_sizes(case: Case) -> list[Row]:
    from mcp_clearing.mpec.components import model_size
    from mcp_clearing.mpec.emit import to_pyomo
    from mcp_clearing.mpec.master import master_to_pyomo

    return [
        {"model": "master problem", **model_size(master_to_pyomo(case))._asdict()},
        {"model": "sub-problem", **model_size(to_pyomo(case, 1))._asdict()},
    ]


@dataclass
class _Bench:
    seed: int
    rows: list[Row] = field(default_factory=list)

    def clear(
        self, case: Case, market: str, mic: str, approach: str, thresholds: Sequence[int] = (100,)
    ) -> list[str] | None:
        """Add a row for each threshold. Returns the MIC orders active at the first, or None if it failed."""
        limit = EXACT_SECONDS if approach == "exact" else _OPERATORS_SECONDS
        options = Options(approach, mic="partial" if mic == "partial" else "whole", time_limit=limit)
        series, first = _TimedSeries(case, options), len(self.rows)
        for threshold in thresholds:
            outcome = attempt(series.row, threshold)
            names = {"seed": self.seed, "market": market, "mic": mic, "approach": approach}
            found = failed_row(outcome.error) if outcome.error else outcome.value
            self.rows.append(names | {"threshold": threshold} | found)
        active: list[str] | None = self.rows[first].get("active")
        return active


class _TimedSeries(ThresholdSeries):
    def row(self, threshold: int) -> Row:
        if self.last is None:
            self.clock = StandAloneClock()
        self.clock.start()
        result, row = self.clear(threshold, self.clock.iteration_ended)
        seconds = self.clock.stop()
        ratio = result.complex.set_index("id")["ratio"].loc[income_orders(self.case)]
        return row | {
            "cpu_seconds": seconds,
            "active": ratio.index[ratio > 0].tolist(),
            "active_mic": int((ratio > 0).sum()),
            "partial_mic": int(((ratio > 0) & (ratio < 1)).sum()),
            "log": result.iterations.drop(columns=["seconds", "welfare_bound"]).to_dict("records"),
            "zonal": _zonal(self.case, result) if threshold == 100 else None,
        }


def _zonal(case: Case, result: Result) -> pd.DataFrame:
    prices = with_orders(case, result.prices)
    return prices.merge(result.net_positions, on=["zone", "period"]).set_index(["zone", "period"])


class StandAloneClock:
    """The processor time that a clearing would take on its own, though it reuses the solves of earlier ones.

    A solve is known by the welfare of the iterations up to it, and is charged the most that it has ever cost.
    """

    def __init__(self, now: Callable[[], float] = time.process_time) -> None:
        self._now = now
        self._known: dict[tuple[float, ...], float] = {}

    def start(self) -> None:
        self._last = self._now()
        self._path: tuple[float, ...] = ()
        self._spent: dict[tuple[float, ...], float] = {}

    def iteration_ended(self, row: dict[str, Any]) -> None:
        # An iteration that only raises thresholds repeats the point before it.
        if self._path[-1:] != (row["welfare"],):
            self._path += (row["welfare"],)
        earlier, self._last = self._last, self._now()
        self._spent[self._path] = self._spent.get(self._path, 0.0) + self._last - earlier

    def stop(self) -> float:
        self.iteration_ended({"welfare": np.inf})  # Settling ties, and the audit.
        self._known |= {path: max(cost, self._known.get(path, 0.0)) for path, cost in self._spent.items()}
        return sum(self._known[path] for path in self._spent)
