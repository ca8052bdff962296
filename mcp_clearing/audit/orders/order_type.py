"""All that the audit needs to know of one type of order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mcp_clearing.audit.findings import Findings
from mcp_clearing.audit.outcome import Outcome
from mcp_clearing.audit.result_table import ResultTable
from mcp_clearing.audit.support.system import Prices
from mcp_clearing.case import Case

View = TypeVar("View")


class Injections(NamedTuple):
    """An entry for each thing that trades in a zone, and each of the case's periods that it covers."""

    zone: np.ndarray
    period: np.ndarray
    power: np.ndarray
    """MW: positive for supply, and negative for demand."""


NO_INJECTIONS = Injections(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


class Trades(NamedTuple):
    """An entry for each part of an order that has one zone, one side and one owner: a step or a leg, say."""

    zone: np.ndarray
    supply: np.ndarray
    """True where the surplus is a producer's, and False where it is a consumer's."""
    sold: np.ndarray
    """MWh, negative for a purchase."""
    revenue: np.ndarray
    """EUR at the clearing prices, negative for a payment."""
    surplus: np.ndarray
    """EUR."""


@dataclass(frozen=True, kw_only=True)
class AuditedType(Generic[View]):
    """One type of order. Its view is an object of its own, which joins the case's orders to the result's rows.

    `read` and `view` are called for every case, and the rest only for a case that has such orders.
    """

    table: str
    """The name of its table, both in a case and in a result."""
    read: Callable[[Case, ResultTable], Any]
    """Line the result's table up with the case's. The table reports what does not fit."""
    view: Callable[[Outcome, Mapping[str, Any]], View]
    """From the outcome, whose `orders[table]` is what `read` gave, and the views of the types listed before it."""
    injections: Callable[[View], Injections]
    """What it adds to the zones' net positions."""
    welfare: Callable[[View], np.ndarray]
    """What each order adds to welfare, in EUR."""
    trades: Callable[[View], Trades]
    """Its energy, revenue and surplus."""
    owners: Callable[[View], np.ndarray]
    """The owner of each of its trades; "" for none."""
    check: Callable[[View, Findings], None]
    """Its rules."""
    support: Callable[[Prices, View], None]
    """Add the conditions on the shadow prices under which its schedule is its best one."""
    non_satellite_zones: Callable[[View], np.ndarray]
    """The zones, by number, that its orders keep from being satellites."""
    check_merit: Callable[[View, Findings], None] | None = None
    """The rule on which of its identical orders goes first, if it has one."""
