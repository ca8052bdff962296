"""A case's zones and orders as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.conditions.arrays.profiles import Profiles, read_blocks, read_flexible_orders
from mcp_clearing.conditions.arrays.steps import ComplexOrders, Steps, Texts, read_complex_orders, read_steps
from mcp_clearing.conditions.ordering import Ordering, order_by_content
from mcp_clearing.solver.problem import Floats, Ints, Mask


@dataclass(frozen=True)
class OrderBook:
    case: Case
    order: Ordering
    zones: pd.DataFrame
    """The case's table, indexed by zone in that order, with each zone's `span` in the case's periods."""
    steps: Steps
    blocks: Profiles
    flexible: Profiles
    complex: ComplexOrders

    @cached_property
    def zone_labels(self) -> Texts:
        return self.zones.index.to_numpy()

    @cached_property
    def zone_span(self) -> Ints:
        return self.zones["span"].to_numpy()

    @property
    def period_labels(self) -> Ints:
        return np.arange(1, self.case.periods + 1)

    @cached_property
    def price_limits(self) -> tuple[Floats, Floats]:
        """Per zone, shaped to broadcast over periods."""
        return self.zones["price_min"].to_numpy()[:, None], self.zones["price_max"].to_numpy()[:, None]

    @cached_property
    def coarse_steps(self) -> Mask:
        """Those that cover several of their zone's prices."""
        return self.steps.span > self.zone_span[self.steps.zone]

    @cached_property
    def price_takers(self) -> Mask:
        """Supply steps at the floor and demand steps at the cap."""
        steps = self.steps
        floor, cap = (limit[steps.zone, 0] for limit in self.price_limits)
        limit = np.where(steps.sign > 0, floor, cap)
        return (steps.price == limit) & (steps.price_end == limit) & (steps.order < 0) & ~self.coarse_steps


def read_book(case: Case, merge: bool = True) -> OrderBook:
    """With `merge`, steps that differ only in quantity become one, and so share a partial acceptance."""
    order = order_by_content(case)
    zones = case.zones.assign(span=case._spans("zones")).set_index("zone").loc[order.zones]
    steps = read_steps(case, order.zones, order.complex, merge)
    blocks, flexible = read_blocks(case, order), read_flexible_orders(case, order)
    return OrderBook(case, order, zones, steps, blocks, flexible, read_complex_orders(case, order.complex, steps))
