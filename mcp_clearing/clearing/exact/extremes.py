"""The highest and lowest shadow prices of any valid result that keeps some decisions.

Where zones are joined by lines alone, each period's prices minimise a convex function in which a line is a term in
the difference of two prices. That function is submodular, so by Topkis' theorem no price falls when any zone's
supply curve shrinks. All prices of the market with the least supply, and a trifle more demand in every zone, are
therefore at least those of any valid result. The market with the most supply bounds them from below.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.exact.price_bounds import burning_may_pay
from mcp_clearing.clearing.exact.relaxation import Decided, Switches
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import LinearProgram
from mcp_clearing.solver.programs.repeated import RepeatedProgram

# What orders can trade and earn while the shadow prices stay within given ranges.
#
# An order that is on does the best that its own constraints allow, so it fills its steps in merit order, and departs
# from their own prices only for its minimum or its gradients. Take any schedule that keeps the gradients and lies
# below what the steps would trade on their own. The greater of it and the order's schedule keeps the gradients too,
# and would earn more if it differed. So the order trades at least that much, and likewise at most the mirror image.

_FORGIVEN_LOSS = 1e-4
"""In EUR/MWh, as in the audit."""


@dataclass(frozen=True)
class Ranges:
    """Shadow prices by zone and period. They may be infinite."""

    lowest: Floats
    highest: Floats


@dataclass(frozen=True)
class Response:
    """By step of a complex order, the MW that it trades out of the money and in the money."""

    out: Floats
    within: Floats


class Responses:
    def __init__(self, switches: Switches) -> None:
        self._switches = switches
        self._book = switches.model.book
        steps = self._book.steps
        orders = self._book.complex
        periods = self._book.case.periods
        own = np.flatnonzero(steps.order >= 0)
        self._own = own = own[np.lexsort([(steps.sign * steps.price)[own], steps.period[own], steps.order[own]])]
        self._cell = steps.order[own] * periods + steps.period[own]
        self._quantity = steps.quantity[own]
        passed = np.cumsum(self._quantity) - self._quantity
        self._ahead = passed - passed[np.searchsorted(self._cell, self._cell)]
        self._minimum = orders.by_period(steps, steps.min_quantity, periods)
        self._lone = np.flatnonzero((steps.order < 0) & ~steps.indivisible)

    def least_and_most_supply(self, decided: Decided, ranges: Ranges) -> tuple[Bounds, Bounds]:
        """Bounds under which the orders, as plain steps, supply no more than they really do at any price, and no less.

        Blocks and indivisible steps are fixed at the one end of what they can trade, and then at the other.
        """
        switches = self._switches
        book = self._book
        lower, upper = switches.bounds(decided)
        least, most = self._responses(decided, ranges)
        whole = book.steps.indivisible
        rigid = np.concatenate([switches.block, switches.flexible, switches.step[whole]])
        rigid_sign = np.concatenate([book.blocks.sign, book.flexible.sign, book.steps.sign[whole]])

        def extreme(side: int) -> Bounds:
            low = lower.copy()
            high = upper.copy()
            column = switches.step[self._own]
            low[rigid] = high[rigid] = np.where(rigid_sign == side, upper[rigid], lower[rigid])
            eager = book.steps.sign[self._own] == side
            low[column] = np.where(eager, most.out, least.out)
            high[column] = np.where(eager, most.within, least.within)
            return low, high

        return extreme(-1), extreme(1)

    def sure_bounds(self, decided: Decided, ranges: Ranges) -> Bounds:
        """The bounds of the decisions, narrowed by what steps must trade at any prices in the ranges."""
        step = self._switches.step
        (lower, upper) = self._switches.bounds(decided)
        surely, possibly = self._in_the_money(ranges)
        lone = step[self._lone]
        lower[lone] = upper[lone] * surely[self._lone]
        upper[lone] = upper[lone] * possibly[self._lone]
        lower[step[self._own]], upper[step[self._own]] = self._outputs(decided, ranges)
        return lower, upper

    def best_surplus(self, decided: Decided, ranges: Ranges) -> Floats:
        """By switch, no less than it could earn if it were on, at the published prices. Below zero it must be off."""
        switches = self._switches
        book = self._book
        steps = self._book.steps
        lowest = np.clip(ranges.lowest, *book.price_limits)
        highest = np.clip(ranges.highest, *book.price_limits)
        by_column = np.zeros(len(switches.owner))
        upper = switches.bounds(decided)[1]
        for profiles, column in ((book.blocks, switches.block), (book.flexible, switches.flexible)):
            own = np.maximum(profiles.surplus(lowest), profiles.surplus(highest)) + _FORGIVEN_LOSS * profiles.size
            # A child's ratio is at most its parent's, so it adds at most its own family's best.
            family = own
            child = np.flatnonzero((profiles.parent >= 0) & (upper[column] > 0))
            while True:
                by_column[column] = family
                family = own + np.bincount(profiles.parent[child], np.maximum(family[child], 0), len(own))
                if (family == by_column[column]).all():
                    break

        chosen = np.append(np.flatnonzero(steps.indivisible), self._own)
        order = steps.order[chosen]
        sign = steps.sign[chosen]
        place = (steps.zone[chosen], steps.period[chosen])
        on_terms = np.append(book.complex.has_income, False)[order]
        asked = np.where(on_terms, np.append(book.complex.variable_term, 0.0)[order], steps.price[chosen])
        margin = sign * (np.where(sign > 0, highest[place], lowest[place]) - asked) + _FORGIVEN_LOSS
        by_column[switches.step[chosen[order < 0]]] = (margin * steps.quantity[chosen])[order < 0]
        surplus = switches.total(by_column)

        least, most = self._outputs(Decided(np.ones_like(decided.on), np.zeros_like(decided.on)), ranges)
        margin = margin[order >= 0]
        switched = switches.of_order >= 0
        earned = np.bincount(order[order >= 0], margin * np.where(margin > 0, most, least), len(switched))
        surplus[switches.of_order[switched]] = (earned - book.complex.fixed_term)[switched]
        return surplus

    def _in_the_money(self, ranges: Ranges) -> tuple[Mask, Mask]:
        """By step, whether it is in the money at all prices in the range, and whether at or in the money at some."""
        steps = self._book.steps
        ends = [steps.sign * (end[steps.zone, steps.period] - steps.price) for end in (ranges.lowest, ranges.highest)]
        return np.minimum(*ends) > 0, np.maximum(*ends) >= 0

    def _outputs(self, decided: Decided, ranges: Ranges) -> Bounds:
        least, most = self._responses(decided, ranges)
        surely, possibly = (mask[self._own] for mask in self._in_the_money(ranges))
        return np.where(surely, least.within, least.out), np.where(possibly, most.within, most.out)

    def _responses(self, decided: Decided, ranges: Ranges) -> tuple[Response, Response]:
        """The least and the most that the complex orders trade, given the other periods' ranges."""
        steps = self._book.steps
        orders = self._book.complex
        quantity = self._quantity
        sure, possible = (
            np.bincount(self._cell, quantity * mask[self._own], self._minimum.size).reshape(self._minimum.shape)
            for mask in self._in_the_money(ranges)
        )
        held_to = _reach(sure.astype(float), orders.ramp_up, orders.ramp_down)
        dragged_to = -_reach(-np.maximum(possible, self._minimum), orders.ramp_down, orders.ramp_up)
        minimum, cap, floor = (
            np.clip(np.maximum(level, self._minimum).ravel()[self._cell] - self._ahead, 0, quantity)
            for level in (self._minimum, held_to, dragged_to)
        )
        switch = self._switches.of_order[steps.order[self._own]]
        stop = quantity * steps.scheduled_stop[self._own]
        on = np.append(decided.on, True)[switch]
        off = np.append(decided.off, False)[switch]
        least = Response(minimum * on, np.select([on, off], [cap, stop], np.minimum(cap, stop)))
        return least, Response(floor * ~off, np.where(off, stop, quantity))


