"""When the periods of a case start in real time."""

import pandas as pd


def period_starts(start: str, timezone: str | None, minutes: int, periods: int) -> pd.DatetimeIndex:
    """Periods are equally long, so a day on which the clock changes has fewer or more of them."""
    first = pd.Timestamp(start)
    if timezone:
        first = first.tz_convert(timezone) if first.tzinfo else first.tz_localize(timezone, ambiguous=True)
    return pd.date_range(first, periods=periods, freq=pd.Timedelta(minutes=minutes), name="time").as_unit("ns")
