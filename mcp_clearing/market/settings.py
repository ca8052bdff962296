"""The settings of a case, which `case.toml` holds, and the real times at which they make its periods start.

Periods are equally long, so a day with a clock change has fewer or more of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime, timedelta, timezone
from typing import Any, cast
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mcp_clearing.market.schema import DAY_MINUTES, MAX_PERIODS
from mcp_clearing.market.tables.arrays import Column
from mcp_clearing.market.tables.cells import CellReader
from mcp_clearing.market.tables.problems import Origin, Problems, shown
from mcp_clearing.market.tables.times import parse_stamp

NETWORKS = ("intuitive", "plain", "n-1")
RULES = ("paper", "euphemia")
SETTINGS_TABLE = "case"
ASSUMED_MINUTES = 60


@dataclass(frozen=True)
class Settings:
    """`periods` is None where the tables decide it, and `period_minutes` where it is not stated."""

    name: str = "case"
    periods: int | None = None
    period_minutes: int | None = None
    price_min: float = -500.0
    price_max: float = 4000.0
    network: str = "intuitive"
    synthetic: bool = False
    rules: str = "paper"
    base_mva: float = 100.0
    start: str | None = None
    timezone: str | None = None


SETTING_NAMES = tuple(field.name for field in fields(Settings))
ADDED_SETTINGS = ("rules", "base_mva", "start", "timezone")
"""The additions to format 1."""
_COLUMNS = (
    Column("name", "text", ""),
    Column("periods", "whole", np.nan, low=1, high=MAX_PERIODS),
    Column("period_minutes", "whole", np.nan, low=1, high=DAY_MINUTES),
    Column("price_min", "number", np.nan),
    Column("price_max", "number", np.nan),
    Column("network", "choice", "", choices=NETWORKS),
    Column("synthetic", "flag", False),
    Column("rules", "choice", "", choices=RULES),
    Column("base_mva", "number", np.nan, low=0.001),
    Column("start", "text", ""),
    Column("timezone", "text", ""),
)


def read_settings(given: Mapping[str, Any], problems: Problems) -> Settings:
    """Check the settings by the rules for cells. One that is empty or faulty takes its default."""
    own = Problems()
    own.origins[SETTINGS_TABLE] = Origin("", decimal=given.get("decimal"))
    cells = {column.name: np.fromiter([given.get(column.name)], dtype=object) for column in _COLUMNS}
    reader = CellReader(SETTINGS_TABLE, cells, ["price_min", "price_max"], own)
    values: dict[str, Any] = {}
    for column in _COLUMNS:
        faults = len(own.errors)
        (value,) = reader.read(column).tolist()
        is_empty = value == "" or pd.isna(value)
        if len(own.errors) == faults and not is_empty:
            values[column.name] = int(value) if column.kind == "whole" else value
    _check_clock(values, own)
    for error in own.errors:
        problems.add(SETTINGS_TABLE, error.removeprefix(", row 1").removeprefix(": "))
        problems.incomplete.add(SETTINGS_TABLE)
    settings = Settings(**values)
    if settings.price_min >= settings.price_max and not own.errors:
        limits = f"price_min {settings.price_min:g} must be below price_max {settings.price_max:g}"
        problems.add(SETTINGS_TABLE, limits)
        problems.incomplete.add(SETTINGS_TABLE)
    return settings


def first_start(start: str, timezone: str | None) -> pd.Timestamp:
    """A start without an offset is local time: where the clock shows it twice the first, where never NaT."""
    first = pd.Timestamp(start)
    if not timezone:
        return first
    if first.tzinfo:
        return first.tz_convert(timezone)
    return cast(pd.Timestamp, first.tz_localize(timezone, ambiguous=True, nonexistent="NaT"))


def times_after(start: str, timezone: str | None, minutes: np.ndarray) -> pd.DatetimeIndex:
    """The times at so many elapsed minutes from the start."""
    return pd.DatetimeIndex(first_start(start, timezone) + pd.to_timedelta(minutes, unit="min")).as_unit("ns")


def in_zone_of(times: pd.Series, start: str, timezone: str | None) -> pd.Series:
    """ISO texts as times of the same kind as `times_after` gives. Raises ValueError for any other text."""
    zone = first_start(start, timezone).tzinfo
    read = pd.to_datetime(times.astype(object), format="ISO8601", utc=zone is not None).dt.as_unit("ns")
    return read.dt.tz_convert(zone) if zone else read


def _spelt_freely(text: str) -> datetime | None:
    """A start as periods may be written, unless it could be read in two ways."""
    stamp = parse_stamp(text)
    if not stamp or not stamp.has_day or stamp.end or stamp.repeat or stamp.may_be_american:
        return None
    if stamp.offset is None:
        return stamp.clock
    return stamp.clock.replace(tzinfo=timezone(timedelta(minutes=stamp.offset)))


def _check_clock(values: dict[str, Any], problems: Problems) -> None:
    """Bring `start` and `timezone` into their standard spelling, and drop one that is faulty."""
    name = values.pop("timezone", None)
    if name:
        try:
            values["timezone"] = ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            problems.add(SETTINGS_TABLE, f'unknown timezone {shown(name)}; write a name such as "Europe/Berlin"')
    text = values.pop("start", None)
    if text:
        try:
            start = pd.Timestamp(_spelt_freely(text) or datetime.fromisoformat(text)).as_unit("ns").isoformat()
        except ValueError:
            problems.add(SETTINGS_TABLE, f'start is {shown(text)}, not a time such as "2025-03-30T00:00"')
        else:
            if pd.isna(first_start(start, values.get("timezone"))):
                problems.add(SETTINGS_TABLE, f"start is {shown(text)}, which the clock skips in {values['timezone']}")
            else:
                values["start"] = start