def _reach(level: Floats, rise: Floats, fall: Floats) -> Floats:
    """By order and period, the highest value that keeps the gradients and stays below `level` in all other periods."""
    from_before = np.full(level.shape, np.inf)
    from_after = np.full(level.shape, np.inf)
    for period in range(1, level.shape[1] if np.isfinite(np.minimum(rise, fall)).any() else 0):
        from_before[:, period] = np.minimum(from_before[:, period - 1], level[:, period - 1]) + rise
        from_after[:, -1 - period] = np.minimum(from_after[:, -period], level[:, -period]) + fall
    return np.minimum(from_before, from_after)


_TRIFLE_MW = 1e-4
_ROUNDING = 1e-5
_PROVEN_FAMILIES = frozenset(
    {
        *("MCP", "q_supply", "q_demand", "flow_forward", "flow_backward"),
        *("u_block", "K_group", "K_link", "u_flexible", "K_flexible"),
        *("q_mic", "u_mic", "K_mic_step", "K_gradient_up", "K_gradient_down"),
        *("q_complex", "u_scalable", "K_scalable_step", "K_minimum"),
    }
)


def prices_fall_with_supply(model: MarketModel) -> bool:
    """Whether the market has only what the price ranges are proven for."""
    steps = model.book.steps
    return (
        model.has_only_paper_rules
        and model.is_optimisation
        and {family.names.variable for family in model.system.families if family.size} <= _PROVEN_FAMILIES
        and not model.system.curvature.any()
        and not (steps.indivisible & (steps.order >= 0)).any()
        and not burning_may_pay(model).any()
    )


