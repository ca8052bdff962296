"""The pricing subproblem of one selection: its best valid result, if it has one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.price_bounds import counterflow_may_pay
from mcp_clearing.clearing.iteration import check
from mcp_clearing.clearing.pricing.prices import prices_towards_limits
from mcp_clearing.clearing.pricing.support import supported
from mcp_clearing.clearing.session import Session, proof_tolerance
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.indices import Variables
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_MOST_LINES_ENUMERATED = 4
_MOST_WITHDRAWALS = 20
_IN_USE_MW = 1e-4
_BETTER_EUR = 1e-5


@dataclass(frozen=True)
class Priced:
    """What a pricing subproblem found."""

    best: Equilibrium | None = None
    """Valid, with its ties broken."""
    undecided: float = -np.inf
    """The most welfare of a result that could be neither confirmed nor ruled out."""

    @property
    def welfare(self) -> float:
        return -np.inf if self.best is None else self.best.welfare


def price_selection(session: Session, selection: Fixings, bound: float, near: Equilibrium, to_beat: float) -> Priced:
    """Its orders stand at their minimum ratio or above, and the welfare problem does the rest.

    `bound` is the most welfare that the selection can have.
    """
    model = near.model
    solver = session.solver
    # An indivisible step must be in the money as well, so it stays free, and its volume is checked afterwards.
    is_step = model.orders.is_step[model.switches.order]
    fixings = replace(selection, on=selection.on & ~is_step)
    judged = partial(_judged, session, model.switches.variable[selection.on & is_step], bound)
    may_pay = counterflow_may_pay(model)
    if not may_pay.any():
        return judged(partial(solver.solve_as_fixed, fixings, near), to_beat)

    found = judged(partial(solver.solve, replace(fixings, at_zero=frozenset()), near), to_beat)
    if found.welfare >= bound - proof_tolerance(bound):
        return found
    if may_pay.sum() > _MOST_LINES_ENUMERATED:
        as_selected = judged(partial(solver.solve_as_fixed, fixings, near), found.welfare)
        return Priced(as_selected.best or found.best, undecided=bound)

    # Where a simultaneous counterflow may pay, a line that is held to one direction gives other volumes and prices.
    found = Priced(found.best)
    pairs = zip(model.directions.forward[may_pay].tolist(), model.directions.backward[may_pay].tolist(), strict=True)
    for off in product(*[(-1, forward, backward) for forward, backward in pairs]):
        directed = replace(fixings, at_zero=frozenset(off) - {-1})
        other = judged(partial(solver.solve_as_fixed, directed, near), max(to_beat, found.welfare))
        found = Priced(other.best or found.best, max(other.undecided, found.undecided))
    return found


def _judged(
    session: Session, whole_steps: Variables, bound: float, equilibrium: Callable[[], Equilibrium], to_beat: float
) -> Priced:
    at_stake = bound
    try:
        point = equilibrium()
        at_stake = point.welfare
        if at_stake <= to_beat or _has_counterflow(point):
            return Priced()
        least = np.full(len(point.x), -np.inf)
        least[whole_steps] = point.model.system.upper[whole_steps]
        least[_must_be_used(session, point)] = _IN_USE_MW
        found = supported(point, least, _counterflow_rows(point), session.deadline)
        if found is None:
            return Priced(undecided=_welfare_after_withdrawal(session, point))
        if not _has_counterflow(found) and not check(session, found):
            session.with_ties_broken(found)
            return Priced(found)
    except Infeasible:
        return Priced()
    except Unsolved:
        pass
    return Priced(undecided=at_stake)


def _welfare_after_withdrawal(session: Session, point: Equilibrium) -> float:
    """Where a price is cut to its limit a coarse step may have to go. The selection then has at most this welfare."""
    orders = point.model.orders
    coarse = orders.ratio[orders.is_coarse]
    trading = coarse[point.x[coarse] > ZERO]
    if not len(trading) or not prices_towards_limits(point, session.deadline).passes_a_limit:
        return -np.inf
    if len(trading) > _MOST_WITHDRAWALS:
        return point.welfare
    most = -np.inf
    for step in trading:
        with suppress(Infeasible):
            most = max(most, session.solver.solve_as_fixed(point.fixings.fixing_off([step]), point).welfare)
    return most


def _has_counterflow(point: Equilibrium) -> bool:
    return bool((point.model.directions.both_ways(point.x) > ZERO).any())


def _one_way_pairs(point: Equilibrium) -> Variables:
    """A row (direction that is off, its opposite) for each line that is held to one direction."""
    return np.column_stack(point.model.directions.fixed_off(point.fixings.variables_at_zero))


def _counterflow_rows(point: Equilibrium) -> sparse.csr_array:
    """A direction may be fixed off only where a counterflow pays: where F of both directions adds up to at most 0."""
    pairs = _one_way_pairs(point)
    places = np.repeat(np.arange(len(pairs)), 2), pairs.ravel()
    return sparse.csr_array((np.ones(pairs.size), places), shape=(len(pairs), len(point.x)))


def _must_be_used(session: Session, point: Equilibrium) -> list[int]:
    """The free directions of one-way lines that may not stand idle.

    One may only where a simultaneous counterflow would add welfare, and turning the line would not.
    """

    def gains(changed: set[int]) -> bool:
        fixings = replace(point.fixings, at_zero=point.fixings.at_zero ^ changed)
        try:
            return session.solver.solve_as_fixed(fixings, point).welfare > point.welfare + _BETTER_EUR
        except Infeasible:
            return False

    pairs = _one_way_pairs(point).tolist()
    return [free for off, free in pairs if point.values[off] >= 0 or not gains({off}) or gains({off, free})]
