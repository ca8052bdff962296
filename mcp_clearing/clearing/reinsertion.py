"""The way back for a paradoxically rejected order: let it in, repair what that breaks, and keep a better result."""

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.iteration import check, solve, strict_remedy
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.fixings import as_indices
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.problem import OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_REPAIRS = 4
WORTHWHILE_EUR = 1e-3


def let_in(session: Session, point: Equilibrium, switch: int) -> Equilibrium | None:
    """A valid result with this order and more welfare, if a few iterations lead to one.

    The blocks of its loop come with it, and the other members of its exclusive group make way for it.
    """
    switches = point.model.switches
    same_group = switches.variable[switches.group == switches.group[switch]]
    fixings = point.fixings.fixing_off(same_group).freeing(switches.with_its_loop(switch))
    tried = point
    try:
        for _ in range(_REPAIRS):
            tried = solve(session, fixings, tried)
            faults = check(session, tried)
            is_partial = any(paradox.switch == switch for paradox in faults.paradoxes)
            if is_partial or tried.welfare <= point.welfare + WORTHWHILE_EUR:
                return None
            if not faults:
                is_better = session.with_ties_broken(tried).welfare > session.with_ties_broken(point).welfare
                return tried if is_better else None
            fixings = strict_remedy(tried, faults)
    except (Infeasible, Unsolved):
        return None
    return None


def reinserted(session: Session, point: Equilibrium, most_tries: float = np.inf) -> Equilibrium:
    """Each rejected order has one try, the one that misses the most surplus first. The time limit ends the tries."""
    tried = np.zeros(point.model.switches.count, dtype=bool)
    session.with_ties_broken(point)
    session.limit.expect_interrupt()
    with session.limit.ending_early(session.deadline):
        while tried.sum() < most_tries:
            missed = np.where(point.fixings.rejected & ~tried, point.would_earn, 0.0)
            if missed.max(initial=0) <= WORTHWHILE_EUR:
                break
            switch = int(missed.argmax())
            tried[switch] = True
            if better := let_in(session, point, switch):
                point = better
                _log_return(session, point, switch)
    return point


def with_groups_refilled(session: Session, point: Equilibrium) -> Equilibrium:
    """An exclusive group that ends empty takes the best of the blocks that its other members crowded out."""
    switches = point.model.switches
    crowded_out = as_indices(frozenset(session.rule.crowded_out))
    for group in np.unique(switches.group[crowded_out]):
        if point.x[switches.variable[switches.group == group]].max() > NEGLIGIBLE_MW:
            continue
        members = crowded_out[switches.group[crowded_out] == group]
        gain = point.would_earn * point.model.book.case.hours
        best = point
        chosen = None
        for switch in members[np.argsort(-gain[members], kind="stable")].tolist():
            # A block adds no more welfare than it would earn at the prices without it.
            if point.welfare + gain[switch] <= best.welfare + WORTHWHILE_EUR:
                break
            try:
                better = let_in(session, point, switch)
            except OutOfTime:
                break
            if better is not None and better.welfare > best.welfare:
                best = better
                chosen = switch
        if chosen is not None:
            point = best
            _log_return(session, point, chosen)
    return point


def _log_return(session: Session, point: Equilibrium, switch: int) -> None:
    session.log(point, check(session, point))
    session.note(point, switch, np.nan, "reinserted")
