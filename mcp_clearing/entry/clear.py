"""Clear a case: run an approach, settle ties, and return the result only if it passes the audit."""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from mcp_clearing.approaches import run_approach
from mcp_clearing.audit import verify
from mcp_clearing.case import Case
from mcp_clearing.clearing.infeasibility import likely_causes, no_result_found, proof_of_infeasibility
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.run import Row, Run, proof_tolerance
from mcp_clearing.clearing.time_limit import TimeLimit
from mcp_clearing.conditions.model import Model, build_model
from mcp_clearing.entry.result_tables import nodal_tables, result_tables
from mcp_clearing.entry.routes import other_routes
from mcp_clearing.equilibrium.point import Point
from mcp_clearing.equilibrium.solver import Equilibria, OtherSolver
from mcp_clearing.errors import ClearingError, InputError
from mcp_clearing.loading import read_case
from mcp_clearing.memory import OUT_OF_MEMORY
from mcp_clearing.result import Result
from mcp_clearing.search.bound import welfare_bound
from mcp_clearing.solver.problem import OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.solver.threads import one_blas_thread
from mcp_clearing.tables.schema import TEXT

CaseSource = Case | str | PathLike[str]

_SECONDS_PER_ROUTE = 120.0
_ENDOGENOUS = ("3", "exact")
_HISTORY: dict[str, Any] = {
    "iteration": "int64",
    "kind": TEXT,
    "id": TEXT,
    **dict.fromkeys(["ratio", "threshold", "price", "average_price"], "float64"),
    "action": TEXT,
}


def clear(
    case: CaseSource,
    approach: int | str = 3,
    *,
    solver: str = "builtin",
    threshold: float = 100,
    threshold_step: float = 10,
    mic: str = "whole",
    network: str | None = None,
    reinsert: bool = False,
    exact_method: str = "auto",
    time_limit: float | None = None,
    fallback: bool = True,
    progress: Callable[[dict[str, Any]], None] | None = None,
) -> Result:
    """Clear a case, given as a `Case`, a path or a bundled name. docs/commands.md describes the options.

    With `fallback`, other routes are tried if the approach finds no valid result, and the result's `route` says
    which served. `progress` is called with each row of the iteration log. Raises `InputError` for bad input, and
    `ClearingError` when no result is found that passes the audit.
    """
    options = Options(
        str(approach), solver, threshold, threshold_step, mic, network, reinsert, exact_method, time_limit
    )
    limit = TimeLimit.starting_now(options)
    market = limit.phase("reading the case", lambda: as_case(case))
    return Session(market, options, limit=limit).clear(progress=progress, fallback=fallback)


def as_case(source: CaseSource) -> Case:
    return source if isinstance(source, Case) else read_case(source)


