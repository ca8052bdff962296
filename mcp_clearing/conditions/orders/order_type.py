"""What an order type gives the rest of the program. `ORDER_TYPES` in `conditions/model.py` lists them all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcp_clearing.case import Case
from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import Texts, Variables
from mcp_clearing.conditions.order_table import Orders
from mcp_clearing.conditions.system import accepted_ratios
from mcp_clearing.market.schema import ORDER_TABLES
from mcp_clearing.market.tables.arrays import Columns, sorted_names
from mcp_clearing.result import Result
from mcp_clearing.solver.problem import Floats, Ints, Mask

_CENT = 0.01


@dataclass(frozen=True)
class Dispatch:
    """A cleared market, as far as an order type's table needs it."""

    book: OrderBook
    orders: Orders
    x: Floats
    upper: Floats
    prices: Floats

    def ratios(self, variables: Variables) -> Floats:
        return accepted_ratios(self.x[variables], self.upper[variables])

    def surplus(self, kind: str, ratio: Floats) -> Floats:
        """In EUR, what each order of this kind earns, or would earn if it is rejected."""
        orders = self.orders
        own = orders.rows_of[kind]
        earned = orders.surplus(self.prices, self.x[orders.column])[own]
        missed = orders.would_earn(self.prices)[own]
        return rounded(np.where(ratio > 0, earned, missed) * self.book.case.hours)


@dataclass(frozen=True, kw_only=True)
class Trades:
    """What the rows of a case's table sold and bought. A row may stand here several times, or not at all."""

    row: Ints
    period: Ints
    """From 1, in the row's own periods."""
    power: Floats
    sells: Mask
    asked: Floats
    """EUR/MWh: the cost to a seller, or the value to a buyer."""
    fixed_term: ArrayLike = 0.0
    """The EUR of a fixed term that fall on this trade."""
    pays_pun: ArrayLike = False
    owner: Ints | None = None
    """A position in `owner_names`, where that is not simply the row's own."""


@dataclass(frozen=True, kw_only=True)
class OrderType:
    table: str
    """The name of its table in a case, and of its table in a result."""
    build: Callable[[Draft, OrderBook, Variables, Variables], Any]
    """Given the zonal prices and the steps, it reads its table and declares its conditions and its orders."""
    tabulate: Callable[[Any, Dispatch], Columns]
    """The result's table, from what `build` returned. It has an `id`, by which the rows are put in the case's order."""
    trades: Callable[[Case, Result], Trades] | None
    """For the surplus by zone and owner, from the tables alone. None if it trades through steps."""


def owner_names(case: Case) -> Texts:
    """Sorted. The first is the empty name, for the orders that have no owner."""
    return np.insert(sorted_names(*(case._arrays[table]["owner"] for table in ORDER_TABLES)), 0, "")


def status(ratio: Floats, surplus: Floats, excused: Mask | bool = False) -> Texts:
    """A rejected order that would have earned money is paradoxically rejected, unless it is `excused`."""
    missed = (surplus > _CENT) & ~np.asarray(excused)
    return np.select([ratio > 0, missed], ["accepted", "paradoxically rejected"], "rejected").astype(object)


def rounded(values: Floats) -> Floats:
    """Without rounding noise, and without the sign of zero."""
    return np.round(values, 9) + 0.0
