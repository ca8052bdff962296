"""Read times, ranges of times and period labels, right across clock changes.

Times have the spellings that are usual in Europe, so the day precedes the month. Labels are the exchanges': `H01`,
`H1Q1`, `Q01`, and `3A` and `3B` for the hour that the clock repeats.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mcp_clearing.market.tables.cells import distinct_texts
from mcp_clearing.market.tables.problems import Problems, shown

ZONE_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 60, "bst": 60}
ZONE_OFFSETS |= {"cet": 60, "mez": 60, "cest": 120, "mesz": 120, "eet": 120, "eest": 180}
NO_DAY = datetime(2001, 1, 1)
"""Stands for the day of a time that names none."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
    r"|(?P<d>\d\d?)(?P<mark>[-/. ])(?P<m>\d\d?|[a-z]{3,9})(?P=mark)(?P<y>\d{4}|\d\d)"
)
_TIME = r"(?P<hour>\d\d?)(?P<early>[ab])?[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?(?: ?(?P<half>[ap]m))?"
_REPEAT = r"(?: ?\(?(?P<late>[ab])\)?)?"
_ZONE = r"(?: ?[(\[]?(?P<zone>[a-z/]{1,9})?(?:(?P<sign>[+-])(?P<ahead>\d\d?)(?::?(?P<part>\d\d))?)?[)\]]?)"
_STAMP = re.compile(rf"(?:{_DAY})?(?:(?:^|t|,? ){_TIME}{_REPEAT}{_ZONE})?", re.ASCII)
_HOURS = re.compile(r"([^:]* |)(\d\d)([ab]?) ?- ?(\d\d)([ab]?)", re.ASCII)
_BETWEEN = re.compile(r" - | to |-|/")
_HOUR_LABEL = re.compile(r"(h|hr|he|hour)?[ _-]?([0-9]{1,2}) ?([ab])?(?:[ _-]?q([1-4])([ab])?)?")
_QUARTER = re.compile(r"(?:q|qh|quarter)[ _-]?([0-9]{1,3})")
_HEADER_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cet", "cest", "cet/cest", "mez", "mez/mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest", "eet/eest"), "Europe/Athens"),
    **dict.fromkeys(("wet", "west", "wet/west"), "Europe/Lisbon"),
}
_DAY_MINUTES = 24 * 60
_MINUTE = np.timedelta64(1, "m")
_HOUR = np.timedelta64(60, "m")
_EXAMPLES = "such as 2025-03-30 14:00 or 30.03.2025 14:00, with the day before the month and midnight as 00:00"


@dataclass(frozen=True)
class Stamp:
    clock: datetime
    """What the clock showed."""
    has_day: bool
    offset: int | None = None
    """Minutes ahead of UTC, where stated."""
    repeat: str = ""
    """`a` or `b`, where the text tells which pass of a repeated hour it means."""
    may_be_american: bool = False
    """Whether it would be another date with the month first."""
    end: "Stamp | None" = None


@dataclass(frozen=True)
class Times:
    starts: pd.DatetimeIndex
    """NaT for an empty or faulty cell. In the given time zone, else at the first stated offset, else without one."""
    minutes: np.ndarray
    """The length of each range, and 0 for a single time."""


@dataclass(frozen=True)
class Label:
    number: int
    """Of the hour or quarter, from 1. The two passes of a repeated hour have the same."""
    minutes: int
    repeat: str = ""
    """`a` or `b` in a repeated hour."""
    hour: int = 0
    """The hour that the label names, if any."""

    def period(self, repeated_hour: int | None = None) -> int:
        """The period in the label's own length, on a day on which that hour occurs twice."""
        is_later = repeated_hour is not None and (self.hour > repeated_hour or self.repeat == "b")
        return self.number + 60 // self.minutes if is_later else self.number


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
    offset = by_row(lambda stamp: stamp.offset, float)
    repeat = by_row(lambda stamp: stamp.repeat, object)
    refuse(np.isnat(clock) & np.array([text != "" for text in texts])[codes], f"is not a date and time {_EXAMPLES}")
    is_local = ~np.isnat(clock) & np.isnan(offset)
    instant = clock - np.nan_to_num(offset).astype(int) * _MINUTE
    shown_in: tzinfo | None = ZoneInfo(zone) if zone else None
    if zone:
        first = _instants(clock, zone, True)
        second = _instants(clock, zone, False)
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
        has_offset = ~np.isnan(offset)
        earliest = np.argsort(instant[has_offset])[0]
        shown_in = timezone(timedelta(minutes=offset[has_offset][earliest]))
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


