"""Branch flows after the outage of any one branch."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcp_clearing.audit.network.grid import Grid, without_dust
from mcp_clearing.audit.tolerances import POWER, power_slack

if TYPE_CHECKING:
    from mcp_clearing.audit.network.branches import Branches

OUTAGES_AT_ONCE = 128


class Reached(NamedTuple):
    """The limits that bind after an outage, which moves `share` of the lost branch's flow onto the branch."""

    branch: np.ndarray
    outage: np.ndarray
    period: np.ndarray
    share: np.ndarray
    at_low: np.ndarray
    at_high: np.ndarray


def outage_factors(grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the branches whose loss leaves the grid whole, and the share of each one's flow that all take over."""
    from mcp_clearing.audit.network.power_flow import PowerFlow

    count = len(grid.ids)
    flows = PowerFlow(grid.source, grid.sink, grid.reactance, grid.nodes)
    # With unit reactances, any way round a branch takes at least 1/nodes of a transfer between its ends.
    topology = PowerFlow(grid.source, grid.sink, np.ones(count), grid.nodes)
    for lost in np.array_split(np.arange(count), -(-count // OUTAGES_AT_ONCE)):
        lost = lost[topology.transfers(lost)[lost, np.arange(len(lost))] <= 1 - 0.5 / grid.nodes]
        if len(lost):
            shift = flows.transfers(lost)
            yield lost, shift / (1 - shift[lost, np.arange(len(lost))])


def outage_share(grid: Grid, branch: int, lost: int) -> float:
    """The share of a lost branch's flow that another takes over."""
    transfer = np.zeros((grid.nodes, 1))
    transfer[grid.source[lost]], transfer[grid.sink[lost]] = 1.0, -1.0
    flow = grid.power_flow(transfer)[:, 0]
    return float(flow[branch] / (1 - flow[lost]))


class Outages:
    """For each branch and period, the outage that brings it closest to a limit, or furthest beyond one."""

    def __init__(self, branches: "Branches") -> None:
        flow, count = branches.flow, len(branches.ids)
        self.splitting = np.ones(count, dtype=bool)
        self.excess = np.full(flow.shape, -np.inf)
        """MW beyond the limit, less the tolerance that the outage factor adds."""
        self.outage, self.flow = np.zeros(flow.shape, dtype=int), flow.copy()
        every = np.arange(count)
        nothing = every[:0]
        reached = [(nothing, nothing, nothing, np.zeros(0), nothing > 0, nothing > 0)]
        margin = power_slack(np.abs(flow) + np.abs(flow).max(axis=0))
        for lost, shift in outage_factors(branches.grid):
            self.splitting[lost], own = False, (lost, np.arange(len(lost)))
            allowance = POWER * np.abs(shift)
            twice, moves = 2 * allowance, without_dust(shift) != 0
            widest = twice.max(axis=1)
            allowance[own], moves[own] = np.inf, False
            for t in range(flow.shape[1]):
                after = flow[:, t, None] + shift * flow[lost, t]
                excess = np.maximum(branches.low[:, t, None] - after, after - branches.high[:, t, None]) - allowance
                worst = excess.argmax(axis=1)
                # Undoing the allowance, and granting it the other way, finds the limits that are just reached.
                near = np.flatnonzero(excess[every, worst] >= -margin[:, t] - widest)
                row, column = np.nonzero(moves[near] & (excess[near] + twice[near] >= -margin[near, t, None]))
                branch = near[row]
                level, slack = after[branch, column], margin[branch, t] + allowance[branch, column]
                ends = level <= branches.low[branch, t] + slack, level >= branches.high[branch, t] - slack
                reached.append((branch, lost[column], np.full(len(branch), t), shift[branch, column], *ends))
                worse = np.flatnonzero(excess[every, worst] > self.excess[:, t])
                self.excess[worse, t], self.flow[worse, t] = (excess[worse, worst[worse]], after[worse, worst[worse]])
                self.outage[worse, t] = lost[worst[worse]]
        self.reached = Reached(*map(np.concatenate, zip(*reached, strict=True)))
