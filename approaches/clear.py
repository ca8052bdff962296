"""Clear a case: run an approach, break ties, and return the result only if it passes the audit."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mcp_clearing.approaches import Algorithm, run_approach
from mcp_clearing.approaches.fallbacks import fallbacks
from mcp_clearing.audit import Audit, verify
from mcp_clearing.case import Case
from mcp_clearing.clearing.economics import with_economics
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.incumbent import welfare_bound
from mcp_clearing.clearing.failures import failures_explained, proof_of_infeasibility
from mcp_clearing.clearing.options import Options, TimeLimit
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.result_tables import detail_tables, price_ranges, result_tables, shadow_prices
from mcp_clearing.clearing.session import Row, Session, proof_tolerance
from mcp_clearing.clearing.strategy import log_fallback
from mcp_clearing.errors import ClearingError
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.market.tables.arrays import TEXT
from mcp_clearing.result import Result, in_real_time
from mcp_clearing.solver.problem import OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.solver.threads import one_blas_thread

_SECONDS_PER_FALLBACK = 120.0
_HISTORY_COLUMNS: dict[str, Any] = {
    "iteration": "int64",
    "kind": TEXT,
    "id": TEXT,
    "ratio": "float64",
    "threshold": "float64",
    "price": "float64",
    "average_price": "float64",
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
    """Clear a market, and return a result that has passed the audit.

    Args:
        case: A `Case`, the path of a case folder or workbook, or the name of a bundled case.
        approach: 1, 2 or 3 for the paper's heuristics, "exact" for a search with a proven bound, or "ex-post" for the
            paper's baseline.
        solver: "builtin", or "path" for an installed PATH.
        threshold: In percent. A partly accepted all-or-nothing order below it is removed, and one above it has another
            chance.
        threshold_step: The percentage points by which an order's threshold rises with each further chance.
        mic: How minimum income orders are accepted: "whole"; "partial", where one may end at the ratio that just
            covers its income; or "endogenous", where condition (15) alone decides, as in the paper.
        network: "intuitive", "plain" or "n-1". By default, the case's own setting.
        reinsert: Whether each paradoxically rejected order has one more try, which is kept if welfare rises.
        exact_method: The proof that "exact" uses: "auto", "primal-dual" or "decomposition".
        time_limit: In seconds, for the whole call. "exact" has 120 by default, and the others have none. A search that
            it stops returns its best valid result.
        fallback: Whether other approaches are tried if this one finds no valid result. `Result.route` then says which
            one served.
        progress: Called with each row of the iteration log, as a dict.

    Returns:
        Prices in EUR/MWh, volumes and flows in MW, and welfare in EUR. Its status is "optimal" only if that is proven.

    Raises:
        InputError: The case or an option is wrong.
        ClearingError: No result was found that passes the audit.

    Examples:
        The block would sell 120 MW at 20, but would bring the price down to 10. So it is rejected, and the seller at
        40 serves the first 100 MW of demand.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear
        >>> steps = pd.DataFrame(
        ...     {"side": ["demand", "demand", "supply"], "price": [50, 10, 40], "quantity": [100, 100, 200]}
        ... ).assign(zone="A", period=1)
        >>> blocks = pd.DataFrame(
        ...     [{"id": "B", "zone": "A", "period": 1, "side": "supply", "price": 20, "quantity": 120}]
        ... )
        >>> result = clear(Case(steps, blocks=blocks), "exact")
        >>> result.status, result.welfare
        ('optimal', 1000.0)
        >>> result.prices["price"].tolist()
        [40.0]
        >>> result.blocks["status"].tolist()
        ['paradoxically rejected']
    """
    options = Options(
        str(approach), solver, threshold, threshold_step, mic, network, reinsert, exact_method, time_limit
    )
    limit = TimeLimit.starting_now(options)
    market = limit.phase("reading the case", lambda: as_case(case))
    return cleared(prepared(market, options, limit), progress, fallback)


def prepared(case: Case, options: Options, limit: TimeLimit | None = None) -> Session:
    """A session with the solver that the options name."""
    if options.solver != "path":
        return Session.of(case, options, limit)
    from mcp_clearing.mpec.path import path_solver

    return Session.of(case, options, limit, other_solver=path_solver())


def cleared(
    session: Session,
    progress: Callable[[Row], None] | None = None,
    fallback: bool = False,
    algorithm: Algorithm = run_approach,
) -> Result:
    """Without `fallback` the result is the approach's own, as a study that compares approaches needs."""
    return cleared_with_audit(session, progress, fallback, algorithm)[0]