class Session:
    """One case and one set of options. Clearings at different thresholds share the solves they have in common."""

    @one_blas_thread()
    def __init__(self, case: Case, options: Options, merge: bool = True, limit: TimeLimit | None = None) -> None:
        """`limit` is for the first clearing, if its clock is running already."""
        self._limit, self._is_first = limit or TimeLimit.starting_now(options), True
        started = time.perf_counter()
        self.options, network = options, options.network or case.network
        if network == "n-1" and len(case.ptdf):
            raise InputError("network 'n-1' needs branch reactances, and this case gives a ptdf table instead")
        self._other_solver: OtherSolver | None = None
        if options.solver == "path":
            from mcp_clearing.mpec.path import path_solver

            self._other_solver = path_solver()
        self.model = _model(case, network, options, self._limit, merge)
        self._memo: dict[Hashable, Any] = {}
        self._building = time.perf_counter() - started

    def start(self, threshold: float | None = None, progress: Callable[[Row], None] | None = None) -> Run:
        options = self.options if threshold is None else replace(self.options, threshold=threshold)
        if not self._is_first:
            self._limit = TimeLimit.starting_now(options)
        self._is_first = False
        building, self._building = self._building, 0.0
        equilibria = Equilibria(self._limit.search_deadline(), self._other_solver)
        return Run(self.model, options, equilibria, self._memo, progress, started=time.perf_counter() - building)

    @one_blas_thread()
    def final_point(self, run: Run) -> Point:
        with self.failures_explained(run):
            return _final_point(run, run_approach)

    @one_blas_thread()
    def clear(
        self, threshold: float | None = None, progress: Callable[[Row], None] | None = None, fallback: bool = False
    ) -> Result:
        """Without `fallback` the result is the approach's own, as a study that compares approaches needs."""
        run = self.start(threshold, progress)
        with self.failures_explained(run):
            try:
                return _result(run, run_approach, self._limit)
            except (Infeasible, Unsolved):
                if fallback and (result := self._by_another_route(run)):
                    return result
                raise

    def _by_another_route(self, failed: Run) -> Result | None:
        asked = failed.options
        if proof := proof_of_infeasibility(self.model, self._limit.end):
            raise ClearingError(proof)
        for route in other_routes(self.model, asked):
            limit, model = replace(self._limit, keeps_best=True), self.model
            if asked.time_limit is None:
                limit = TimeLimit.starting_now(replace(route.options, time_limit=_SECONDS_PER_ROUTE))
            if model.endogenous != (route.options.approach in _ENDOGENOUS):
                model = _model(model.book.case, model.network, route.options, limit)
            equilibria = Equilibria(limit.search_deadline(), self._other_solver)
            try:
                run = Run(model, route.options, equilibria, progress=failed.progress, started=failed.started)
                result = _result(run, route.algorithm, limit)
            except (Infeasible, Unsolved):
                continue
            except OutOfTime:
                if asked.time_limit is None:
                    continue
                raise
            served = f"Approach {asked.approach} found no valid result, so {route.name} served."
            if asked.mic == "partial":
                # What the exact search proves of whole MIC orders does not hold for partial ones.
                bound = max(failed.proven_bound, result.welfare)
                result = replace(result, mic=asked.mic, welfare_bound=bound, status=_status(result.welfare, bound))
            return replace(result, approach=asked.approach, route=served)
        return None

    @contextmanager
    def failures_explained(self, run: Run) -> Iterator[None]:
        try:
            try:
                yield
            except Infeasible:
                proof = proof_of_infeasibility(self.model, self._limit.end)
                raise ClearingError(proof or no_result_found(self.model)) from None
        except OutOfTime:
            raise ClearingError(
                f"the time limit passed after {len(run.iterations)} iterations, before any result was valid"
            ) from None
        except MemoryError:
            raise ClearingError(OUT_OF_MEMORY) from None
        except Unsolved as error:
            raise ClearingError(f"no valid result was found: {error}{likely_causes(self.model)}") from None


def _model(case: Case, network: str, options: Options, limit: TimeLimit, merge: bool = True) -> Model:
    return limit.phase("building the model", lambda: build_model(case, network, options.approach in _ENDOGENOUS, merge))


def _final_point(run: Run, algorithm: Callable[[Run], Point]) -> Point:
    run.proven_bound = run.once(None, "bound", lambda: welfare_bound(run))
    point = algorithm(run)
    return run.settled(reinserted(run, point) if run.options.reinsert else point)


def _result(run: Run, algorithm: Callable[[Run], Point], limit: TimeLimit) -> Result:
    point = _final_point(run, algorithm)
    audited = run.once(point, "result", lambda: limit.phase("auditing the result", lambda: _audited_result(run, point)))
    details = dict(audited.details)
    if details:
        details["security_iterations"] = pd.DataFrame(run.rounds)
    return replace(
        audited,
        threshold=float(run.options.threshold),
        iterations=pd.DataFrame(run.iterations),
        paradoxical=pd.DataFrame(run.history, columns=list(_HISTORY)).astype(_HISTORY),
        details=details,
        seconds=time.perf_counter() - run.started,
    )


def _status(welfare: float, bound: float) -> str:
    return "optimal" if bound - welfare <= proof_tolerance(welfare) else "feasible"


def _audited_result(run: Run, point: Point) -> Result:
    model, options, case = point.model, run.options, point.model.book.case
    bound = max(run.proven_bound, point.welfare)
    nodal = model.network != "intuitive" and len(model.region.label)
    result = Result(
        approach=options.approach,
        solver=options.solver,
        status=_status(point.welfare, bound),
        welfare=point.welfare,
        welfare_bound=bound,
        residual=point.residual,
        seconds=0.0,
        iterations=pd.DataFrame(),
        paradoxical=pd.DataFrame(),
        case_name=case.name,
        synthetic=case.synthetic,
        mic=options.mic,
        network=model.network,
        details=nodal_tables(point) if nodal else {},
        **result_tables(point),  # type: ignore[arg-type]
    )
    broken = verify(case, result).violations["message"]
    if len(broken):
        raise Unsolved(f"the result broke {len(broken)} of the market's rules: {' '.join(broken[:3])}")
    return result
