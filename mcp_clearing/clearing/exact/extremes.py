"""The highest and lowest shadow prices of any valid result that keeps some fixings, and what orders can earn there.

Where zones are joined by lines alone, each period's prices minimise a convex function in which a line is a term in
the difference of two prices. That function is submodular, so by Topkis' theorem no price falls when any zone's
supply curve shrinks. All prices of the market with the least supply, and a little more demand in every zone, are
therefore at least those of any valid result. The market with the most supply bounds them from below.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.no_loss import AUDITED_LOSS
from mcp_clearing.clearing.exact.price_bounds import counterflow_may_pay
from mcp_clearing.clearing.exact.relaxation import Relaxation
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import LinearProgram
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_EXTRA_DEMAND_MW = 1e-4
"""It moves a price that the volumes leave open to the end of its range."""
_PRICE_ROUNDING = 1e-5


@dataclass(frozen=True)
class Ranges:
    """Shadow prices by zone and period. They may be infinite."""

    lowest: Floats
    highest: Floats


def prices_fall_with_supply(model: MarketModel) -> bool:
    """Whether the market has only what these price ranges are proven for."""
    needed = Trait.WELFARE_OPTIMUM | Trait.PRICE_RANGES | Trait.MONOTONE_PRICES
    return model.system.has(needed) and not counterflow_may_pay(model).any()


class ExtremeMarkets:
    """The two markets, for the prices in `cells`. Whatever `bounds` fix is left out of them."""

    def __init__(self, relaxation: Relaxation, bounds: Bounds, cells: Mask, deadline: Deadline) -> None:
        model = relaxation.model
        program = relaxation.program
        lower, upper = bounds
        rows = relaxation.price_rows[cells]
        balance = program.matrix[rows]
        moving = (lower < upper) & (abs(balance).sum(axis=0) > 0)
        held = balance @ np.where(moving, 0.0, lower)
        self._cells = cells
        self._columns = np.flatnonzero(moving)

        # Unlimited supply and demand at a far price keep both markets feasible.
        self._far = 10 * float(np.abs(model.book.price_limits).max()) + 1000
        self._far_orders = 2 * len(rows)
        unit = sparse.eye_array(len(rows))
        matrix = sparse.csr_array(sparse.hstack([balance[:, self._columns], unit, -unit]))
        cost = np.append(program.cost[moving], np.full(self._far_orders, self._far))
        self._markets = {}
        for side in (1, -1):
            demand = program.row_lower[rows] - held + side * _EXTRA_DEMAND_MW
            market = LinearProgram(cost, *self._own(bounds), matrix, demand, demand)
            self._markets[side] = RepeatedProgram(market, deadline)

        lines = model.lines
        cell = np.arange(cells.size).reshape(cells.shape)
        has_room = lines.min_flow < lines.max_flow
        joined = np.column_stack([cell[lines.source][has_room], cell[lines.sink][has_room]])
        self._island = islands(joined, cells.size)[cells.ravel()]

    def narrowed(self, ranges: Ranges, least_supply: Bounds, most_supply: Bounds) -> Ranges:
        cells = self._cells
        lowest = ranges.lowest.copy()
        highest = ranges.highest.copy()
        highest[cells] = np.minimum(highest[cells], self._prices(1, least_supply))
        lowest[cells] = np.maximum(lowest[cells], self._prices(-1, most_supply))
        return Ranges(lowest, highest)

    def _prices(self, side: int, bounds: Bounds) -> Floats:
        _, prices = self._markets[side].solve(*self._own(bounds))
        # The far orders are not real, so nothing is known of the zones that they can reach.
        unbounded = np.isin(self._island, self._island[side * prices > self._far - 1])
        return np.where(unbounded, side * np.inf, prices + side * _PRICE_ROUNDING)

    def _own(self, bounds: Bounds) -> Bounds:
        lower = np.append(bounds[0][self._columns], np.zeros(self._far_orders))
        upper = np.append(bounds[1][self._columns], np.full(self._far_orders, np.inf))
        return lower, upper


@dataclass(frozen=True)
class _Response:
    """By step of a complex order, the MW that it trades when it is out of the money, and when it is in the money."""

    out: Floats
    within: Floats


class Responses:
    """What orders can trade and earn while the shadow prices stay within given ranges.

    A complex order that is on does the best that its own constraints allow, so it fills its steps in merit order, and
    departs from their own prices only for its minimum or its gradients. Take any schedule that keeps the gradients and
    lies below what the steps would trade on their own. The greater of it and the order's schedule keeps the gradients
    too, and would earn more if it differed. So the order trades at least that much, and at most the mirror image.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        model = relaxation.model
        orders = model.orders
        steps = model.book.steps
        periods = model.book.case.periods
        self._relaxation = relaxation
        self._model = model
        self._steps = steps
        self._complex = model.book.complex
        self._step_column = model.system.columns(model.step)
        self._rigid = model.system.columns(orders.ratio[~orders.is_composite])
        self._rigid_side = orders.side[~orders.is_composite]

        # The steps of complex orders, by order and period, in merit order.
        members = steps.in_orders
        by_merit = np.lexsort([(steps.sign * steps.price)[members], steps.period[members], steps.order[members]])
        self._own = members[by_merit]
        self._own_in_orders = np.flatnonzero(orders.is_composite[orders.owner])[by_merit]
        self._switch = model.switches.of_order[orders.owner[self._own_in_orders]]
        self._cell = steps.order[self._own] * periods + steps.period[self._own]
        self._quantity = steps.quantity[self._own]
        passed = np.cumsum(self._quantity) - self._quantity
        self._ahead = passed - passed[np.searchsorted(self._cell, self._cell)]
        self._minimum = self._complex.by_period(steps, steps.min_quantity, periods)

    def least_and_most_supply(self, fixings: Fixings, ranges: Ranges) -> tuple[Bounds, Bounds]:
        """Bounds under which the orders, as plain steps, supply no more than they really do at any price, and no less.

        Blocks and indivisible steps are fixed at the one end of what they can trade, and then at the other.
        """
        lower, upper = self._relaxation.bounds(fixings)
        least, most = self._responses(fixings, ranges)
        rigid = self._rigid
        column = self._step_column[self._own]

        def extreme(side: int) -> Bounds:
            low = lower.copy()
            high = upper.copy()
            low[rigid] = high[rigid] = np.where(self._rigid_side == side, upper[rigid], lower[rigid])
            trades_most = self._steps.sign[self._own] == side
            low[column] = np.where(trades_most, most.out, least.out)
            high[column] = np.where(trades_most, most.within, least.within)
            return low, high

        return extreme(-1), extreme(1)

    def sure_bounds(self, fixings: Fixings, ranges: Ranges) -> Bounds:
        """The bounds of the fixings, narrowed by what steps must trade at any prices in the ranges."""
        lower, upper = self._relaxation.bounds(fixings)
        surely, possibly = self._in_the_money(ranges)
        is_plain = self._steps.is_plain
        plain = self._step_column[is_plain]
        lower[plain] = np.where(surely[is_plain], upper[plain], 0.0)
        upper[plain] = np.where(possibly[is_plain], upper[plain], 0.0)
        own = self._step_column[self._own]
        lower[own], upper[own] = self._outputs(fixings, ranges)
        return lower, upper

    def best_surplus(self, fixings: Fixings, ranges: Ranges) -> Floats:
        """By switch, no less than it could earn if it were on, at the clearing prices. Below zero it must be off."""
        model = self._model
        orders = model.orders
        limits = model.book.price_limits
        margin = orders.best_margin(np.clip(ranges.lowest, *limits), np.clip(ranges.highest, *limits)) + AUDITED_LOSS
        least, most = self._outputs(model.no_fixings.fixing_on(np.ones_like(fixings.on)), ranges)
        volume = orders.offered.copy()
        volume[self._own_in_orders] = np.where(margin[self._own_in_orders] > 0, most, least)
        own = orders.total(margin * volume) - orders.fixed_term

        # A child's ratio is at most its parent's, so it adds at most its own family's best.
        _, upper = self._relaxation.bounds(fixings)
        child = np.flatnonzero(orders.parent >= 0)
        child = child[upper[model.system.columns(orders.ratio[child])] > 0]
        family = own
        while True:
            with_children = own + np.bincount(orders.parent[child], np.maximum(family[child], 0), len(own))
            if (with_children == family).all():
                return family[model.switches.order]
            family = with_children

    def _in_the_money(self, ranges: Ranges) -> tuple[Mask, Mask]:
        """By step, whether it is in the money at all prices in the range, and whether at or in the money at some."""
        steps = self._steps
        at_lowest = steps.sign * (ranges.lowest[steps.zone, steps.period] - steps.price)
        at_highest = steps.sign * (ranges.highest[steps.zone, steps.period] - steps.price)
        return np.minimum(at_lowest, at_highest) > 0, np.maximum(at_lowest, at_highest) >= 0

    def _outputs(self, fixings: Fixings, ranges: Ranges) -> Bounds:
        least, most = self._responses(fixings, ranges)
        surely, possibly = self._in_the_money(ranges)
        lower = np.where(surely[self._own], least.within, least.out)
        upper = np.where(possibly[self._own], most.within, most.out)
        return lower, upper

    def _responses(self, fixings: Fixings, ranges: Ranges) -> tuple[_Response, _Response]:
        """The least and the most that the complex orders trade, given the other periods' ranges."""
        ramp_up = self._complex.ramp_up
        ramp_down = self._complex.ramp_down
        surely, possibly = self._in_the_money(ranges)
        held_to = _reach(self._by_period(surely), ramp_up, ramp_down)
        dragged_to = -_reach(-np.maximum(self._by_period(possibly), self._minimum), ramp_down, ramp_up)

        # An order without a switch is always on.
        is_on = np.append(fixings.on, True)[self._switch]
        is_off = np.append(fixings.off, False)[self._switch]
        stop = np.where(self._steps.scheduled_stop[self._own], self._quantity, 0.0)
        held = self._filled_to(held_to)
        least = _Response(
            out=np.where(is_on, self._filled_to(self._minimum), 0.0),
            within=np.select([is_on, is_off], [held, stop], np.minimum(held, stop)),
        )
        most = _Response(
            out=np.where(is_off, 0.0, self._filled_to(dragged_to)),
            within=np.where(is_off, stop, self._quantity),
        )
        return least, most

    def _by_period(self, chosen: Mask) -> Floats:
        """By order and period, the MW of these steps."""
        total = np.bincount(self._cell, self._quantity * chosen[self._own], self._minimum.size)
        return total.astype(float).reshape(self._minimum.shape)

    def _filled_to(self, level: Floats) -> Floats:
        """By step, its part of this output by order and period, or of the minimum if that is more."""
        return np.clip(np.maximum(level, self._minimum).ravel()[self._cell] - self._ahead, 0, self._quantity)


def _reach(level: Floats, rise: Floats, fall: Floats) -> Floats:
    """By order and period, the highest value that keeps the gradients and stays below `level` in all other periods."""
    from_before = np.full(level.shape, np.inf)
    from_after = np.full(level.shape, np.inf)
    if np.isfinite(np.minimum(rise, fall)).any():
        for period in range(1, level.shape[1]):
            from_before[:, period] = np.minimum(from_before[:, period - 1], level[:, period - 1]) + rise
            from_after[:, -1 - period] = np.minimum(from_after[:, -period], level[:, -period]) + fall
    return np.minimum(from_before, from_after)
