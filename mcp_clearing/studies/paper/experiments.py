"""The clearings of the study, in jobs that can run side by side.

A run is named by its seed, market, treatment of MIC orders, approach and threshold. The treatments are
"endogenous" (the paper's), "whole" (our default) and "held" (a control, with the active orders fixed).
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from mcp_clearing.approaches import run_approach
from mcp_clearing.approaches.clear import cleared
from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.case import Case
from mcp_clearing.cases import generate
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session
from mcp_clearing.reports.overview import with_orders
from mcp_clearing.result import Result
from mcp_clearing.studies.jobs.parallel import attempt
from mcp_clearing.studies.paper.markets import atc_form, income_orders, mixes_of, order_mix, with_mic_set_held
from mcp_clearing.studies.paper.timing import TimedSession
from mcp_clearing.studies.rows import Row, failed_row, result_row
from mcp_clearing.studies.scenarios import paradox_row

MAIN_SEED = 1
AS_GIVEN = "as given"
APPROACHES = ("1", "2", "3")
PAPERS = "endogenous"
"""The paper's treatment, and the only one of a market without MIC orders."""
TREATMENTS = (PAPERS, "held")
"""Those under which the claims are tested. "whole" stands beside the paper's in the tables of the main seed."""
TABLE_THRESHOLDS = (40, 50, 60, 70, 80, 100)
SCENARIO_THRESHOLDS = tuple(range(50, 81))
LOWEST = min(TABLE_THRESHOLDS)
EXACT_SECONDS = 10.0
_OPERATORS_SECONDS = 600.0
_SCENARIO_JOBS = 3


@dataclass(frozen=True)
class Job:
    seed: int
    part: str
    """One of "endogenous" (with its control), "whole", "scenarios", "atc", "exact" or "sizes"."""
    thresholds: tuple[int, ...] = (100, LOWEST)
    timed: bool = False
    """Whether each threshold is cleared from scratch. If not, the later ones reuse the solves of the first."""

    @property
    def label(self) -> str:
        labels = {"atc": "ATC form", "exact": "exact approach", "sizes": "model sizes", "scenarios": "thresholds"}
        return labels.get(self.part, f"{self.part} MIC orders")


def jobs(seeds: int) -> list[Job]:
    """The longest come first, so that no worker is left with one of them at the end."""
    table = TABLE_THRESHOLDS[::-1]
    rest = tuple(level for level in SCENARIO_THRESHOLDS if level not in table)
    main = [Job(MAIN_SEED, PAPERS, table, timed=True)]
    main += [Job(MAIN_SEED, "scenarios", rest[first::_SCENARIO_JOBS], timed=True) for first in range(_SCENARIO_JOBS)]
    main += [Job(MAIN_SEED, "whole", table), *(Job(MAIN_SEED, part) for part in ("exact", "sizes", "atc"))]
    return main + claim_jobs(range(MAIN_SEED + 1, MAIN_SEED + seeds))


def claim_jobs(seeds: Sequence[int]) -> list[Job]:
    """All that the claims need."""
    return [Job(seed, part) for part in (PAPERS, "atc") for seed in seeds]


def perform(source: Case | str, job: Job) -> list[Row]:
    """A row for each run, or for each model in the job "sizes". `source` may name a generator."""
    case = source if isinstance(source, Case) else generate(source, job.seed)
    if job.part == "sizes":
        return _model_sizes(case)
    bench = _Bench(job)
    if job.part == "exact":
        bench.clear(case, AS_GIVEN, "whole", "exact")
    elif job.part == "atc":
        _against_the_baseline(bench, atc_form(case))
    elif job.part == "scenarios":
        bench.clear(case, AS_GIVEN, PAPERS, "1", job.thresholds)
    elif job.part == PAPERS or len(income_orders(case)):
        _three_approaches(bench, case, job)
    return bench.rows


