"""The clearings of the study, in jobs that can run side by side.

A run is named by its seed, market, treatment of MIC orders, approach and threshold. The treatments are
"endogenous" (the paper's), "whole" (our default) and "held" (a control, with the active orders fixed).
"""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mcp_clearing.approaches import run_approach
from mcp_clearing.approaches.clear import cleared
from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.case import Case
from mcp_clearing.cases import generate
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.ratios import at_ratios, income_ratios
from mcp_clearing.clearing.iteration import solve
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.paradoxes import Faults, describe
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.reports.overview import with_orders
from mcp_clearing.result import Result
from mcp_clearing.solver.threads import one_blas_thread
from mcp_clearing.studies.jobs.parallel import attempt
from mcp_clearing.studies.rows import Row, failed_row, result_row
from mcp_clearing.studies.scenarios import paradox_row

T = TypeVar("T")


@dataclass
class TimedSession(Session):
    """A clearing that records what the figures need: where its time went, and its orders in every iteration."""

    spent: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """Processor seconds, by the kind of step."""
    solves: list[tuple[Fixings, Equilibrium | None, float]] = field(default_factory=list)
    """Each complementarity problem, the start that the approach gave it, and its seconds."""
    points: list[Equilibrium] = field(default_factory=list)
    noted: dict[str, int] = field(default_factory=dict)

    def once(self, origin: Equilibrium | None, key: Hashable, compute: Callable[[], T]) -> T:
        def timed() -> T:
            started = time.process_time()
            inner = sum(self.spent.values())
            found = compute()
            kind = "solve" if isinstance(key, Fixings) else str(key[0] if isinstance(key, tuple) else key)
            seconds = time.process_time() - started - (sum(self.spent.values()) - inner)
            self.spent[kind] += seconds
            if isinstance(key, Fixings):
                self.solves.append((key, origin, seconds))
            return found

        return super().once(origin, key, timed)

    def log(self, point: Equilibrium, faults: Faults, *counts: Any, **named: Any) -> None:
        super().log(point, faults, *counts, **named)
        self.points.append(point)

    def note(self, point: Equilibrium, switch: int, threshold: float, action: str) -> None:
        super().note(point, switch, threshold, action)
        self.noted.setdefault(self.history[-1]["id"], switch)

    def courses(self) -> Iterator[Row]:
        """A row for each iteration and each order that was ever paradoxical."""
        found = {(row["id"], row["iteration"]): row for row in self.history if row["kind"] != "mic"}
        for name, switch in self.noted.items():
            for number, point in enumerate(self.points, 1):
                quiet = {"iteration": number, "threshold": np.nan, "action": ""}
                row = dict(found.get((name, number)) or describe(point, switch) | quiet)
                row["order_threshold"] = row.pop("threshold")
                yield row

    @one_blas_thread()
    def times(self) -> Row:
        """The time of the master and of the solves, and that of the same solves from a cold start."""
        # Without a master, the first start is the welfare LP, which is then a part of the first solve.
        first_start = 0.0 if self.options.approach == "1" else self.spent["relaxation"]
        row = {
            "master_seconds": self.spent["master"] + self.spent["start"],
            "warm_solve_seconds": self.spent["solve"] + first_start,
            "solves": len(self.solves),
        }
        plain = Session(self.model, self.options, self.limit, self.solver)
        started = time.process_time()
        already_cold = first_start
        for fixings, start, seconds in self.solves:
            if start is None:
                already_cold += seconds
            else:
                solve(plain, fixings, self._cold(fixings, start))
        return row | {"cold_solve_seconds": already_cold + time.process_time() - started}

    def _cold(self, fixings: Fixings, start: Equilibrium) -> Equilibrium:
        """The welfare LP from no basis. The MIC ratios are those of the warm start, so that both seek one solution."""
        asked = fixings.with_none_partial()
        point = self.solver.estimate(self.model, asked, None, 0)
        return point if start.is_estimate else at_ratios(point, fixings, income_ratios(start))


MIXES = ("BO", "BO/PUN", "BO/PUN/MIC")
_ENDS = ["from_zone", "to_zone"]


def income_orders(case: Case) -> pd.Series:
    """The ids of the orders that have a minimum income condition."""
    orders = case.complex
    has_terms = (orders["fixed_term"] != 0) | (orders["variable_term"] != 0)
    return orders["id"][(orders["kind"] == "mic") & has_terms]


