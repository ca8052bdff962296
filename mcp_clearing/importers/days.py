"""Delivery days, which run from midnight to midnight Central European time in every coupled market."""

import datetime
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.tables.problems import listed, shown

MARKET_TIME = "Europe/Brussels"


def midnight(date: datetime.date) -> pd.Timestamp:
    return pd.Timestamp(date).tz_localize(MARKET_TIME)


def hours_in(date: datetime.date) -> int:
    """23 or 25 on the days when the clocks change."""
    return (midnight(date + datetime.timedelta(days=1)) - midnight(date)) // pd.Timedelta(hours=1)


def clock_settings(date: datetime.date | None, timezone: str = MARKET_TIME) -> dict[str, Any]:
    """The `start` and `timezone` of a case of that day."""
    return {"start": midnight(date).tz_convert(timezone).isoformat(), "timezone": timezone} if date else {}


def parse_date(text: str) -> datetime.date | None:
    """A date as European exchanges write it, day first, or in ISO order."""
    match = re.match(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4})|(\d{4})[/-]?(\d\d)[/-]?(\d\d)", text)
    with suppress(ValueError):
        if match:
            date = datetime.date(*map(int, match.group(3, 2, 1) if match[1] else match.group(4, 5, 6)))
            return date if 1998 <= date.year < 2200 else None
    return None


def date_in_name(path: Path) -> datetime.date | None:
    match = re.search(r"(?<!\d)(\d{8}|\d{4}-\d\d-\d\d)(?!\d)", path.name)
    return parse_date(match[1]) if match else None


def agreed_date(dates: Mapping[str, datetime.date | None]) -> datetime.date | None:
    known = {file: date for file, date in dates.items() if date}
    if len(set(known.values())) > 1:
        raise InputError("the files are of different days: " + ", ".join(f"{f} of {d}" for f, d in known.items()))
    return next(iter(known.values()), None)


def only_date(texts: Iterable[str], label: str) -> datetime.date:
    """The one day that a column of dates names."""
    dates = {text: parse_date(text) for text in set(texts)}
    if unread := sorted(text for text, date in dates.items() if date is None):
        raise InputError(f"{label}: {shown(unread[0])} is not a date like 21/06/2025 or 2025-06-21")
    days = sorted(set(filter(None, dates.values())))
    if len(days) != 1:
        raise InputError(f"{label}: expected the rows of one day, but found {listed(days) or 'none'}")
    return days[0]
