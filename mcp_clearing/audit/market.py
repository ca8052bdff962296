"""A cleared market, with a view of each of its parts."""

import numpy as np

from mcp_clearing.audit.network.grid import Branches
from mcp_clearing.audit.network.lines import Lines
from mcp_clearing.audit.orders.blocks import Blocks
from mcp_clearing.audit.orders.complex_orders import ComplexOrders
from mcp_clearing.audit.orders.flexible import Flexible
from mcp_clearing.audit.orders.steps import Steps
from mcp_clearing.audit.outcome import Outcome, numbers
from mcp_clearing.audit.ramps import Ramps


class Market:
    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.steps = outcome, Steps(outcome)
        self.blocks, self.flexible, self.complex = (Blocks(outcome), Flexible(outcome), ComplexOrders(self.steps))
        self.lines = Lines(outcome)
        self.branches = Branches(outcome, outcome.position - self.lines.exports())
        zones = outcome.case.zones
        up, down = (numbers(zones, name)[:, None] for name in ("ramp_up", "ramp_down"))
        self.position_ramps = Ramps.of(outcome.position, numbers(zones, "initial_position"), up, down)

    def traded(self) -> tuple[np.ndarray, np.ndarray]:
        """Accepted supply and accepted demand, in MW by zone and period."""
        steps, blocks, flexible = self.steps, self.blocks, self.flexible
        flexible_zone = np.repeat(flexible.leg_zone, self.outcome.case.periods)
        zone = np.concatenate([steps.zone, blocks.leg_zone, flexible_zone])
        period = np.concatenate([steps.period, blocks.leg_period, flexible.leg_period.ravel()])
        power = np.concatenate([steps.sign * steps.accepted, blocks.leg_injection(), flexible.leg_injection().ravel()])
        supply, demand = (self.outcome.by_zone(zone, period, np.maximum(side, 0)) for side in (power, -power))
        return supply, demand

    def welfare_terms(self) -> np.ndarray:
        """What each step, order and line adds to welfare, in EUR."""
        steps = -self.outcome.case.hours * self.steps.sign * self.steps.worth(self.steps.accepted)
        others = (self.blocks, self.flexible, self.complex, self.lines)
        return np.concatenate([steps, *(part.welfare() for part in others)])
