"""A result's tables with a row for each period, and the times of those periods."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.market.settings import times_after
from mcp_clearing.market.tables.problems import did_you_mean, listed
from mcp_clearing.result import Result

_WIDE = {
    "prices": ("zone", "price"),
    "flows": ("id", "flow"),
    "net_positions": ("zone", "net_position"),
    "price_ranges": ("zone", "lowest", "highest"),
    "surplus": ("zone", "consumer", "producer"),
}
"""For each table, the column whose names become columns, and then those with values."""
CENT = 0.005
"""In EUR/MWh. Prices that differ by less look the same."""


def wide(result: Result, table: str) -> pd.DataFrame:
    """What `Result.wide` returns."""
    name = "net_positions" if table == "positions" else table
    if name not in _WIDE:
        raise InputError(f"no wide form of {table!r}; choose from {', '.join(_WIDE)}{did_you_mean(table, _WIDE)}")
    key, *columns = _WIDE[name]
    parts = {column: by_period(getattr(result, name), key, column, period_count(result)) for column in columns}
    found = pd.concat(parts, axis=1) if len(parts) > 1 else parts[columns[0]]
    edges = period_edges(result)
    return found if edges is None else found.set_axis(edges[:-1].rename("time"))


def period_count(result: Result) -> int:
    return int(result.prices["period"].to_numpy().max(initial=0))


def period_edges(result: Result) -> pd.DatetimeIndex | None:
    """When each period starts, and the last one ends. Nothing without a `start`."""
    if not result.start or not result.period_minutes:
        return None
    return times_after(result.start, result.timezone, np.arange(period_count(result) + 1) * result.period_minutes)


def period_names(result: Result) -> list[str]:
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


def price_bounds(result: Result, prices: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of the range of each price in a `by_period` table. They are empty where it is determined."""
    ranges = result.price_ranges
    lowest = by_period(ranges, "zone", "lowest", len(prices)).reindex(columns=prices.columns).to_numpy()
    highest = by_period(ranges, "zone", "highest", len(prices)).reindex(columns=prices.columns).to_numpy()
    is_open = (highest - lowest > CENT) & prices.notna().to_numpy()
    return np.where(is_open, lowest, np.nan), np.where(is_open, highest, np.nan)


def chosen(wanted: str | Iterable[str], known: Iterable[str], noun: str) -> list[str]:
    """One name or several, all of which the result must have."""
    is_several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    names = [str(name) for name in wanted] if is_several else [str(wanted)]
    known = list(known)
    unknown = [name for name in names if name not in known]
    if unknown:
        hint = did_you_mean(unknown[0], known) or f"; it has {listed(known)}"
        raise InputError(f"the result has no {noun} {unknown[0]!r}{hint}")
    if not names:
        raise InputError(f"no {noun} was named")
    return list(dict.fromkeys(names))


def step_spans(result: Result) -> np.ndarray:
    """The length of each step's own period, in the result's periods."""
    if "period_minutes" not in result.steps or not result.period_minutes:
        return np.ones(len(result.steps), dtype=int)
    return np.maximum(result.steps["period_minutes"].to_numpy(dtype=int) // result.period_minutes, 1)
