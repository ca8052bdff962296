"""A case's zones and steps as arrays, in an order that depends neither on its names nor on the order of its rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcp_clearing.case import Case
from mcp_clearing.conditions.indices import Texts
from mcp_clearing.conditions.ordering import Ordering, order_by_content
from mcp_clearing.conditions.orders.steps import ComplexOrders, Steps, read_complex_orders, read_steps
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.solver.problem import Floats, Ints, Mask


@dataclass(frozen=True)
class OrderBook:
    """What every builder gets. An order type reads its own table from `case`, in the sequence of `ordering`."""

    case: Case
    ordering: Ordering
    steps: Steps
    complex: ComplexOrders

    @cached_property
    def zones(self) -> pd.DataFrame:
        """The case's table, indexed by zone in the book's order."""
        columns = {name: self.of_zones(name) for name in TABLES["zones"].names}
        zones = pd.Index(columns.pop("zone"), name="zone")
        return pd.DataFrame(columns, zones, copy=False)

    @property
    def zone_labels(self) -> Texts:
        return self.ordering["zones"]

    @cached_property
    def zone_span(self) -> Ints:
        """In the case's periods."""
        return self.case._spans("zones")[self._zone_rows]

    def of_zones(self, column: str) -> NDArray[Any]:
        """A column of the case's table of zones, in the book's order."""
        values: NDArray[Any] = self.case._arrays["zones"][column][self._zone_rows]
        return values

    @cached_property
    def _zone_rows(self) -> Ints:
        return np.argsort(positions(self.ordering["zones"], self.case._arrays["zones"]["zone"]))

    @property
    def period_labels(self) -> Ints:
        return np.arange(1, self.case.periods + 1)

    @cached_property
    def price_limits(self) -> tuple[Floats, Floats]:
        """Per zone, shaped to broadcast over periods."""
        return self.of_zones("price_min")[:, None], self.of_zones("price_max")[:, None]

    @cached_property
    def coarse_steps(self) -> Mask:
        """Those that cover several of their zone's prices."""
        return self.steps.span > self.zone_span[self.steps.zone]

    @cached_property
    def price_takers(self) -> Mask:
        """Supply steps at the floor and demand steps at the cap."""
        steps = self.steps
        floor, cap = self.price_limits
        limit = np.where(steps.sign > 0, floor[steps.zone, 0], cap[steps.zone, 0])
        return (steps.price == limit) & (steps.price_end == limit) & (steps.order < 0) & ~self.coarse_steps


def read_book(case: Case, merge: bool = True) -> OrderBook:
    """With `merge`, steps that differ only in quantity become one, and so share a partial acceptance."""
    ordering = order_by_content(case)
    steps = read_steps(case, ordering["zones"], ordering["complex"], merge)
    return OrderBook(case, ordering, steps, read_complex_orders(case, ordering["complex"], steps))