def with_mic_set_held(case: Case, active: Collection[str]) -> Case:
    """The active MIC orders lose their income conditions and the others leave, so that no choice remains.

    The scheduled stop steps of an order that leaves stay as plain steps, as they do when it is deactivated.
    """
    conditional = income_orders(case)
    steps = case.steps
    orders = case.complex
    leaving = conditional[~conditional.isin(list(active))]
    gone = steps["order"].isin(leaving)
    orders.loc[conditional.index, ["fixed_term", "variable_term"]] = 0.0
    kept = _made_plain(steps, gone)[~gone | steps["scheduled_stop"]]
    return _changed(case, steps=kept, complex=orders.drop(index=leaving.index))


def mixes_of(case: Case) -> list[str]:
    """Those of Table V's cases for which the market has the kind of order that they add."""
    present = (True, case.steps["pun"].any(), len(income_orders(case)))
    return [mix for mix, added in zip(MIXES, present, strict=True) if added]


def order_mix(case: Case, mix: str) -> Case:
    """Table V's cases. Every bid stays; PUN bids and MIC orders outside the mix become plain steps."""
    steps = case.steps
    orders = case.complex
    if "MIC" not in mix:
        mic = orders["kind"] == "mic"
        steps = _made_plain(steps, steps["order"].isin(orders["id"][mic]))
        orders = orders[~mic]
    return _changed(case, steps=steps if "PUN" in mix else steps.assign(pun=False), complex=orders)


def atc_form(case: Case) -> Case:
    """Each branch becomes a line with its limits. Where branches have no ends, each border becomes one."""
    branches = case.branches
    if branches.empty:
        return case
    if (branches["from_zone"] == "").any():
        added = _border_lines(case)
    else:
        # In a period without a row a branch has no limit, but a line has no capacity.
        by_period = branches[~branches["id"].isin(branches["id"][branches["period"] == 0])]
        unlimited = by_period.drop_duplicates("id").assign(period=0, min_flow=-np.inf, max_flow=np.inf)
        added = pd.concat([branches, unlimited])
        added = added[added.columns.intersection(case.lines.columns)]
    lines = pd.concat([case.lines, added], ignore_index=True)
    return _changed(case, lines=lines, branches=None, ptdf=None, borders=None, network="plain")


def _border_lines(case: Case) -> pd.DataFrame:
    """A border's capacity is the largest exchange over it that, on its own, overloads no branch."""
    borders = case.borders[_ENDS]
    zones = pd.Index(case.zones["zone"])
    names = case.branches["id"].unique()
    start, end = (zones.get_indexer(pd.Index(borders[column])) for column in _ENDS)
    ids = [f"ATC {number}" for number in range(1, len(borders) + 1)]
    lines = []
    for period in range(1, case.periods + 1):
        limits = _in_period(case.branches, ["id"], period).set_index("id").reindex(names)
        factors = _in_period(case.ptdf, ["branch", "zone"], period)
        ptdf = factors.pivot(index="branch", columns="zone", values="ptdf").reindex(index=names, columns=zones)
        to_slack = ptdf.fillna(0).to_numpy()
        per_mw = to_slack[:, start] - to_slack[:, end]
        low = limits[["min_flow"]].fillna(-np.inf).to_numpy()
        high = limits[["max_flow"]].fillna(np.inf).to_numpy()
        there = _largest_exchange(per_mw, low, high)
        back = _largest_exchange(-per_mw, low, high)
        lines.append(borders.assign(id=ids, period=period, min_flow=-back, max_flow=there))
    return pd.concat(lines)


def _largest_exchange(per_mw: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    room = np.full(per_mw.shape, np.inf)
    np.divide(np.where(per_mw > 0, high, low), per_mw, out=room, where=np.abs(per_mw) > 1e-9)
    return np.asarray(room.min(axis=0).clip(0))


def _in_period(table: pd.DataFrame, keys: list[str], period: int) -> pd.DataFrame:
    return table[table["period"].isin([0, period])].sort_values("period").drop_duplicates(keys, keep="last")


def _made_plain(steps: pd.DataFrame, chosen: pd.Series) -> pd.DataFrame:
    plain = {"order": "", "min_quantity": 0.0, "scheduled_stop": False}
    return steps.assign(**{column: steps[column].mask(chosen, value) for column, value in plain.items()})


def _changed(case: Case, **changes: Any) -> Case:
    """Zones and periods stay, even those that only a removed order named."""
    return case.replace(zones=case.zones, periods=case.periods, **changes)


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
