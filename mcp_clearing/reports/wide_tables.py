"""A result's tables with a row for each period, and the times of those periods."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.market.settings import times_after
from mcp_clearing.market.tables.problems import did_you_mean, listed

# What this package and the plots read of a `Result`, which stands above them.


class Outcome(Protocol):
    @property
    def welfare(self) -> float: ...
    @property
    def synthetic(self) -> bool: ...
    @property
    def network(self) -> str: ...
    @property
    def period_minutes(self) -> int | None: ...
    @property
    def start(self) -> str | None: ...
    @property
    def timezone(self) -> str | None: ...
    @property
    def details(self) -> Mapping[str, pd.DataFrame]: ...
    @property
    def prices(self) -> pd.DataFrame: ...
    @property
    def pun_prices(self) -> pd.DataFrame: ...
    @property
    def steps(self) -> pd.DataFrame: ...
    @property
    def blocks(self) -> pd.DataFrame: ...
    @property
    def flexible(self) -> pd.DataFrame: ...
    @property
    def complex(self) -> pd.DataFrame: ...
    @property
    def flows(self) -> pd.DataFrame: ...
    @property
    def surplus(self) -> pd.DataFrame: ...
    @property
    def congestion_income(self) -> pd.DataFrame: ...
    @property
    def price_ranges(self) -> pd.DataFrame: ...
    @property
    def owners(self) -> pd.DataFrame: ...
    @property
    def shadow_prices(self) -> pd.DataFrame: ...


_WIDE = {
    "prices": ("zone", "price"),
    "flows": ("id", "flow"),
    "net_positions": ("zone", "net_position"),
    "price_ranges": ("zone", "lowest", "highest"),
    "surplus": ("zone", "consumer", "producer"),
}
CENT = 0.005
"""Prices that differ by less look the same."""


def period_count(result: Outcome) -> int:
    return int(result.prices["period"].to_numpy().max(initial=0))


def period_edges(result: Outcome) -> pd.DatetimeIndex | None:
    """When each period starts, and the last one ends. Nothing without a `start`."""
    if not result.start or not result.period_minutes:
        return None
    return times_after(result.start, result.timezone, np.arange(period_count(result) + 1) * result.period_minutes)


def period_names(result: Outcome) -> list[str]:
    """Each period in words that no other shares, even where the clock shows an hour twice."""
    edges = period_edges(result)
    if edges is None:
        return [f"period {period}" for period in range(1, period_count(result) + 1)]
    return list(map(time_name, edges[:-1]))


def time_name(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M %Z}".rstrip()


def by_period(table: pd.DataFrame, key: str, column: str, periods: int) -> pd.DataFrame:
    """A row for each period and a column for each name, empty where the table has no row."""
    place, names = pd.factorize(table[key])
    values = np.full((periods, len(names)), np.nan)
    period = table["period"].to_numpy(dtype=int)
    known = (period >= 1) & (period <= periods)
    values[period[known] - 1, place[known]] = table[column].to_numpy(dtype=float)[known]
    return pd.DataFrame(values, pd.RangeIndex(1, periods + 1, name="period"), pd.Index(names, name=key))


def wide(result: Outcome, table: str) -> pd.DataFrame:
    name = "net_positions" if table == "positions" else table
    if name not in _WIDE:
        raise InputError(f"no wide form of {table!r}; choose from {', '.join(_WIDE)}{did_you_mean(table, _WIDE)}")
    key, *columns = _WIDE[name]
    parts = {column: by_period(getattr(result, name), key, column, period_count(result)) for column in columns}
    found = pd.concat(parts, axis=1) if len(parts) > 1 else parts[columns[0]]
    edges = period_edges(result)
    return found if edges is None else found.set_axis(edges[:-1].rename("time"))


def price_bounds(result: Outcome, prices: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of the range of each price in a `by_period` table. They are empty where it is determined."""
    lowest, highest = (
        by_period(result.price_ranges, "zone", end, len(prices)).reindex(columns=prices.columns).to_numpy()
        for end in ("lowest", "highest")
    )
    is_open = (highest - lowest > CENT) & prices.notna().to_numpy()
    return np.where(is_open, lowest, np.nan), np.where(is_open, highest, np.nan)


def chosen(wanted: str | Iterable[str], known: Iterable[str], noun: str) -> list[str]:
    """One name or several, all of which the result must have."""
    names = (
        [str(name) for name in wanted]
        if isinstance(wanted, Iterable) and not isinstance(wanted, str)
        else [str(wanted)]
    )
    known = list(known)
    if unknown := [name for name in names if name not in known]:
        hint = did_you_mean(unknown[0], known) or f"; it has {listed(known)}"
        raise InputError(f"the result has no {noun} {unknown[0]!r}{hint}")
    if not names:
        raise InputError(f"no {noun} was named")
    return list(dict.fromkeys(names))


def step_spans(result: Outcome) -> np.ndarray:
    """The length of each step's own period, in the result's periods."""
    if "period_minutes" not in result.steps or not result.period_minutes:
        return np.ones(len(result.steps), dtype=int)
    return np.maximum(result.steps["period_minutes"].to_numpy(dtype=int) // result.period_minutes, 1)
