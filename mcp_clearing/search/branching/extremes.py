"""The highest and lowest shadow prices of any valid result that keeps some decisions.

Where zones are joined by lines alone, each period's prices minimise a convex function in which a line is a term in
the difference of two prices. That function is submodular, so by Topkis' theorem no price falls when any zone's
supply curve shrinks. All prices of the market with the least supply, and a trifle more demand in every zone, are
therefore at least those of any valid result. The market with the most supply bounds them from below.
"""

import numpy as np
from scipy import sparse

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.search.branching.responses import Ranges
from mcp_clearing.search.branching.switches import Switches
from mcp_clearing.search.price_ranges import burning_may_pay
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import LinearProgram
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_TRIFLE_MW, _ROUNDING = 1e-4, 1e-5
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
        model, program = switches.model, switches.program
        self._cells, count = cells, int(cells.sum())
        rows = np.searchsorted(model.system.multipliers, model.price[cells])
        balance = program.matrix[rows]
        moving = (bounds[0] < bounds[1]) & (abs(balance).sum(axis=0) > 0)
        self._columns, held = np.flatnonzero(moving), balance @ np.where(moving, 0.0, bounds[0])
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
        lines, cell = model.lines, np.arange(cells.size).reshape(cells.shape)
        joined = np.column_stack([cell[end][lines.min_flow < lines.max_flow] for end in (lines.source, lines.sink)])
        self._island = islands(joined, cells.size)[cells.ravel()]

    def narrowed(self, ranges: Ranges, least_supply: Bounds, most_supply: Bounds) -> Ranges:
        lowest, highest, cells = ranges.lowest.copy(), ranges.highest.copy(), self._cells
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
