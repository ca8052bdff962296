"""Branch flows after the outage of any one branch."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcp_clearing.audit.tolerances import POWER, power_slack

if TYPE_CHECKING:
    from mcp_clearing.audit.network.grid import Branches

OUTAGES_AT_ONCE = 128


class Reached(NamedTuple):
    """The limits that bind after an outage, which moves `share` of the lost branch's flow onto the branch."""

    branch: np.ndarray
    outage: np.ndarray
    period: np.ndarray
    share: np.ndarray
    at_low: np.ndarray
    at_high: np.ndarray


class Outages:
    """For each branch and period, the outage that brings it closest to a limit, or furthest beyond one."""

    def __init__(self, branches: "Branches") -> None:
        from mcp_clearing.audit.network.power_flow import PowerFlow

        flow, nodes, count = branches.flow, len(branches.outcome.zones), len(branches.ids)
        grid = PowerFlow(branches.source, branches.sink, branches.reactance, nodes)
        # With unit reactances, any way round a branch takes at least 1/nodes of a transfer between its ends.
        topology = PowerFlow(branches.source, branches.sink, np.ones(count), nodes)
        self.splitting = np.zeros(count, dtype=bool)
        self.excess = np.full(flow.shape, -np.inf)
        """MW beyond the limit, less the tolerance that the outage factor adds."""
        self.outage, self.flow = np.zeros(flow.shape, dtype=int), flow.copy()
        every = np.arange(count)
        nothing = every[:0]
        reached = [(nothing, nothing, nothing, np.zeros(0), nothing > 0, nothing > 0)]
        margin = power_slack(np.abs(flow) + np.abs(flow).max(axis=0))
        for lost in np.array_split(every, -(-count // OUTAGES_AT_ONCE)):
            self.splitting[lost] = topology.transfers(lost)[lost, np.arange(len(lost))] > 1 - 0.5 / nodes
            lost = lost[~self.splitting[lost]]
            if not len(lost):
                continue
            shift, own = grid.transfers(lost), (lost, np.arange(len(lost)))
            shift /= 1 - shift[own]
            allowance = POWER * np.abs(shift)
            twice, moves = 2 * allowance, branches.without_dust(shift) != 0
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
