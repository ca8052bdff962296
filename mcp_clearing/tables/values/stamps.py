"""Read one time, or one range of times, in the spellings that are usual in Europe. The day precedes the month."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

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
        start, end = _single(text[: between.start()].strip()), _single(text[between.end() :].strip(), is_end=True)
        if start and end:
            return replace(start, end=end, may_be_american=False)
    return None


def _single(text: str, *, is_end: bool = False) -> Stamp | None:
    if not text or not (found := _STAMP.fullmatch(text)):
        return None
    hour, minute, second = int(found["hour"] or 0), int(found["minute"] or 0), float(found["second"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    # A spreadsheet's times are fractions of a day, and can miss the minute by a hair.
    if minute > 59 or hour * 60 + minute > 1439 + is_end or not (second < 1 or 59 < second < 60):
        return None
    zone = found["zone"] or ""
    if zone and zone not in ZONE_OFFSETS and zone not in ("cet/cest", "eet/eest", "wet/west"):
        return None
    offset = ZONE_OFFSETS.get(zone)
    if found["sign"]:
        offset = int(f"{found['sign']}1") * (60 * int(found["ahead"]) + int(found["part"] or 0))
    if (day := _day(found)) is None or abs(offset or 0) >= 1440:
        return None
    return Stamp(
        day + timedelta(hours=hour, minutes=minute + (second > 59)),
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
            day = datetime(int(found["y"]) + 2000 * (len(found["y"]) == 2), month, int(found["d"]))
        else:
            return NO_DAY
    except ValueError:
        return None
    return day if 1970 <= day.year < 2200 else None