def parse_stamp(text: str) -> Stamp | None:
    """`2025-10-26T02:00+01:00`, `26.10.2025 2B:00`, `26/10/2025 02:00 - 26/10/2025 03:00 (CET)`, `02:00` or `02-03`."""
    if len(text) > 100:
        return None
    text = " ".join(text.lower().replace("\u2013", "-").split())
    if hours := _HOURS.fullmatch(text):
        text = f"{hours[1]}{hours[2]}{hours[3] or hours[5]}:00 - {hours[4]}:00"
    single = _single(text)
    # Europe is not behind UTC by more than an hour, so 02:00-03:00 is a range, unless ISO's T or seconds say otherwise.
    if single and ((single.offset or 0) >= 0 or re.search(r"\dt\d|:\d\d:\d\d", text)):
        return single
    for between in _BETWEEN.finditer(text):
        start = _single(text[: between.start()].strip())
        end = _single(text[between.end() :].strip(), is_end=True)
        if start and end:
            return replace(start, end=end, may_be_american=False)
    return None


def parse_label(text: str) -> Label | None:
    """A bare number is no label, as it does not tell its length."""
    text = text.strip().lower()
    if match := _QUARTER.fullmatch(text):
        return Label(int(match[1]), 15)
    match = _HOUR_LABEL.fullmatch(text)
    if not match or not any(match.group(1, 3, 4)):
        return None
    hour = int(match[2])
    repeat = match[3] or match[5] or ""
    if match[4]:
        return Label(4 * (hour - 1) + int(match[4]), 15, repeat, hour)
    return Label(hour, 60, repeat, hour)


def zone_in_header(remark: str) -> str | None:
    """The time zone that the brackets of a header such as `MTU (CET/CEST)` name."""
    return _HEADER_ZONES.get(remark.casefold().replace(" ", ""))


def changes_clock(day: date) -> bool:
    """Whether Europe's clocks change on that day: the last Sunday of March or October."""
    return day.month in (3, 10) and day.day > 24 and day.weekday() == 6


def _single(text: str, *, is_end: bool = False) -> Stamp | None:
    found = _STAMP.fullmatch(text)
    if not text or not found:
        return None
    hour = int(found["hour"] or 0)
    minute = int(found["minute"] or 0)
    second = float(found["second"] or 0)
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    # A spreadsheet's times are fractions of a day, and can miss the minute by a rounding error.
    is_on_the_minute = second < 1 or 59 < second < 60
    latest = _DAY_MINUTES if is_end else _DAY_MINUTES - 1
    if minute > 59 or hour * 60 + minute > latest or not is_on_the_minute:
        return None
    zone = found["zone"] or ""
    if zone and zone not in ZONE_OFFSETS and zone not in ("cet/cest", "eet/eest", "wet/west"):
        return None
    offset = ZONE_OFFSETS.get(zone)
    if found["sign"]:
        offset = int(f"{found['sign']}1") * (60 * int(found["ahead"]) + int(found["part"] or 0))
    day = _day(found)
    if day is None or abs(offset or 0) >= _DAY_MINUTES:
        return None
    if second > 59:
        minute += 1
    return Stamp(
        day + timedelta(hours=hour, minutes=minute),
        has_day=bool(found["day"] or found["d"]),
        offset=offset,
        repeat=found["early"] or found["late"] or "",
        may_be_american=found["mark"] == "/" and found["m"].isdecimal() and day.month != day.day <= 12,
    )


def _day(found: re.Match[str]) -> datetime | None:
    try:
        if found["day"]:
            day = datetime(int(found["year"]), int(found["month"]), int(found["day"]))
        elif found["d"]:
            month = int(found["m"]) if found["m"].isdecimal() else _MONTHS.index(found["m"][:3]) + 1
            century = 2000 if len(found["y"]) == 2 else 0
            day = datetime(century + int(found["y"]), month, int(found["d"]))
        else:
            return NO_DAY
    except ValueError:
        return None
    return day if 1970 <= day.year < 2200 else None


def range_minutes(stamp: Stamp) -> int:
    """By the clock, unless both ends state their offset."""
    end = stamp.end
    if not end:
        return 0
    minutes = int((end.clock - stamp.clock).total_seconds()) // 60
    if not end.has_day:
        minutes = (minutes + 60) % _DAY_MINUTES - 60  # An end just before the start is the clock going back.
        if minutes <= 0 and end.clock.hour == 0:
            minutes += _DAY_MINUTES
    if _has_both_offsets(stamp):
        minutes += (stamp.offset or 0) - (end.offset or 0)
    return minutes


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
            rows_per_time = np.unique(clock[run[sure[run]]], return_counts=True)[1]
            usual = np.unique(rows_per_time)
            days = clock[run].astype("datetime64[D]")
            for day in np.unique(days[unsure[run]]):
                night = run[unsure[run] & (days == day)]
                passes[night], by_count = _split(clock[night], usual)
                is_halved |= by_count
    if is_halved:
        problems.add_warning(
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
