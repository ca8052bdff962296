"""Split net positions into a flow-based part and flows on long-term rights, for a result that does not.

Every split that keeps the limits has the same welfare, so any of them serves the test of the prices. If there is
none, the one that breaks the limits least is returned, and the rules report what it breaks.

Imported only when it is needed, since it loads SciPy and HiGHS.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from mcp_clearing.audit import spans
from mcp_clearing.audit.network.grid import Grid, outage_factors
from mcp_clearing.audit.outcome import joined, sums
from mcp_clearing.audit.programs import minimise

if TYPE_CHECKING:
    from mcp_clearing.audit.network.region import Rights

WEIGHT_REWARD = 1e-4
"""Against 1 for a MW beyond a limit. Intuitive patches bind only at the greatest weight."""

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A matrix, and the lower and upper limits of its rows."""
Equations = tuple[sparse.csr_array, np.ndarray]


def decompose(rights: "Rights", grid: Grid, regional: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flows on the rights, and each zone's weight. A period's unknowns are positions, flows and weights."""
    outcome = grid.outcome
    zones, periods = regional.shape
    pairs = len(rights.pairs)
    weight_of = zones + pairs + outcome.island
    size = weight_of.max() + 1
    lower = np.zeros((periods, size))
    upper = np.ones((periods, size))
    cost = np.zeros((periods, size))
    lower[:, :zones] = outcome.net_exchanges.T if outcome.lists_exchanges else -np.inf
    upper[:, :zones] = outcome.net_exchanges.T if outcome.lists_exchanges else np.inf
    upper[:, zones : zones + pairs] = rights.capacity.T
    lower[:, weight_of] = ~rights.mixed.T
    cost[:, weight_of] = -WEIGHT_REWARD

    blocks = []
    ranges = []
    for t in range(periods):
        parts = [_right_rows(rights, t, weight_of, size), *_branch_rows(grid, t, weight_of, size)]
        matrix, low, high = joined(parts)
        blocks.append(sparse.csr_array(matrix))
        ranges.append(np.stack([low, high]))
    matrices = [sparse.csr_array(sparse.block_diag(blocks))]
    for across_periods, totals in [_balances(rights, size, regional), *_coarse_borders(rights, size)]:
        matrices.append(across_periods)
        ranges.append(np.stack([totals, totals]))
    whole = sparse.vstack(matrices)

    count = whole.shape[0]
    beyond = sparse.csr_array(sparse.eye_array(count))
    bounds = np.hstack([[lower.ravel(), upper.ravel()], np.repeat([[0.0], [np.inf]], 2 * count, axis=1)])
    costs = np.concatenate([cost.ravel(), np.ones(2 * count)])
    found = minimise(sparse.hstack([whole, beyond, -beyond]), np.hstack(ranges), bounds, costs)
    unknowns = found[: periods * size].reshape(periods, size).T
    return unknowns[zones : zones + pairs], unknowns[weight_of]


def _right_rows(rights: "Rights", t: int, weight_of: np.ndarray, size: int) -> Rows:
    pair = np.arange(len(rights.pairs))
    capacity = rights.capacity[:, t]
    matrix = np.zeros((len(pair), size))
    matrix[pair, len(weight_of) + pair] = 1.0
    matrix[pair, weight_of[rights.sender]] = capacity
    return matrix, np.full(len(pair), -np.inf), capacity


def _branch_rows(grid: Grid, t: int, weight_of: np.ndarray, size: int) -> list[Rows]:
    """The weighted limits, before and after outages, and the flows if the result gives them."""
    if not len(grid.ids):
        return []
    branch = np.arange(len(grid.ids))
    weight = weight_of[grid.zone]
    outcome = grid.outcome
    flow = np.zeros((len(branch), size))
    flow[:, : grid.nodes] = grid.factors(t)
    flow[branch, weight] = grid.shifted[:, t]
    given = outcome.branch_flow[:, t]
    rows = [] if np.isnan(given).any() else [(flow, given, given)]
    states = [(flow, branch >= 0)]
    if outcome.result.network == "n-1" and grid.has_reactances:
        for lost, shares in outage_factors(grid):
            states += [(flow + np.outer(share, flow[k]), branch != k) for k, share in zip(lost, shares.T, strict=True)]
    for way, limit in ((1, grid.high[:, t]), (-1, grid.low[:, t])):
        for state, in_service in states:
            kept = in_service & np.isfinite(limit)
            matrix = state[kept]
            matrix[np.arange(len(matrix)), weight[kept]] -= limit[kept]
            rows.append((way * matrix, np.full(len(matrix), -np.inf), np.zeros(len(matrix))))
    return rows


def _balances(rights: "Rights", size: int, regional: np.ndarray) -> Equations:
    """By zone and period: the mean, over the zone's own period, of its flow-based position and its rights' net."""
    span = rights.outcome.zone_span
    zones = len(rights.weight)
    periods = rights.outcome.case.periods
    pair = np.arange(len(rights.pairs))
    exports = np.eye(zones, size)
    exports[rights.sender, zones + pair] = 1.0
    exports[rights.receiver, zones + pair] = -1.0
    averages = (spans.mean(np.eye(periods), np.full(periods, length)) for length in span)
    rows = [sparse.kron(average, own) for average, own in zip(averages, exports[:, None], strict=True)]
    return sparse.csr_array(sparse.vstack(rows)), regional.ravel()


def _coarse_borders(rights: "Rights", size: int) -> Iterator[Equations]:
    """On each, the rights must make up for how far the exchange is from its mean."""
    outcome = rights.outcome
    periods = rights.outcome.case.periods
    coarse = np.unique(rights.border[outcome.border_span[rights.border] > 1])
    source, sink, period, quantity = outcome.exchanges
    for border in coarse:
        one = outcome.borders[0][border]
        other = outcome.borders[1][border]
        way = 1.0 * ((source == one) & (sink == other)) - ((source == other) & (sink == one))
        net = np.zeros((1, size))
        net[0, len(outcome.zones) + rights.on_border] = rights.way * (rights.border == border)
        from_mean = np.eye(periods) - spans.mean(np.eye(periods), np.full(periods, outcome.border_span[border]))
        yield sparse.csr_array(sparse.kron(from_mean, net)), -from_mean @ sums(period, way * quantity, periods)
