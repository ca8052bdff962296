"""Read a column of times as instants, right across clock changes."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mcp_clearing.tables.cells import distinct_texts
from mcp_clearing.tables.problems import Problems, shown
from mcp_clearing.tables.values.stamps import Stamp, parse_stamp

_HEADER_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cet", "cest", "cet/cest", "mez", "mez/mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest", "eet/eest"), "Europe/Athens"),
    **dict.fromkeys(("wet", "west", "wet/west"), "Europe/Lisbon"),
}
_MINUTE, _HOUR = np.timedelta64(1, "m"), np.timedelta64(60, "m")
_EXAMPLES = "such as 2025-03-30 14:00 or 30.03.2025 14:00, with the day before the month and midnight as 00:00"


@dataclass(frozen=True)
class Times:
    starts: pd.DatetimeIndex
    """NaT for an empty or faulty cell. In the given time zone, else at the first stated offset, else without one."""
    minutes: np.ndarray
    """The length of each range, and 0 for a single time."""


def zone_in_header(remark: str) -> str | None:
    """The time zone that the brackets of a header such as `MTU (CET/CEST)` name."""
    return _HEADER_ZONES.get(remark.casefold().replace(" ", ""))


def changes_clock(day: date) -> bool:
    """Whether Europe's clocks change on that day: the last Sunday of March or October."""
    return day.month in (3, 10) and day.day > 24 and day.weekday() == 6


def read_times(
    table: str, cells: np.ndarray, problems: Problems, *, zone: str | None = None, series: np.ndarray | None = None
) -> Times:
    """Times that state no offset are local to `zone`. Faults go to `problems`, by row.

    Rows with one value in `series` run through time together, such as one zone's prices, so that their order
    tells the two passes of a repeated hour apart.
    """
    codes, texts = distinct_texts(cells)
    stamps = [parse_stamp(text) for text in texts]

    def by_row(value: Callable[[Stamp], object], dtype: object) -> np.ndarray:
        return np.array([value(stamp) if stamp else None for stamp in stamps], dtype=dtype)[codes]  # type: ignore[call-overload]

    def refuse(wrong: np.ndarray, cause: str) -> None:
        problems.cells(table, wrong, lambda i: f"{shown(texts[codes[i]])} {cause}")

    clock = by_row(lambda stamp: stamp.clock if stamp.has_day else None, "datetime64[ns]")
    offset, repeat = by_row(lambda stamp: stamp.offset, float), by_row(lambda stamp: stamp.repeat, object)
    refuse(np.isnat(clock) & np.array([text != "" for text in texts])[codes], f"is not a date and time {_EXAMPLES}")
    is_local = ~np.isnat(clock) & np.isnan(offset)
    instant = clock - np.nan_to_num(offset).astype(int) * _MINUTE
    shown_in: tzinfo | None = ZoneInfo(zone) if zone else None
    if zone:
        first, second = (_instants(clock, zone, is_first) for is_first in (True, False))
        refuse(is_local & np.isnat(first), f"does not exist in {zone}, where the clock skips that hour")
        unsure = is_local & (first < second) & (repeat == "")
        passes = _passes(clock, unsure, is_local & (first == second), series, table, problems)
        advice = "add its offset from UTC, or write 02A:00 for the first and 02B:00 for the second"
        refuse(
            unsure & (passes == 0), f"occurs twice in {zone}, and the order of the rows does not tell which; {advice}"
        )
        instant = np.where(is_local, np.where((passes == 2) | (repeat == "b"), second, first), instant)
    elif not np.isnan(offset).all():
        refuse(is_local, "has no offset from UTC, though other rows have; add it, or set the timezone")
        shown_in = timezone(timedelta(minutes=offset[~np.isnan(offset)][np.argsort(instant[~np.isnan(offset)])[0]]))
    else:
        refuse(
            _past_a_change(clock), 'may lie beyond a clock change; set the timezone, such as "Europe/Berlin" or "UTC"'
        )
    starts = pd.DatetimeIndex(instant)
    starts = starts.tz_localize("UTC").tz_convert(shown_in) if shown_in else starts
    minutes = np.nan_to_num(by_row(range_minutes, float)).astype(np.int64)
    is_range = by_row(lambda stamp: stamp.end is not None, bool)
    if zone:
        minutes = np.where(is_range & ~by_row(_has_both_offsets, bool), _elapsed(starts, minutes), minutes)
    refuse((minutes <= 0) & is_range, "does not end after it starts")
    return Times(starts, np.maximum(minutes, 0))