def _three_approaches(bench: "_Bench", case: Case, job: Job) -> None:
    active = {approach: bench.clear(case, AS_GIVEN, job.part, approach, job.thresholds) for approach in APPROACHES}
    if job.part == PAPERS and active["2"] is not None and len(income_orders(case)):
        held = with_mic_set_held(case, active["2"])
        for approach in APPROACHES:
            bench.clear(held, AS_GIVEN, "held", approach, (100, LOWEST))


def _against_the_baseline(bench: "_Bench", atc: Case) -> None:
    for mix in mixes_of(atc):
        market = order_mix(atc, mix)
        bench.clear(market, mix, PAPERS, "2")
        active = bench.clear(market, mix, "whole", "ex-post")
        if "MIC" in mix:
            if bench.job.seed == MAIN_SEED:
                bench.clear(market, mix, "whole", "2")
            if active is not None:
                bench.clear(with_mic_set_held(market, active), mix, "held", "2")


def _model_sizes(case: Case) -> list[Row]:
    from mcp_clearing.mpec.components import model_size
    from mcp_clearing.mpec.emit import to_pyomo
    from mcp_clearing.mpec.master import master_to_pyomo

    return [
        {"model": "master problem", **model_size(master_to_pyomo(case))._asdict()},
        {"model": "sub-problem", **model_size(to_pyomo(case, 1, mic=PAPERS))._asdict()},
    ]


@dataclass
class _Bench:
    job: Job
    rows: list[Row] = field(default_factory=list)
    last: Session | None = None

    def clear(
        self, case: Case, market: str, mic: str, approach: str, thresholds: Iterable[int] = (100,)
    ) -> list[str] | None:
        """Add a row for each threshold. Returns the MIC orders active at the first, or None if it failed."""
        self.last = None
        first = len(self.rows)
        for threshold in thresholds:
            names = {"seed": self.job.seed, "market": market, "mic": mic, "approach": approach, "threshold": threshold}
            outcome = attempt(partial(self._row, case), names)
            self.rows.append(names | (failed_row(outcome.error) if outcome.error else outcome.value))
        active: list[str] | None = self.rows[first].get("active")
        return active

    def _row(self, case: Case, names: Row) -> Row:
        approach = names["approach"]
        threshold = names["threshold"]
        timed = self.job.timed and names["mic"] == PAPERS
        # A result to fall back on would count as the first approach's time and solves.
        algorithm = master_and_subproblem if approach == "1" else run_approach
        # It is put back only after a success, since a failure may leave it in any state.
        last = self.last
        self.last = None
        if last and not timed:
            again = last.again(threshold)
            result = cleared(again, algorithm=algorithm)
            self.last = again
            return _described(case, result) | {"reused": True}

        limit = EXACT_SECONDS if approach == "exact" else _OPERATORS_SECONDS
        mic = PAPERS if names["mic"] == PAPERS else "whole"
        started = time.process_time()
        session = TimedSession.of(case, Options(approach, threshold=threshold, mic=mic, time_limit=limit))
        result = cleared(session, algorithm=algorithm)
        row = {"cpu_seconds": time.process_time() - started, "reused": False} | _described(case, result)
        if (self.job.part, mic, threshold) == (PAPERS, PAPERS, 100):
            row |= attempt(TimedSession.times, session).value or {}
        if timed and approach == "1":
            row["courses"] = list(session.courses())
        self.last = session
        return row


def _described(case: Case, result: Result) -> Row:
    ratio = result.complex.set_index("id")["ratio"].loc[income_orders(case)]
    return {
        **result_row(result),
        **paradox_row(result),
        "active": ratio.index[ratio > 0].tolist(),
        "active_mic": int((ratio > 0).sum()),
        "partial_mic": int(((ratio > 0) & (ratio < 1)).sum()),
        "log": result.iterations.drop(columns=["seconds", "welfare_bound"]).to_dict("records"),
        "zonal": _zonal(case, result) if result.threshold == 100 else None,
    }


def _zonal(case: Case, result: Result) -> pd.DataFrame:
    prices = with_orders(case, result.prices)
    return prices.merge(result.net_positions, on=["zone", "period"]).set_index(["zone", "period"])