class ExtremeMarkets:
    """The two markets, for the prices in `cells`. Whatever `bounds` fix is left out of them."""

    def __init__(self, switches: Switches, bounds: Bounds, cells: Mask, deadline: Deadline) -> None:
        model = switches.model
        program = switches.program
        self._cells = cells
        count = int(cells.sum())
        rows = np.searchsorted(model.system.multipliers, model.price[cells])
        balance = program.matrix[rows]
        moving = (bounds[0] < bounds[1]) & (abs(balance).sum(axis=0) > 0)
        self._columns = np.flatnonzero(moving)
        held = balance @ np.where(moving, 0.0, bounds[0])
        # Unlimited supply and demand at a far price keep both markets feasible.
        self._far = 10 * float(np.abs(model.book.price_limits).max()) + 1000
        self._unlimited = np.zeros(2 * count), np.full(2 * count, np.inf)
        matrix = sparse.csr_array(
            sparse.hstack([balance[:, self._columns], sparse.eye_array(count), -sparse.eye_array(count)])
        )
        cost = np.append(program.cost[moving], np.full(2 * count, self._far))
        self._markets = {
            side: RepeatedProgram(LinearProgram(cost, *self._own(bounds), matrix, demand, demand), deadline)
            for side, demand in ((side, program.row_lower[rows] - held + side * _TRIFLE_MW) for side in (1, -1))
        }
        lines = model.lines
        cell = np.arange(cells.size).reshape(cells.shape)
        joined = np.column_stack([cell[end][lines.min_flow < lines.max_flow] for end in (lines.source, lines.sink)])
        self._island = islands(joined, cells.size)[cells.ravel()]

    def narrowed(self, ranges: Ranges, least_supply: Bounds, most_supply: Bounds) -> Ranges:
        lowest = ranges.lowest.copy()
        highest = ranges.highest.copy()
        cells = self._cells
        highest[cells] = np.minimum(highest[cells], self._prices(1, least_supply))
        lowest[cells] = np.maximum(lowest[cells], self._prices(-1, most_supply))
        return Ranges(lowest, highest)

    def _prices(self, side: int, bounds: Bounds) -> Floats:
        prices = self._markets[side].solve(*self._own(bounds))[1]
        # The far orders are not real, so nothing is known of the zones that they can reach.
        unbounded = np.isin(self._island, self._island[side * prices > self._far - 1])
        return np.where(unbounded, side * np.inf, prices + side * _ROUNDING)

    def _own(self, bounds: Bounds) -> Bounds:
        return np.append(bounds[0][self._columns], self._unlimited[0]), np.append(
            bounds[1][self._columns], self._unlimited[1]
        )
