"""The test for supporting prices: among a selection's equilibria, is there one in which no order loses?

The equilibria are all pairs of optimal volumes and optimal shadow prices. Over them most rules of no loss are
linear, so one LP decides. A shadow price that may pass its limit splits the LP into cases.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.lazy_limits import watching_reached_limits, within_nodal_limits
from mcp_clearing.clearing.equilibrium.no_loss import NoLoss, shares_groups
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.system import Role
from mcp_clearing.solver.face import ZERO, Face
from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Unsolved, solve_linear

_MOST_CASES = 200
_FARTHEST_SHADOW_PRICE = 1e7


def supported(point: Equilibrium, least: Floats, rows: sparse.csr_array, deadline: Deadline) -> Equilibrium | None:
    """An equilibrium tied with `point` in which no order loses, or None if there is provably none.

    Its volumes are at least `least`, and each of `rows` times F is at most 0. Raises Unsolved in doubt.
    """
    try:
        reached = watching_reached_limits(point, deadline)
        return within_nodal_limits(lambda start: _Ties(start, least, rows, deadline).without_loss(), reached, deadline)
    except Infeasible:
        if point.residual > ZERO:
            raise Unsolved("the equilibrium is too rough to tell its ties") from None
        return None


class _Ties:
    """An LP whose columns are moves of the open volumes, of the open multipliers, and of the published prices."""

    def __init__(self, point: Equilibrium, least: Floats, rows: sparse.csr_array, deadline: Deadline) -> None:
        model = point.model
        x = point.x
        self.point = point
        self.deadline = deadline
        problem = model.system.problem(model.bounds(point.restrictions))
        is_quantity = model.system.role == Role.QUANTITY
        reach = np.full(len(x), np.inf)
        volumes = Face(problem, x, is_quantity, deadline, (-reach, reach))
        reach[model.price] = _FARTHEST_SHADOW_PRICE
        prices = Face(problem, x, ~is_quantity, deadline, (-reach, reach))
        self.free = np.append(volumes.free, prices.free)

        is_open = np.isin(model.price, prices.free) & (np.diff(model.price, prepend=-1) != 0)
        self.price = model.price[is_open]
        self.published = point.prices[is_open]
        self.floor, self.cap = (np.broadcast_to(limit, is_open.shape)[is_open] for limit in model.book.price_limits)
        self.lowest, self.highest = prices.ranges(self.price)

        lacking = np.pad(least, (0, len(x) - len(least)), constant_values=-np.inf) - x
        room = np.zeros(len(x))
        room[volumes.free] = volumes.program.upper
        if (lacking > room + 10 * ZERO).any():
            raise Infeasible
        raised = np.clip(lacking[volumes.free], volumes.program.lower, volumes.program.upper)
        self.faces = replace(volumes.program, lower=raised), prices.program
        known = rows.shape[1]
        self.further = (rows @ model.system.matrix[:known])[:, self.free], -(rows @ point.values[:known])

    def without_loss(self) -> Equilibrium:
        rules = NoLoss.at(self.point)
        slopes, exact = self._linearised(rules)
        for found in self._solutions(slopes, rules.margins):
            if NoLoss.at(found).margins.min(initial=0) >= -4 * ZERO:
                return found
        if exact.all() or next(self._solutions(slopes[np.flatnonzero(exact)], rules.margins[exact]), None) is None:
            raise Infeasible
        raise Unsolved("an order's loss depends on both its open volume and an open price")

    def _linearised(self, rules: NoLoss) -> tuple[sparse.csr_array, Mask]:
        """The slopes of the rules in the columns, and which rules they decide exactly."""
        point = self.point
        blocks = self.point.model.book.blocks
        orders = self.point.model.book.complex
        moves = np.clip(self.highest, self.floor, self.cap) - np.clip(self.lowest, self.floor, self.cap) > ZERO
        curved = rules.having(np.isin(rules.variable, self.free) & np.isin(rules.price, self.price[moves]))
        beyond = point.model.price[np.abs(point.x[point.model.price] - point.prices) > ZERO]
        passing = self.price[(self.lowest < self.floor - ZERO) | (self.highest > self.cap + ZERO)]
        # At shadow prices, a complex order's product terms cancel, since both volumes are best at both prices.
        # A family's ratios only scale its surplus, unless its members share a group with other blocks.
        doubtful = rules.having(np.isin(rules.price, np.append(beyond, passing)))
        linked = np.flatnonzero(np.diff(blocks.families[0].indptr) > 1)
        doubtful[linked] |= shares_groups(blocks) or not blocks.is_forest
        is_complex = np.arange(len(curved)) >= len(curved) - len(orders.label)
        by_volume = sparse.diags_array(1.0 * (is_complex | ~curved)) @ rules.by_volume()
        slopes = sparse.hstack([by_volume[:, self.free], rules.by_price()[:, self.price]])
        # Which rules a coarse step has depends on its volume.
        is_coarse = np.isin(rules.variable, point.model.step[point.model.book.coarse_steps])
        changing = rules.having(is_coarse & np.isin(rules.variable, self.free))
        return sparse.csr_array(slopes), ~((curved | changing) & doubtful)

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
            error = np.abs(np.clip(x[self.price], self.floor, self.cap) - self.published - move[len(self.free) :])
            if error.max(initial=0) <= 2 * ZERO:
                yield replace(self.point, x=x)
                continue
            worst = np.arange(len(error)) == error.argmax()
            for low, high in ((-np.inf, self.floor), (self.cap, np.inf), (self.floor, self.cap)):
                ends = (
                    np.where(worst, np.maximum(lowest, low), lowest),
                    np.where(worst, np.minimum(highest, high), highest),
                )
                if (ends[0] < ends[1])[worst].all():
                    cases.append(ends)
        raise Unsolved("too many prices may pass their limits")

    def _program(self, slopes: sparse.csr_array, margins: Floats, lowest: Floats, highest: Floats) -> LinearProgram:
        """With the shadow prices in this range. Where that spans a limit, the published price is only bounded."""
        count = len(self.price)
        shadow = self.point.x[self.price]
        column = np.flatnonzero(np.isin(self.free, self.price))
        of_shadow = sparse.csr_array((np.ones(count), (np.arange(count), column)), shape=(count, len(self.free)))
        over_ties = sparse.vstack([sparse.block_diag([face.matrix for face in self.faces]), self.further[0], of_shadow])
        blocks: list[list[Any]] = [[over_ties, None], [-of_shadow, sparse.eye_array(count)]]
        cut = shadow - self.published

        def joined(name: str, *more: Floats) -> Floats:
            return np.concatenate([*(getattr(face, name) for face in self.faces), *more])

        return LinearProgram(
            np.zeros(len(self.free) + count),
            joined("lower", np.clip(lowest, self.floor, self.cap) - self.published),
            joined("upper", np.clip(highest, self.floor, self.cap) - self.published),
            sparse.csr_array(sparse.vstack([sparse.block_array(blocks), slopes])),
            joined(
                "row_lower",
                np.full(len(self.further[1]), -np.inf),
                lowest - shadow,
                np.where(highest <= self.cap, cut, -np.inf),
                -margins,
            ),
            joined(
                "row_upper",
                self.further[1],
                highest - shadow,
                np.where(lowest >= self.floor, cut, np.inf),
                np.full(len(margins), np.inf),
            ),
        )
