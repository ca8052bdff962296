"""A cleared market, with a view of each of its parts."""

from typing import Any

import numpy as np

from mcp_clearing.audit.network.grid import Branches, Grid
from mcp_clearing.audit.network.lines import Lines
from mcp_clearing.audit.network.positions import Positions
from mcp_clearing.audit.network.region import Rights
from mcp_clearing.audit.orders import AUDITED_TYPES
from mcp_clearing.audit.orders.blocks import Blocks
from mcp_clearing.audit.orders.complex_orders import ComplexOrders
from mcp_clearing.audit.orders.flexible import Flexible
from mcp_clearing.audit.orders.order_type import AuditedType
from mcp_clearing.audit.orders.steps import Steps
from mcp_clearing.audit.outcome import Outcome, joined
from mcp_clearing.audit.reading import Economics
from mcp_clearing.audit.scarcity import Scarcity


class Market:
    """A case and a complete result of it, as the rules and the explanations read them."""

    def __init__(self, outcome: Outcome, economics: Economics) -> None:
        self.economics = economics
        self.outcome = outcome
        views: dict[str, Any] = {}
        self.orders: list[tuple[AuditedType, Any]] = []
        """Each order type that the case has, with its view. Steps come first, even if there are none."""
        for order_type in AUDITED_TYPES:
            name = order_type.table
            views[name] = order_type.view(outcome, views)
            if name == "steps" or len(outcome.case._arrays[name]):
                self.orders.append((order_type, views[name]))
        # For code that is about one type. A new type needs no line here.
        self.steps: Steps = views["steps"]
        self.blocks: Blocks = views["blocks"]
        self.flexible: Flexible = views["flexible"]
        self.complex: ComplexOrders = views["complex"]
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
        zone, period, power = joined(order_type.injections(view) for order_type, view in self.orders)
        supply = self.outcome.by_zone(zone, period, np.maximum(power, 0))
        demand = self.outcome.by_zone(zone, period, np.maximum(-power, 0))
        return supply, demand

    def welfare_terms(self) -> np.ndarray:
        """What each step, order and line adds to welfare, in EUR."""
        terms = [order_type.welfare(view) for order_type, view in self.orders]
        return np.concatenate([*terms, self.lines.welfare()])