@one_blas_thread()
def cleared_with_audit(
    session: Session,
    progress: Callable[[Row], None] | None = None,
    fallback: bool = False,
    algorithm: Algorithm = run_approach,
) -> tuple[Result, Audit | None]:
    """Also the audit that the result passed, unless anything that an audit reads was changed after it."""
    session.progress = progress
    with failures_explained(session):
        try:
            return _result(session, algorithm)
        except (Infeasible, Unsolved):
            found = _by_a_fallback(session) if fallback else None
            if found is None:
                raise
            return found


def final_point(session: Session, algorithm: Algorithm = run_approach) -> Equilibrium:
    session.proven_bound = session.once(None, "bound", lambda: welfare_bound(session))
    point = algorithm(session)
    if session.options.reinsert:
        point = reinserted(session, point)
    return session.with_ties_broken(point)


def _by_a_fallback(failed: Session) -> tuple[Result, Audit | None] | None:
    asked = failed.options
    if proof := proof_of_infeasibility(failed.model, failed.limit.end):
        raise ClearingError(proof)
    for fallback in fallbacks(failed.model, asked):
        limit = replace(failed.limit, keeps_best=True)
        if asked.time_limit is None:
            limit = TimeLimit.starting_now(replace(fallback.options, time_limit=_SECONDS_PER_FALLBACK))
        session = prepared(failed.model.book.case, fallback.options, limit)
        session = replace(session, progress=failed.progress, started=failed.started)
        try:
            result, audit = _result(session, fallback.algorithm)
        except (Infeasible, Unsolved):
            continue
        except OutOfTime:
            if asked.time_limit is None:
                continue
            raise

        log_fallback(fallback.name)
        served = f"Approach {asked.approach} found no valid result, so {fallback.name} served."
        if asked.mic == "endogenous" and failed.model.switches.has_income.any():
            served += " The dropping rule chose the MIC orders, and not condition (15)."
        result = replace(result, approach=asked.approach, route=served)
        if asked.mic == "whole":
            return result, audit
        # What the exact search proves of whole MIC orders does not hold for partial ones.
        bound = max(failed.proven_bound, result.welfare)
        return replace(result, mic=asked.mic, welfare_bound=bound, status=_status(result.welfare, bound)), None
    return None


def _result(session: Session, algorithm: Algorithm) -> tuple[Result, Audit]:
    session.confirm = partial(_audited_result, session)
    point = final_point(session, algorithm)
    auditing = partial(session.limit.phase, "auditing the result", partial(_audited_result, session, point))
    audited, audit = session.once(point, "result", auditing)
    details = dict(audited.details)
    if "binding_limits" in details:
        details["security_iterations"] = pd.DataFrame(session.rounds)
    result = replace(
        audited,
        threshold=float(session.options.threshold),
        iterations=pd.DataFrame(session.iterations),
        paradoxical=pd.DataFrame(session.history, columns=list(_HISTORY_COLUMNS)).astype(_HISTORY_COLUMNS),
        details=details,
        route=session.fallback,
        seconds=time.perf_counter() - session.started,
    )
    return in_real_time(session.model.book.case, result), audit


def _status(welfare: float, bound: float) -> str:
    return "optimal" if bound - welfare <= proof_tolerance(welfare) else "feasible"


def _audited_result(session: Session, point: Equilibrium) -> tuple[Result, Audit]:
    """Raises Unsolved if the result breaks a rule."""
    case = point.model.book.case
    bound = max(session.proven_bound, point.welfare)
    result = Result(
        approach=session.options.approach,
        solver=session.options.solver,
        status=_status(point.welfare, bound),
        welfare=point.welfare + point.penalty,
        welfare_bound=bound + point.penalty,
        residual=point.residual,
        seconds=0.0,
        iterations=pd.DataFrame(),
        paradoxical=pd.DataFrame(),
        case_name=case.name,
        synthetic=case.synthetic,
        mic=session.options.mic,
        network=point.model.network,
        details=detail_tables(point),
        shadow_prices=shadow_prices(point),
        price_ranges=price_ranges(point),
        **result_tables(point),  # type: ignore[arg-type]
    )
    result = with_economics(case, result)
    audit = verify(case, result)
    broken = audit.violations["message"]
    if len(broken):
        raise Unsolved(f"the result broke {len(broken)} of the market's rules: {' '.join(broken[:3])}")
    return result, audit
