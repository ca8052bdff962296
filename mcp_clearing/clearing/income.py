"""The choice among the many equilibria that minimum income conditions allow.

(15) holds for any set of orders that each cover their income, so the set is chosen first: the order with the
worst shortfall per MWh leaves, one at a time, and then those that left are offered a way back.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mcp_clearing.conditions.model import Decisions, as_indices
from mcp_clearing.equilibrium.point import Point
from mcp_clearing.equilibrium.solver import Equilibria
from mcp_clearing.equilibrium.surplus import complex_surplus, income_shortfall, would_be_output
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.ties.prices import prices_for_income

_RETRY_GROWTH = 1.5
_TRIAL_RATIOS = (0.8, 0.6, 0.4, 0.2, 0.1)


def starting_point(equilibria: Equilibria, decisions: Decisions, near: Point) -> Point:
    """An estimate in which every active order covers its income."""
    point = equilibria.estimate(near.model, decisions, near)
    while len(leaving := _leaving(point, idle=False)):
        point = equilibria.estimate(point.model, point.decisions.deactivating(leaving), point)
    return point


def equilibrium_with_income(equilibria: Equilibria, decisions: Decisions, near: Point, partial: bool) -> Point:
    refused, refused_in_part = (dict(record) for record in near.refused)
    if not near.exact or near.decisions.patched != decisions.patched:
        near = starting_point(equilibria, decisions, near)
        if not near.model.is_small:
            near = _with_returns(near, refused, lambda point, order: _estimated_return(equilibria, point, order))
        decisions = near.decisions
    point = _solve(equilibria, decisions, near)
    while len(leaving := _leaving(point, idle=True)):
        point = _solve(equilibria, point.decisions.deactivating(leaving), point)

    point = _with_returns(point, refused, lambda point, order: _whole_return(equilibria, point, order))
    if partial:
        point = _with_returns(point, refused_in_part, lambda point, order: _partial_return(equilibria, point, order))
    return replace(point, refused=(refused, refused_in_part))


def _with_returns(point: Point, refused: dict[int, float], bring_back: Callable[[Point, int], Point | None]) -> Point:
    """Try each promising order once, the most promising first, and note in `refused` those that fail."""
    tried: set[int] = set()
    while candidates := _candidates(point, refused, tried):
        surplus, order = max(candidates)
        tried.add(order)
        try:
            trial = bring_back(point, order)
        except (Infeasible, Unsolved):
            trial = None
        if trial is None:
            refused[order] = surplus
        point = trial or point
    return point


def _solve(equilibria: Equilibria, decisions: Decisions, near: Point) -> Point:
    try:
        return equilibria.solve(decisions, near)
    except Unsolved:
        if not decisions.fractional:
            raise
        # A fractional equilibrium can vanish when the market changes; u = 0 is always one.
        return equilibria.solve(decisions.deactivating(decisions.fractional), near)


def _leaving(point: Point, idle: bool) -> list[int]:
    """The worst order that trades. Orders that trade nothing change no price, so they go last and together."""
    book = point.model.book
    shortfall = income_shortfall(point)
    energy = book.complex.total(book.steps, point.x[point.model.step])
    trading = (shortfall > 0) & (energy > ZERO)
    if trading.any():
        # Where each solve takes long, the worst third go together; the way back mends most of the excess.
        count = 1 + int(trading.sum()) // 3 * point.model.is_huge
        per_energy = np.where(trading, shortfall / np.maximum(energy, ZERO), 0)
        return np.argsort(-per_energy, kind="stable")[:count].tolist()
    return np.flatnonzero(shortfall > 0).tolist() if idle else []


def _candidates(point: Point, refused: dict[int, float], tried: set[int]) -> list[tuple[float, int]]:
    """Inactive orders that would cover their income at today's prices. Their return can only lower those."""
    book, inactive = point.model.book, as_indices(point.decisions.inactive)
    if not len(inactive):
        return []
    surplus = complex_surplus(book, point.prices, would_be_output(book, point.prices))
    return [
        (float(surplus[order]), order)
        for order in inactive.tolist()
        if order not in tried
        and surplus[order] > _RETRY_GROWTH * refused.get(order, 0.0)
        and point.model.commitment.ratio[order] not in point.decisions.closed
    ]


def _estimated_return(equilibria: Equilibria, point: Point, order: int) -> Point | None:
    trial = equilibria.estimate(point.model, point.decisions.activating(order), point)
    return None if _leaving(trial, idle=False) or income_shortfall(trial)[order] else trial


def _whole_return(equilibria: Equilibria, point: Point, order: int) -> Point | None:
    screened = not point.model.is_small and not point.model.is_optimisation
    near = _estimated_return(equilibria, point, order) if screened else point
    return near and _if_better(equilibria.solve(point.decisions.activating(order), near), point, equilibria)


def _partial_return(equilibria: Equilibria, point: Point, order: int) -> Point | None:
    """Find a ratio at which the order covers its income, then let (15) find where it just does."""
    book = point.model.book
    own = book.steps.order == order
    if book.complex.committed[order] or (book.steps.indivisible | book.steps.scheduled_stop)[own].any():
        return None
    freed = replace(point.decisions.activating(order), fractional=point.decisions.fractional | {order})
    near, too_high = point, 1.0
    for ratio in _TRIAL_RATIOS:
        near = equilibria.estimate(near.model, replace(freed, bracket=(order, ratio, ratio)), near)
        if near.values[near.model.income.ratio[order]] < 0 and not income_shortfall(near).any():
            bracketed = equilibria.solve(replace(freed, bracket=(order, ratio, too_high)), near)
            trial = equilibria.solve(replace(bracketed.decisions, bracket=None), bracketed)
            return _if_better(trial, point, equilibria)
        too_high = ratio
    return None


def _if_better(trial: Point, point: Point, equilibria: Equilibria) -> Point | None:
    if trial.welfare <= point.welfare + 1e-4:
        return None
    if income_shortfall(trial).any():
        trial = prices_for_income(trial, equilibria.deadline)
    return None if income_shortfall(trial).any() else trial
