"""The choice among the many equilibria that minimum income conditions allow.

(15) holds for any set of orders that each cover their income, so the set is chosen first: the order with the
worst shortfall per MWh leaves, one at a time, and then those that left are offered a way back.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.ratios import income_ratios
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver
from mcp_clearing.clearing.equilibrium.surplus import complex_surplus, income_shortfall, would_be_output
from mcp_clearing.clearing.pricing.prices import prices_for_income
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_RETRY_GROWTH = 1.5
_TRIAL_RATIOS = (0.8, 0.6, 0.4, 0.2, 0.1)


def starting_point(solver: EquilibriumSolver, restrictions: Restrictions, near: Equilibrium) -> Equilibrium:
    """An estimate in which every active order covers its income."""
    point = solver.estimate(near.model, restrictions, near)
    while len(leaving := _leaving(point, idle=False)):
        point = solver.estimate(point.model, point.restrictions.deactivating(leaving), point)
    return point


def equilibrium_with_income(
    solver: EquilibriumSolver, restrictions: Restrictions, near: Equilibrium, partial: bool
) -> Equilibrium:
    refused, refused_in_part = (dict(record) for record in near.refused)
    if not near.exact or near.restrictions.patched != restrictions.patched:
        near = starting_point(solver, restrictions, near)
        if not near.model.is_small:
            near = _with_returns(near, refused, lambda point, order: _estimated_return(solver, point, order))
        restrictions = near.restrictions
    point = _solve(solver, restrictions, near)
    while len(leaving := _leaving(point, idle=True)):
        point = _solve(solver, point.restrictions.deactivating(leaving), point)

    point = _with_returns(point, refused, lambda point, order: _whole_return(solver, point, order))
    if partial:
        point = _with_returns(point, refused_in_part, lambda point, order: _partial_return(solver, point, order))
    return replace(point, refused=(refused, refused_in_part))


def _with_returns(
    point: Equilibrium, refused: dict[int, float], bring_back: Callable[[Equilibrium, int], Equilibrium | None]
) -> Equilibrium:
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


def _solve(solver: EquilibriumSolver, restrictions: Restrictions, near: Equilibrium) -> Equilibrium:
    try:
        return solver.solve(restrictions, near)
    except Unsolved:
        if not restrictions.fractional:
            raise
        # A fractional equilibrium can vanish when the market changes; u = 0 is always one.
        return solver.solve(restrictions.deactivating(restrictions.fractional), near)


def _leaving(point: Equilibrium, idle: bool) -> list[int]:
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


def _candidates(point: Equilibrium, refused: dict[int, float], tried: set[int]) -> list[tuple[float, int]]:
    """Inactive orders that would cover their income at today's prices. Their return can only lower those."""
    book = point.model.book
    inactive = as_indices(point.restrictions.inactive)
    if not len(inactive):
        return []
    surplus = complex_surplus(book, point.prices, would_be_output(book, point.prices))
    return [
        (float(surplus[order]), order)
        for order in inactive.tolist()
        if order not in tried
        and surplus[order] > _RETRY_GROWTH * refused.get(order, 0.0)
        and point.model.commitment.ratio[order] not in point.restrictions.closed
    ]


def _estimated_return(solver: EquilibriumSolver, point: Equilibrium, order: int) -> Equilibrium | None:
    trial = solver.estimate(point.model, point.restrictions.activating(order), point)
    return None if _leaving(trial, idle=False) or income_shortfall(trial)[order] else trial


def _whole_return(solver: EquilibriumSolver, point: Equilibrium, order: int) -> Equilibrium | None:
    screened = not point.model.is_small and not point.model.is_optimisation
    near = _estimated_return(solver, point, order) if screened else point
    return near and _if_better(solver.solve(point.restrictions.activating(order), near), point, solver)


def _partial_return(solver: EquilibriumSolver, point: Equilibrium, order: int) -> Equilibrium | None:
    """Find a ratio at which the order covers its income, then let (15) find where it just does."""
    book = point.model.book
    own = book.steps.order == order
    if book.complex.committed[order] or (book.steps.indivisible | book.steps.scheduled_stop)[own].any():
        return None
    freed = replace(point.restrictions.activating(order), fractional=point.restrictions.fractional | {order})
    near = point
    too_high = 1.0
    for ratio in _TRIAL_RATIOS:
        near = solver.estimate(near.model, replace(freed, bracket=(order, ratio, ratio)), near)
        if near.values[near.model.income.ratio[order]] < 0 and not income_shortfall(near).any():
            bracketed = solver.solve(replace(freed, bracket=(order, ratio, too_high)), near)
            trial = solver.solve(replace(bracketed.restrictions, bracket=None), bracketed)
            return _if_better(trial, point, solver)
        too_high = ratio
    return None


def _if_better(trial: Equilibrium, point: Equilibrium, solver: EquilibriumSolver) -> Equilibrium | None:
    if trial.welfare <= point.welfare + 1e-4:
        return None
    if income_shortfall(trial).any():
        trial = prices_for_income(trial, solver.deadline)
    return None if income_shortfall(trial).any() else trial


# The rows of paradoxical.csv that say when a MIC order's ratio changed.


def income_changes(point: Equilibrium, before: Equilibrium | None) -> Iterator[dict[str, object]]:
    """`price` is what the order needs per MWh, and `average_price` what it gets, or would get if it is off."""
    book = point.model.book
    steps = point.model.book.steps
    ratio = income_ratios(point)
    changed = np.abs(ratio - (1.0 if before is None else income_ratios(before))) > 1e-6
    if not changed.any():
        return
    is_off = np.append(ratio == 0, False)[steps.order]
    output = np.where(is_off, would_be_output(book, point.prices), point.x[point.model.step])
    # An order that is out of the money all day is described by its whole offer.
    idle = np.append(book.complex.total(steps, output) <= ZERO, False)[steps.order]
    output = np.where(idle, steps.quantity, output)
    energy = np.maximum(book.complex.total(steps, output), ZERO)
    average = book.complex.total(steps, output * point.prices[steps.zone, steps.period]) / energy
    side = np.sign(book.complex.total(steps, steps.sign * steps.quantity))
    needed = average - side * complex_surplus(book, point.prices, output) / energy
    for order in np.flatnonzero(changed):
        yield {
            "kind": "mic",
            "id": book.complex.label[order],
            "ratio": ratio[order],
            "threshold": np.nan,
            "price": needed[order],
            "average_price": average[order],
            "action": "deactivated" if ratio[order] == 0 else "reactivated" if ratio[order] == 1 else "reduced",
        }
