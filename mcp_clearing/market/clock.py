"""When periods start in real time. They are equally long, so a day with a clock change has fewer or more."""

from typing import cast

import numpy as np
import pandas as pd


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
