"""Warn of periods that may not be what their author meant: their length, their numbering, and empty ones."""

import numpy as np
import pandas as pd

from mcp_clearing.market.clock import times_after
from mcp_clearing.market.coverage import Coverage
from mcp_clearing.market.keys import first_rows
from mcp_clearing.market.schema import ALL_PERIODS
from mcp_clearing.market.settings import ASSUMED_MINUTES, SETTINGS_TABLE, Settings
from mcp_clearing.tables.problems import Problems, listed, shown
from mcp_clearing.tables.schema import Columns
from mcp_clearing.tables.values.times import changes_clock

_MINUTES_BY_PERIODS = {
    **{96 * days: 15 for days in range(2, 11)},
    **{hours * 60 // minutes: minutes for minutes in (5, 10, 15, 30) for hours in (23, 24, 25)},
}
"""The counts that make whole days of shorter periods, those with a clock change included."""
_KEYS = {
    "lines": ("id",),
    "branches": ("id",),
    "ptdf": ("branch", "zone"),
    "lta": ("from_zone", "to_zone"),
    "position_limits": ("zone",),
}


def doubt_periods(tables: dict[str, Columns], coverage: Coverage, settings: Settings, problems: Problems) -> None:
    periods = coverage.periods
    if settings.period_minutes is None and (minutes := _MINUTES_BY_PERIODS.get(periods)):
        problems.doubt(
            "steps",
            f"{periods} periods and no period_minutes, so each is taken to last {ASSUMED_MINUTES} minutes; "
            f"set period_minutes = {minutes} in the case's settings or, if they are hours, {ASSUMED_MINUTES}",
        )
    _doubt_clock(settings, periods, problems)
    for name, keys in _KEYS.items():
        _doubt_numbering(name, tables[name], keys, periods // coverage.spans[name], problems)
    _doubt_empty_periods(coverage, problems)


def _doubt_clock(settings: Settings, periods: int, problems: Problems) -> None:
    """A case that starts at midnight and ends an hour from it has probably the wrong day's number of periods."""
    if not settings.start or not settings.timezone:
        if settings.timezone:
            problems.doubt(SETTINGS_TABLE, 'timezone has no effect without a start, such as start = "2025-03-30"')
        elif (
            settings.start
            and not (first := pd.Timestamp(settings.start)).tz
            and changes_clock(first)
            and first.hour < 3
        ):
            advice = 'set the timezone, such as "Europe/Berlin" or "UTC"'
            problems.doubt(SETTINGS_TABLE, f"Europe's clocks change on {first:%Y-%m-%d}, which times ignore; {advice}")
        return
    minutes = settings.period_minutes or ASSUMED_MINUTES
    first, end = times_after(settings.start, settings.timezone, np.array([0, periods * minutes]))
    midnight = (end.tz_localize(None) + pd.Timedelta(hours=12)).normalize()
    midnight = midnight.tz_localize(settings.timezone, ambiguous=True, nonexistent="shift_forward")
    if first.hour == first.minute == 0 and midnight > first and 0 < abs((end - midnight).total_seconds()) <= 7200:
        changes = midnight.utcoffset() != first.utcoffset()
        if changes or abs((end - midnight).total_seconds()) == 3600:
            problems.doubt(
                SETTINGS_TABLE,
                f"the case has {periods} periods, but the clock {'changes' if changes else 'does not change'} in "
                f"{settings.timezone} after {first:%Y-%m-%d %H:%M}, so that "
                f"{(midnight - first).total_seconds() / 60 / minutes:g} reach to midnight; "
                f"the last one ends at {end:%Y-%m-%d %H:%M}",
            )


def _doubt_numbering(name: str, table: Columns, keys: tuple[str, ...], periods: np.ndarray, problems: Problems) -> None:
    """A row for all periods with a few exceptions is as intended. Rows from 0 to one short of the end are not."""
    period = table["period"]
    is_general = period == ALL_PERIODS
    if is_general.all() or not is_general.any():
        return
    key = first_rows(*(table[column] for column in keys))
    own_rows, has_last = np.bincount(key, ~is_general)[key], np.bincount(key, period == periods)[key] > 0
    shifted = is_general & np.where(has_last, own_rows == periods, (own_rows > 0) & (2 * own_rows >= periods - 1))
    if not shifted.any() and np.array_equal(np.unique(period), np.arange(periods.max())):
        shifted = is_general  # Each period's rows have ids of their own.
    if shifted.any():
        doubt = (
            f"{listed(dict.fromkeys(table[keys[0]][shifted]))}: period 0 stands among rows for single periods, but "
            "periods count from 1, and 0 means every period without a row of its own; if these count from 0, "
            "add 1 to each, and if not, leave the cell empty in place of 0"
        )
        problems.doubt(name, doubt)
        if name not in problems.with_period_0:
            # Noted but not shown, so that a copy of the case, whose tables have 0 for empty, stays silent too.
            problems.already_told.add(doubt)


def _doubt_empty_periods(coverage: Coverage, problems: Problems) -> None:
    is_empty = coverage.priced.sum(axis=0) == 0
    if is_empty.any():
        problems.doubt(
            "steps",
            f"no orders in {_periods(is_empty)}, where prices mean nothing and are left out of statistics; "
            "add the missing orders, or number the periods from 1 without gaps",
        )
    # A zone that only ends lines has no orders to miss.
    gaps = ~coverage.priced & ~is_empty & (coverage.trades | ~coverage.is_linked)[:, None]
    if len(zones := np.flatnonzero(gaps.any(axis=1))):
        places = listed(f"{shown(coverage.zones[zone])} ({_periods(gaps[zone])})" for zone in zones)
        problems.doubt(
            "steps",
            f"no orders in zone {places} or in any that it can trade with, so those prices are left out of statistics; "
            "check for missing rows, and for a zone spelt in two ways",
        )


def _periods(chosen: np.ndarray) -> str:
    """Such as `periods 2, 5-9`."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    runs = (str(last) if last == before + 1 else f"{before + 1}-{last}" for before, last in edges)
    return f"period{'s' * int(chosen.sum() > 1)} {listed(runs)}"
