"""The choice among the many equilibria that minimum income conditions allow.

(15) holds for any set of orders that each cover their income, so the set is chosen first: the order with the
worst shortfall per MWh leaves, one at a time, and then those that left are offered a way back.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mcp_clearing.clearing.equilibrium.no_loss import income_shortfall
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.ratios import income_ratios
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver
from mcp_clearing.clearing.pricing.prices import prices_for_income
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_RETRY_GROWTH = 1.5
"""An order whose return failed has another try once the surplus that it seems to have has grown by this factor."""
_TRIED_RATIOS = (0.8, 0.6, 0.4, 0.2, 0.1)
_BETTER_EUR = 1e-4


def starting_point(solver: EquilibriumSolver, fixings: Fixings, near: Equilibrium) -> Equilibrium:
    """An estimate in which every active order that trades covers its income."""
    point = solver.estimate(near.model, fixings, near)
    while leaving := _worst_paid(solver, point):
        point = solver.estimate(point.model, point.fixings.deactivating(leaving), point)
    return point


def equilibrium_with_income(
    solver: EquilibriumSolver, fixings: Fixings, near: Equilibrium, in_part: bool
) -> Equilibrium:
    """With `in_part`, an order that cannot come back whole may do so at the ratio where (15) just holds."""
    refused = dict(near.refused[0])
    refused_in_part = dict(near.refused[1])
    if near.is_estimate or near.fixings.patched != fixings.patched:
        near = starting_point(solver, fixings, near)
        if solver.strategy.screens_returns:
            near = _with_returns(near, refused, partial(_estimated_return, solver))
        fixings = near.fixings

    point = solver.solve(fixings, near)
    # Orders that trade nothing change no price, so they leave last and together.
    while leaving := _worst_paid(solver, point) or np.flatnonzero(income_shortfall(point)).tolist():
        point = solver.solve(point.fixings.deactivating(leaving), point)
    point = _with_returns(point, refused, partial(_whole_return, solver))
    if in_part:
        point = _with_returns(point, refused_in_part, partial(_partial_return, solver))
    return replace(point, refused=(refused, refused_in_part))


def _worst_paid(solver: EquilibriumSolver, point: Equilibrium) -> list[int]:
    """Of the orders that trade and miss their income, the one that lacks most per MWh."""
    shortfall = income_shortfall(point)
    if not shortfall.any():
        return []
    per_mwh = np.where(point.traded > ZERO, shortfall / np.maximum(point.traded, ZERO), 0.0)
    short = int(np.count_nonzero(per_mwh))
    one_in = solver.strategy.leaving_one_in
    count = 1 + short // one_in if one_in else 1
    return np.argsort(-per_mwh, kind="stable")[: min(count, short)].tolist()


def _with_returns(
    point: Equilibrium, refused: dict[int, float], bring_back: Callable[[Equilibrium, int], Equilibrium | None]
) -> Equilibrium:
    """Try each promising order once, the most promising first, and note in `refused` those that fail."""
    tried: set[int] = set()
    while candidates := _candidates(point, refused, tried):
        surplus, switch = max(candidates)
        tried.add(switch)
        try:
            better = bring_back(point, switch)
        except (Infeasible, Unsolved):
            better = None
        if better is None:
            refused[switch] = surplus
        else:
            point = better
    return point


def _candidates(point: Equilibrium, refused: dict[int, float], tried: set[int]) -> list[tuple[float, int]]:
    """Inactive orders that would cover their income at today's prices. Their return can only lower those."""
    return [
        (float(point.would_earn[switch]), switch)
        for switch in np.flatnonzero(point.fixings.unpaid & ~point.fixings.removed).tolist()
        if switch not in tried and point.would_earn[switch] > _RETRY_GROWTH * refused.get(switch, 0.0)
    ]


def _estimated_return(solver: EquilibriumSolver, point: Equilibrium, switch: int) -> Equilibrium | None:
    returned = solver.estimate(point.model, point.fixings.activating(switch), point)
    return None if _worst_paid(solver, returned) or income_shortfall(returned)[switch] else returned


def _whole_return(solver: EquilibriumSolver, point: Equilibrium, switch: int) -> Equilibrium | None:
    near: Equilibrium | None = point
    if solver.strategy.screens_returns and not point.model.is_optimisation:
        near = _estimated_return(solver, point, switch)
    if near is None:
        return None
    return _if_better(solver.solve(point.fixings.activating(switch), near), point, solver)


def _partial_return(solver: EquilibriumSolver, point: Equilibrium, switch: int) -> Equilibrium | None:
    """Find a ratio at which the order covers its income, then let (15) find where it just does."""
    switches = point.model.switches
    if not point.model.orders.may_be_partial[switches.order[switch]]:
        return None
    freed = replace(point.fixings.activating(switch), partial=point.fixings.partial | switches.marked(switch))
    near = point
    too_high = 1.0
    for ratio in _TRIED_RATIOS:
        near = solver.estimate(near.model, replace(freed, bracket=(switch, ratio, ratio)), near)
        if near.values[switches.income_ratio[switch]] < 0 and not income_shortfall(near).any():
            bracketed = solver.solve(replace(freed, bracket=(switch, ratio, too_high)), near)
            return _if_better(solver.solve(replace(bracketed.fixings, bracket=None), bracketed), point, solver)
        too_high = ratio
    return None


def _if_better(returned: Equilibrium, point: Equilibrium, solver: EquilibriumSolver) -> Equilibrium | None:
    if returned.welfare <= point.welfare + _BETTER_EUR:
        return None
    if income_shortfall(returned).any():
        returned = prices_for_income(returned, solver.deadline)
    return None if income_shortfall(returned).any() else returned


def income_changes(point: Equilibrium, before: Equilibrium | None) -> Iterator[dict[str, object]]:
    """The rows of paradoxical.csv that say when a MIC order's ratio changed.

    `price` is what the order needs per MWh, and `average_price` what it gets, or would get if it is off.
    """
    orders = point.model.orders
    switches = point.model.switches
    ratio = income_ratios(point)
    changed = np.flatnonzero(np.abs(ratio - (1.0 if before is None else income_ratios(before))) > 1e-6)
    if not len(changed):
        return
    is_off = np.isin(orders.owner, switches.order[ratio == 0])
    volumes = np.where(is_off, orders.would_trade(point.prices), point.x[orders.column])
    # An order that is out of the money all day is described by its whole offer.
    volumes = np.where((orders.total(volumes) <= ZERO)[orders.owner], orders.offered, volumes)
    average = orders.average_price(point.prices, volumes)
    needed = average - orders.side * orders.surplus(point.prices, volumes) / np.maximum(orders.total(volumes), ZERO)
    for order in np.sort(switches.order[changed]):
        now = ratio[switches.of_order[order]]
        yield {
            "kind": "mic",
            "id": orders.label[order],
            "ratio": now,
            "threshold": np.nan,
            "price": needed[order],
            "average_price": average[order],
            "action": {0: "deactivated", 1: "reactivated"}.get(now, "reduced"),
        }