def range_minutes(stamp: Stamp) -> int:
    """By the clock, unless both ends state their offset."""
    if not (end := stamp.end):
        return 0
    minutes = int((end.clock - stamp.clock).total_seconds()) // 60
    if not end.has_day:
        minutes = (minutes + 60) % 1440 - 60  # An end just before the start is the clock going back.
        minutes += 1440 * (minutes <= 0 and end.clock.hour == 0)
    return minutes + ((stamp.offset or 0) - (end.offset or 0)) * _has_both_offsets(stamp)


def _has_both_offsets(stamp: Stamp) -> bool:
    return stamp.offset is not None and stamp.end is not None and stamp.end.offset is not None


def _elapsed(starts: pd.DatetimeIndex, minutes: np.ndarray) -> np.ndarray:
    """A range that ends as the clock changes may give that end in the new time: 01:00 - 03:00, or 02:45 - 02:00."""
    target = starts.tz_localize(None).to_numpy() + minutes * _MINUTE
    elapsed = minutes
    for change, may_apply in ((60, (minutes <= 0) | (minutes > 60)), (-60, minutes > 60)):
        end = (starts + pd.to_timedelta(minutes + change, unit="min")).tz_localize(None).to_numpy()
        elapsed = np.where((end == target) & may_apply, minutes + change, elapsed)
    return elapsed


def _instants(clock: np.ndarray, zone: str, is_first: bool) -> np.ndarray:
    local = pd.DatetimeIndex(clock).tz_localize(zone, ambiguous=np.full(len(clock), is_first), nonexistent="NaT")
    return local.tz_convert(None).to_numpy()


def _past_a_change(clock: np.ndarray) -> np.ndarray:
    """The first row after a night of clock change that the times reach into, if there is one."""
    known = clock[~np.isnat(clock)]
    for day in np.unique(known.astype("datetime64[D]")):
        if changes_clock(day.item()) and known.min() < day + 3 * _HOUR <= known.max():
            return np.arange(len(clock)) == np.argmax(clock >= day + 3 * _HOUR)
    return np.zeros(len(clock), dtype=bool)


def _passes(
    clock: np.ndarray, unsure: np.ndarray, sure: np.ndarray, series: np.ndarray | None, table: str, problems: Problems
) -> np.ndarray:
    """1 or 2 for a row in the first or second pass of a repeated hour, and 0 where nothing tells."""
    passes = np.zeros(len(clock), dtype=int)
    if not unsure.any():
        return passes
    group = np.zeros(len(clock), dtype=int) if series is None else pd.factorize(series)[0]
    members = pd.Series(group).groupby(group).indices
    is_halved = False
    for rows in (members[key] for key in np.unique(group[unsure])):
        moves = np.diff(clock[rows[sure[rows]]]).astype(np.int64)
        rows = rows[::-1] if (moves < 0).sum() > (moves > 0).sum() else rows
        # Where time starts again, as for each unit in turn, so does the count.
        latest = pd.Series(np.where(sure[rows], clock[rows], np.datetime64("NaT"))).ffill().to_numpy()
        for run in np.split(rows, 1 + np.flatnonzero(latest[1:] < latest[:-1])):
            usual = np.unique(np.unique(clock[run[sure[run]]], return_counts=True)[1])
            days = clock[run].astype("datetime64[D]")
            for day in np.unique(days[unsure[run]]):
                night = run[unsure[run] & (days == day)]
                passes[night], by_count = _split(clock[night], usual)
                is_halved |= by_count
    if is_halved:
        problems.doubt(
            table,
            "the hour that the clock repeats has twice the usual rows, so the first half is taken for its first pass; "
            "to be sure, add the offsets from UTC",
        )
    return passes


def _split(clock: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray | int, bool]:
    """The passes of one series' rows in a repeated hour, and whether they rest on no more than a count."""
    back = np.flatnonzero(clock[1:] < clock[:-1])
    if len(back) == 1:
        return 1 + (np.arange(len(clock)) > back[0]), False
    counts = np.unique(clock, return_counts=True)[1]
    if len(usual) == 1 and (counts == 2 * usual[0]).all():
        return 1 + (pd.Series(clock).groupby(clock).cumcount().to_numpy() >= usual[0]), bool(usual[0] > 1)
    return 0, False
