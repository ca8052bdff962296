"""A result as arrays in its case's order, and the helpers on such arrays.

Periods count from 0 here, and matrices are name by period.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.audit import spans
from mcp_clearing.audit.tolerances import PRICE
from mcp_clearing.case import Case
from mcp_clearing.market.tables.arrays import TEXT, ArrayTable, CodedText
from mcp_clearing.result import Result


@dataclass(frozen=True)
class Outcome:
    """The tables that define a result, lined up with its case."""

    case: Case
    result: Result
    zones: pd.Index
    price: np.ndarray
    position: np.ndarray
    pun_price: np.ndarray
    """NaN in a period without PUN bids."""
    orders: Mapping[str, Any]
    """By the name of its table, what each order type has read from the result."""
    line_flow: np.ndarray
    branch_flow: np.ndarray
    """NaN throughout if the result leaves the branches out."""
    exchanges: tuple[np.ndarray, ...]
    """From zone, to zone, period, MW."""
    curtailment: tuple[np.ndarray, ...]
    """Side (0 demand, 1 supply), zone, period, MW offered, MW curtailed."""
    lta: tuple[np.ndarray, ...] | None
    """From zone, to zone, period, MW, and then the weights by zone and period. None if the result has none."""

    @cached_property
    def zone_span(self) -> np.ndarray:
        """How many of the case's periods make one of each zone's."""
        return self.case._spans("zones")

    @cached_property
    def border_span(self) -> np.ndarray:
        return self.case._spans("borders")

    @cached_property
    def price_min(self) -> np.ndarray:
        return numbers(self.case._arrays["zones"], "price_min")

    @cached_property
    def price_max(self) -> np.ndarray:
        return numbers(self.case._arrays["zones"], "price_max")

    @cached_property
    def shadow_low(self) -> np.ndarray:
        """The least that energy may be worth: a price at its floor stands for any value below it."""
        return np.where(self.price <= self.price_min[:, None] + PRICE, -np.inf, self.price)

    @cached_property
    def shadow_high(self) -> np.ndarray:
        """The most that energy may be worth: a price at its cap stands for any value above it."""
        return np.where(self.price >= self.price_max[:, None] - PRICE, np.inf, self.price)

    @cached_property
    def borders(self) -> tuple[np.ndarray, np.ndarray]:
        table = self.case._arrays["borders"]
        return self.zone_of(table, "from_zone"), self.zone_of(table, "to_zone")

    @cached_property
    def bordered(self) -> np.ndarray:
        """The zones of the flow-based regions."""
        return np.bincount(np.concatenate(self.borders), minlength=len(self.zones)) > 0

    @cached_property
    def lists_exchanges(self) -> bool:
        """False where the result leaves them out, and may: their routes and their timing do not matter."""
        coarse = (self.border_span > 1).any() or (self.zone_span[self.bordered] > 1).any()
        needed = self.result.network == "intuitive" or coarse or not self.bordered.any()
        return bool(needed or len(self.exchanges[0]))

    @cached_property
    def net_exchanges(self) -> np.ndarray:
        source, sink, period, quantity = self.exchanges
        return self.by_zone(source, period, quantity) - self.by_zone(sink, period, quantity)

    @cached_property
    def along_borders(self) -> np.ndarray:
        """The net exchange from each border's first zone to its second, by period."""
        forward, backward = np.split(self.directed_exchanges()[2], 2)
        return forward - backward

    @cached_property
    def island(self) -> np.ndarray:
        """A number for each set of zones that borders join."""
        one, other = self.borders
        return self.islands(one, other)

    def islands(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """A number for each set of zones that these links join."""
        if not len(one):
            return np.arange(len(self.zones))
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        links = coo_array((np.ones(len(one)), (one, other)), shape=(len(self.zones),) * 2)
        return connected_components(links, directed=False)[1].astype(np.intp)

    def directed_exchanges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sender, receiver and MW by period, for both directions of each border."""
        sender = np.concatenate(self.borders)
        receiver = np.concatenate(self.borders[::-1])
        source, sink, period, quantity = self.exchanges
        row = pd.Index(sender * len(self.zones) + receiver).get_indexer(pd.Index(source * len(self.zones) + sink))
        known = row >= 0
        sent = add_up(row[known], period[known], quantity[known], (len(sender), self.case.periods))
        return sender, receiver, sent

    def zone_of(self, table: ArrayTable | pd.DataFrame, column: str = "zone") -> np.ndarray:
        return locate(self.zones, table[column])

    def by_zone(self, zone: np.ndarray, period: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add values up by zone and period."""
        return add_up(zone, period, values, self.price.shape)


def numbers(table: ArrayTable | pd.DataFrame, column: str) -> np.ndarray:
    return np.asarray(table[column], dtype=float)


def signs(table: ArrayTable) -> np.ndarray:
    """+1 for supply and -1 for demand: what one MW adds to the net position."""
    return np.where(table["side"].matches("supply"), 1.0, -1.0)


def ids_of(table: ArrayTable, column: str = "id") -> pd.Index:
    """The distinct ids, in order of first appearance."""
    return pd.Index(table[column].distinct, dtype=TEXT)


def locate(known: pd.Index, names: CodedText | pd.Series) -> np.ndarray:
    """The position of each name among the known ones; -1 if it is not there."""
    if not len(known) or not len(names):
        return np.full(len(names), -1)
    codes, distinct = names.factorize()
    position = dict(zip(known.to_numpy(), range(len(known)), strict=True))
    return np.append([position.get(name, -1) for name in np.asarray(distinct)], -1).astype(int)[codes]


def first_rows(owner: np.ndarray) -> np.ndarray:
    """The first row of each owner 0, 1, 2, ..."""
    return np.unique(owner, return_index=True)[1]


def sums(owner: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(owner, values, minlength=size).astype(float, copy=False)


def largest(owner: np.ndarray, values: np.ndarray, size: int, initial: float = -np.inf) -> np.ndarray:
    most = np.full(size, initial)
    np.maximum.at(most, owner, values)
    return most


def add_up(row: np.ndarray, column: np.ndarray, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return sums(row * shape[1] + column, values, shape[0] * shape[1]).reshape(shape)


def joined(parts: Iterable[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """The first arrays of all parts end to end, then the second arrays, and so on."""
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def rows_in_force(
    table: ArrayTable, owner: np.ndarray, shape: tuple[int, ...], span: np.ndarray | None = None
) -> np.ndarray:
    """Which row of a table applies to each id and period; -1 for none. A period's own row beats period 0.

    With a `span` for each id, the table counts in periods that long.
    """
    period = table["period"]
    rows = np.full(shape, -1)
    general = np.flatnonzero(period == 0)
    own = np.flatnonzero(period > 0)
    rows[owner[general]] = general[:, None]
    rows[owner[own], (period[own] - 1) * (1 if span is None else span[owner[own]])] = own
    return rows if span is None else spans.repeated(rows, span)


def in_force(table: ArrayTable, column: str, rows: np.ndarray, absent: float) -> np.ndarray:
    return np.append(numbers(table, column), absent)[rows]
