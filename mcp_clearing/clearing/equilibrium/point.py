"""One solved state of a market."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats
from mcp_clearing.solver.programs.linear import Vertex


@dataclass(frozen=True, eq=False)
class Equilibrium:
    model: MarketModel
    fixings: Fixings
    x: Floats
    vertex: Vertex | None
    """The last simplex basis, for the next warm start."""
    is_estimate: bool = False
    """An estimate does not meet the conditions, and is only good for choosing what to solve next."""
    refused: tuple[Mapping[int, float], Mapping[int, float]] = ({}, {})
    """MIC orders whose return failed, whole and in part, with the surplus that they then seemed to have."""
    rounds: tuple[tuple[float, int, int], ...] = ()
    """Since the last iteration, for each check of nodal limits: welfare, limits in use, limits violated."""
    price_ranges: tuple[Floats, Floats] | None = None
    """Once ties are broken: by zone and period, the lowest and highest shadow price that these volumes allow."""
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    """What has been computed from here. Each step is a pure function, so sessions can share their common past."""

    @cached_property
    def welfare(self) -> float:
        """What the searches compare, in EUR: less the penalty on curtailment, where the rules have one."""
        return self.model.welfare(self.x)

    @property
    def penalty(self) -> float:
        return self.model.penalty(self.x)

    @cached_property
    def values(self) -> Floats:
        """F(x)."""
        return self.model.system.function(self.x)

    @cached_property
    def residual(self) -> float:
        return self.model.system.problem(self.model.bounds(self.fixings)).residual(self.x)

    @cached_property
    def prices(self) -> Floats:
        """The clearing prices, by zone and period."""
        return self.model.clearing_prices(self.x)

    @property
    def passes_a_limit(self) -> bool:
        """Whether some clearing price is its limit in place of its shadow price."""
        return bool(np.abs(self.x[self.model.price] - self.prices).max() > ZERO)

    @cached_property
    def traded(self) -> Floats:
        """By switch, in MW over all periods."""
        orders = self.model.orders
        return orders.total(self.x[orders.column])[self.model.switches.order]

    @cached_property
    def surplus(self) -> Floats:
        """By switch, what it earns per hour at the clearing prices, less its fixed term."""
        orders = self.model.orders
        return orders.surplus(self.prices, self.x[orders.column])[self.model.switches.order]

    @cached_property
    def would_earn(self) -> Floats:
        """By switch, the same if it were accepted whole."""
        return self.model.orders.would_earn(self.prices)[self.model.switches.order]

    @cached_property
    def average_prices(self) -> Floats:
        """By order, the mean clearing price of all that it offers."""
        orders = self.model.orders
        return orders.average_price(self.prices, orders.offered)

    @cached_property
    def ratios(self) -> Floats:
        """By switch, how far it is accepted."""
        switches = self.model.switches
        return self.x[switches.variable] / switches.size

    def within(self, model: MarketModel) -> "Equilibrium":
        """The same point in a model that may have more lazy limits, as the start of a new iteration."""
        return replace(self, model=model, x=np.pad(self.x, (0, len(model.system.role) - len(self.x))), rounds=())
