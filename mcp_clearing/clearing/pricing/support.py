"""The test for supporting prices: among a selection's equilibria, is there one in which no order loses?

The equilibria are all pairs of optimal volumes and optimal shadow prices. Over them most rules of no loss are
linear, so one LP decides. A shadow price that may pass its limit splits the LP into cases.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.lazy_limits import with_reached_limits, within_branch_limits
from mcp_clearing.clearing.equilibrium.no_loss import ROUNDING_LOSS, NoLoss
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.order_table import is_forest
from mcp_clearing.conditions.system import NEGLIGIBLE_MW, Role
from mcp_clearing.solver.face import ZERO, Face
from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Unsolved, solve_linear

_MOST_CASES = 200
_FARTHEST_SHADOW_PRICE = 1e7


def supported(point: Equilibrium, least: Floats, rows: sparse.csr_array, deadline: Deadline) -> Equilibrium | None:
    """An equilibrium tied with `point` in which no order loses, or None if there is provably none.

    Its volumes are at least `least`, and each of `rows` times F is at most 0. Raises Unsolved if it cannot tell.
    """
    try:
        reached = with_reached_limits(point, deadline)
        return within_branch_limits(lambda start: _Ties(start, least, rows, deadline).without_loss(), reached, deadline)
    except Infeasible:
        if point.residual > ZERO:
            raise Unsolved("the equilibrium is too rough to tell its ties") from None
        return None


class _Ties:
    """An LP whose columns are moves of the open volumes, of the open multipliers, and of the clearing prices."""

    def __init__(self, point: Equilibrium, least: Floats, rows: sparse.csr_array, deadline: Deadline) -> None:
        model = point.model
        x = point.x
        self.point = point
        self.deadline = deadline
        problem = model.system.problem(model.bounds(point.fixings))
        is_quantity = model.system.role == Role.QUANTITY
        reach = np.full(len(x), np.inf)
        volumes = Face(problem, x, is_quantity, deadline, (-reach, reach))
        reach[model.price] = _FARTHEST_SHADOW_PRICE
        prices = Face(problem, x, ~is_quantity, deadline, (-reach, reach))
        self.free = np.append(volumes.free, prices.free)

        # A coarse zone repeats its price, which counts once.
        is_open = np.isin(model.price, prices.free) & (np.diff(model.price, prepend=-1) != 0)
        floor, cap = model.book.price_limits
        self.price = model.price[is_open]
        self.clearing = point.prices[is_open]
        self.floor = np.broadcast_to(floor, is_open.shape)[is_open]
        self.cap = np.broadcast_to(cap, is_open.shape)[is_open]
        self.lowest, self.highest = prices.ranges(self.price)

        lacking = np.pad(least, (0, len(x) - len(least)), constant_values=-np.inf) - x
        room = np.zeros(len(x))
        room[volumes.free] = volumes.program.upper
        if (lacking > room + NEGLIGIBLE_MW).any():
            raise Infeasible
        raised = np.clip(lacking[volumes.free], volumes.program.lower, volumes.program.upper)
        self.volumes = replace(volumes.program, lower=raised)
        self.multipliers = prices.program

        known = rows.shape[1]
        self.further_rows = (rows @ model.system.matrix[:known])[:, self.free]
        self.further_room = -(rows @ point.values[:known])

    def without_loss(self) -> Equilibrium:
        rules = NoLoss(self.point)
        slopes, is_exact = self._linearised(rules)
        for found in self._solutions(slopes, rules.margins):
            if NoLoss(found).margins.min(initial=0) >= -ROUNDING_LOSS:
                return found
        if is_exact.all():
            raise Infeasible
        if next(self._solutions(slopes[np.flatnonzero(is_exact)], rules.margins[is_exact]), None) is None:
            raise Infeasible
        raise Unsolved("an order's loss depends on both its open volume and an open price")

    def _linearised(self, rules: NoLoss) -> tuple[sparse.csr_array, Mask]:
        """The slopes of the rules in the columns, and which rules they decide exactly."""
        point = self.point
        price = point.model.price
        orders = point.model.orders
        moves = np.clip(self.highest, self.floor, self.cap) - np.clip(self.lowest, self.floor, self.cap) > ZERO
        is_bilinear = rules.trading(self.free, self.price[moves])
        in_volumes = orders.is_composite[rules.head] | ~is_bilinear
        by_volume = sparse.diags_array(1.0 * in_volumes) @ rules.by_volume()
        slopes = sparse.hstack([by_volume[:, self.free], rules.by_price()[:, self.price]])

        # At shadow prices, a complex order's product terms cancel, since both volumes are best at both prices.
        # A family's ratios only scale its surplus, unless its members share a group with other blocks.
        beyond = price[np.abs(point.x[price] - point.prices) > ZERO]
        may_pass = self.price[(self.lowest < self.floor - ZERO) | (self.highest > self.cap + ZERO)]
        products_count = rules.trading(prices=np.append(beyond, may_pass))
        if orders.may_share_a_group or not is_forest(orders.links, orders.loops):
            products_count |= np.diff(rules.members.indptr) > 1

        # Which rules a coarse step has depends on its volume.
        is_changing = orders.is_coarse[rules.head] & rules.trading(self.free)
        return sparse.csr_array(slopes), ~((is_bilinear | is_changing) & products_count)

    def _solutions(self, slopes: sparse.csr_array, margins: Floats) -> Iterator[Equilibrium]:
        """Points that meet these rules, where a price that is not yet its cut shadow price splits the search."""
        cases = [(self.lowest, self.highest)]
        for _ in range(_MOST_CASES):
            if not cases:
                return
            lowest, highest = cases.pop()
            try:
                move = solve_linear(self._program(slopes, margins, lowest, highest), deadline=self.deadline).x
            except Infeasible:
                continue
            x = self.point.x.copy()
            x[self.free] += move[: len(self.free)]
            error = np.abs(np.clip(x[self.price], self.floor, self.cap) - self.clearing - move[len(self.free) :])
            if error.max(initial=0) <= 2 * ZERO:
                yield replace(self.point, x=x)
                continue
            is_worst = np.arange(len(error)) == error.argmax()
            for low, high in ((-np.inf, self.floor), (self.cap, np.inf), (self.floor, self.cap)):
                raised = np.where(is_worst, np.maximum(lowest, low), lowest)
                lowered = np.where(is_worst, np.minimum(highest, high), highest)
                if (raised < lowered)[is_worst].all():
                    cases.append((raised, lowered))
        raise Unsolved("too many prices may pass their limits")

    def _program(self, slopes: sparse.csr_array, margins: Floats, lowest: Floats, highest: Floats) -> LinearProgram:
        """With the shadow prices in this range. Where that spans a limit, the clearing price is only bounded."""
        count = len(self.price)
        shadow = self.point.x[self.price]
        column = np.flatnonzero(np.isin(self.free, self.price))
        of_shadow = sparse.csr_array((np.ones(count), (np.arange(count), column)), shape=(count, len(self.free)))
        faces = sparse.block_diag([self.volumes.matrix, self.multipliers.matrix])
        blocks: list[list[Any]] = [
            [sparse.vstack([faces, self.further_rows, of_shadow]), None],
            [-of_shadow, sparse.eye_array(count)],
        ]
        cut = shadow - self.clearing
        row_limits = [
            (self.volumes.row_lower, self.volumes.row_upper),
            (self.multipliers.row_lower, self.multipliers.row_upper),
            (np.full(len(self.further_room), -np.inf), self.further_room),
            (lowest - shadow, highest - shadow),
            # A clearing price is at least its shadow price below the cap, and at most that above the floor.
            (np.where(highest <= self.cap, cut, -np.inf), np.where(lowest >= self.floor, cut, np.inf)),
            (-margins, np.full(len(margins), np.inf)),
        ]
        least_move = np.clip(lowest, self.floor, self.cap) - self.clearing
        most_move = np.clip(highest, self.floor, self.cap) - self.clearing
        return LinearProgram(
            np.zeros(len(self.free) + count),
            np.concatenate([self.volumes.lower, self.multipliers.lower, least_move]),
            np.concatenate([self.volumes.upper, self.multipliers.upper, most_move]),
            sparse.csr_array(sparse.vstack([sparse.block_array(blocks), slopes])),
            np.concatenate([lower for lower, _ in row_limits]),
            np.concatenate([upper for _, upper in row_limits]),
        )
