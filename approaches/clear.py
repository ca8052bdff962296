"""Clear a case: run an approach, settle ties, and return the result only if it passes the audit."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mcp_clearing.approaches import run_approach
from mcp_clearing.approaches.fallbacks import other_routes
from mcp_clearing.audit import Audit, verify
from mcp_clearing.case import Case
from mcp_clearing.clearing.economics import with_economics
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.incumbent import welfare_bound
from mcp_clearing.clearing.failures import failures_explained, proof_of_infeasibility
from mcp_clearing.clearing.options import Options, TimeLimit
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.result_tables import nodal_tables, price_ranges, result_tables, rights_tables, shadow_prices
from mcp_clearing.clearing.session import Row, Session, proof_tolerance
from mcp_clearing.errors import ClearingError
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.market.tables.arrays import TEXT
from mcp_clearing.result import Result, in_real_time
from mcp_clearing.solver.problem import OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.solver.threads import one_blas_thread

_SECONDS_PER_ROUTE = 120.0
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
    return cleared(prepared(market, options, limit), progress, fallback)


def prepared(case: Case, options: Options, limit: TimeLimit | None = None) -> Session:
    """A run with the solver that the options name."""
    if options.solver != "path":
        return Session.of(case, options, limit)
    from mcp_clearing.mpec.path import path_solver

    return Session.of(case, options, limit, other_solver=path_solver())


def cleared(run: Session, progress: Callable[[Row], None] | None = None, fallback: bool = False) -> Result:
    """Without `fallback` the result is the approach's own, as a study that compares approaches needs."""
    return cleared_with_audit(run, progress, fallback)[0]


@one_blas_thread()
def cleared_with_audit(
    run: Session, progress: Callable[[Row], None] | None = None, fallback: bool = False
) -> tuple[Result, Audit | None]:
    """Also the audit that the result passed, unless anything that an audit reads was changed after it."""
    run.progress = progress
    with failures_explained(run):
        try:
            return _result(run, run_approach)
        except (Infeasible, Unsolved):
            if fallback and (found := _by_another_route(run)):
                return found
            raise


def final_point(run: Session, algorithm: Callable[[Session], Equilibrium] = run_approach) -> Equilibrium:
    run.proven_bound = run.once(None, "bound", lambda: welfare_bound(run))
    point = algorithm(run)
    return run.settled(reinserted(run, point) if run.options.reinsert else point)


def _by_another_route(failed: Session) -> tuple[Result, Audit | None] | None:
    asked = failed.options
    if proof := proof_of_infeasibility(failed.model, failed.limit.end):
        raise ClearingError(proof)
    for route in other_routes(failed.model, asked):
        limit = replace(failed.limit, keeps_best=True)
        if asked.time_limit is None:
            limit = TimeLimit.starting_now(replace(route.options, time_limit=_SECONDS_PER_ROUTE))
        run = prepared(failed.model.book.case, route.options, limit)
        try:
            result, audit = _result(replace(run, progress=failed.progress, started=failed.started), route.algorithm)
        except (Infeasible, Unsolved):
            continue
        except OutOfTime:
            if asked.time_limit is None:
                continue
            raise
        served = f"Approach {asked.approach} found no valid result, so {route.name} served."
        if asked.mic == "endogenous" and len(failed.model.income.orders):
            served += " The dropping rule chose the MIC orders, and not condition (15)."
        if asked.mic != "whole":
            # What the exact search proves of whole MIC orders does not hold for partial ones.
            bound = max(failed.proven_bound, result.welfare)
            result = replace(result, mic=asked.mic, welfare_bound=bound, status=_status(result.welfare, bound))
        return replace(result, approach=asked.approach, route=served), audit if asked.mic == "whole" else None
    return None


def _result(run: Session, algorithm: Callable[[Session], Equilibrium]) -> tuple[Result, Audit]:
    run.confirm = partial(_audited_result, run)
    point = final_point(run, algorithm)
    audited, audit = run.once(
        point, "result", lambda: run.limit.phase("auditing the result", lambda: _audited_result(run, point))
    )
    details = dict(audited.details)
    if "binding_limits" in details:
        details["security_iterations"] = pd.DataFrame(run.rounds)
    result = replace(
        audited,
        threshold=float(run.options.threshold),
        iterations=pd.DataFrame(run.iterations),
        paradoxical=pd.DataFrame(run.history, columns=list(_HISTORY)).astype(_HISTORY),
        details=details,
        route=run.route,
        seconds=time.perf_counter() - run.started,
    )
    return in_real_time(run.model.book.case, result), audit


def _status(welfare: float, bound: float) -> str:
    return "optimal" if bound - welfare <= proof_tolerance(welfare) else "feasible"


def _audited_result(run: Session, point: Equilibrium) -> tuple[Result, Audit]:
    model = point.model
    options = run.options
    case = point.model.book.case
    bound = max(run.proven_bound, point.welfare)
    nodal = model.network != "intuitive" and len(model.region.label)
    result = Result(
        approach=options.approach,
        solver=options.solver,
        status=_status(point.welfare, bound),
        welfare=point.welfare + point.penalty,
        welfare_bound=bound + point.penalty,
        residual=point.residual,
        seconds=0.0,
        iterations=pd.DataFrame(),
        paradoxical=pd.DataFrame(),
        case_name=case.name,
        synthetic=case.synthetic,
        mic=options.mic,
        network=model.network,
        details=(nodal_tables(point) if nodal else {}) | (rights_tables(point) if len(case.lta) else {}),
        shadow_prices=shadow_prices(point),
        price_ranges=price_ranges(point),
        **result_tables(point),  # type: ignore[arg-type]
    )
    result = with_economics(case, result)
    audit = verify(case, result)
    if len(broken := audit.violations["message"]):
        raise Unsolved(f"the result broke {len(broken)} of the market's rules: {' '.join(broken[:3])}")
    return result, audit
