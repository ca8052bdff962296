"""A cleared market, with a view of each of its parts."""

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.network.grid import Branches, Grid
from mcp_clearing.audit.network.lines import Lines, Positions
from mcp_clearing.audit.network.region import Rights
from mcp_clearing.audit.orders.blocks import Blocks
from mcp_clearing.audit.orders.complex_orders import ComplexOrders
from mcp_clearing.audit.orders.flexible import Flexible
from mcp_clearing.audit.orders.steps import Scarcity, Steps
from mcp_clearing.audit.outcome import Outcome
from mcp_clearing.audit.reading import Economics


class Market:
    def __init__(self, outcome: Outcome, economics: Economics) -> None:
        self.economics = economics
        self.outcome = outcome
        self.steps = Steps(outcome)
        self.blocks, self.flexible, self.complex = (Blocks(outcome), Flexible(outcome), ComplexOrders(self.steps))
        self.scarcity = Scarcity(self.steps) if outcome.case.rules == "euphemia" else None
        self.lines = Lines(outcome)
        self.positions = Positions(outcome)
        grid = Grid(outcome)
        regional = outcome.position - self.lines.exports()
        self.rights = Rights(grid, regional)
        # A coarse zone's net position is only the mean of what it exchanges.
        flow_based = np.where(outcome.zone_span[:, None] > 1, outcome.net_exchanges, regional - self.rights.exports())
        self.branches = Branches(grid, flow_based, self.rights.weight)

    def traded(self) -> tuple[np.ndarray, np.ndarray]:
        """Accepted supply and accepted demand, in MW by zone and period."""
        steps = self.steps
        blocks = self.blocks
        flexible = self.flexible
        periods = self.outcome.case.periods
        step, step_period = spans.covered(steps.period, steps.span)
        leg, leg_period = spans.covered(
            flexible.leg_period.ravel(), np.repeat(flexible.span[flexible.leg_order], periods)
        )
        zone = np.concatenate([steps.zone[step], blocks.leg_zone, flexible.leg_zone[leg // periods]])
        period = np.concatenate([step_period, blocks.leg_period, leg_period])
        power = np.concatenate(
            [(steps.sign * steps.accepted)[step], blocks.leg_injection(), flexible.leg_injection().ravel()[leg]]
        )
        supply, demand = (self.outcome.by_zone(zone, period, np.maximum(side, 0)) for side in (power, -power))
        return supply, demand

    def welfare_terms(self) -> np.ndarray:
        """What each step, order and line adds to welfare, in EUR."""
        steps = -self.steps.hours * self.steps.sign * self.steps.worth(self.steps.accepted)
        others = (self.blocks, self.flexible, self.complex, self.lines)
        return np.concatenate([steps, *(part.welfare() for part in others)])
