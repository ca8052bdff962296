"""Which of JAO's times hold in which period of the case."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.importers.days import MARKET_TIME, hours_in, midnight
from mcp_clearing.market.clock import first_start
from mcp_clearing.market.schema import MAX_PERIODS
from mcp_clearing.tables.problems import counted, warn


def resolution(times: pd.DatetimeIndex) -> int:
    """The minutes that each row of a table with these times lasts."""
    return int(np.gcd.reduce([60, *times.minute.unique()]))


def written(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"


@dataclass(frozen=True)
class Timeline:
    starts: pd.Series
    """The start in UTC of each period that trades, by period."""
    minutes: int
    on_the_clock: bool = True
    """False where the periods leave out the gaps between the domain's times."""

    @classmethod
    def of_domain(cls, times: pd.DatetimeIndex, minutes: int, label: str) -> "Timeline":
        """Periods from the domain's first time to its last. Those that it lacks stay empty."""
        starts = _subdivided(times, minutes)
        periods = (starts - starts[0]) // pd.Timedelta(minutes=minutes) + 1
        if periods[-1] > MAX_PERIODS:
            raise InputError(
                f"{label}: runs from {written(starts[0])} to {written(starts[-1])}; import a day at a time"
            )
        return cls(pd.Series(starts, index=periods), minutes)

    @classmethod
    def of_orders(cls, orders: Case, times: pd.DatetimeIndex, label: str) -> "Timeline":
        """By the orders' start. Without one, they must be as long as the domain or as its day."""
        minutes, count = orders.period_minutes, orders.periods
        step, starts = pd.Timedelta(minutes=minutes), _subdivided(times, minutes)
        days = set(times.tz_convert(MARKET_TIME).date)
        day = min(days)
        if orders.start:
            first = first_start(orders.start, orders.timezone or MARKET_TIME)
        elif starts[-1] - starts[0] == (count - 1) * step:
            first = starts[0]
        elif len(starts) == count:
            warn(f"{label}: its times have gaps, so they are given to the periods in turn, and the case has no start")
            return cls(pd.Series(starts, index=range(1, count + 1)), minutes, on_the_clock=False)
        elif len(days) == 1 and count * minutes == hours_in(day) * 60:
            first = midnight(day)
        else:
            raise InputError(
                f"{label}: covers {counted(len(starts), 'period')} of {minutes} minutes, from {written(times[0])} to "
                f"{written(times[-1])}, and the orders have {count}; if it is neither cut short nor of another day, "
                "set start and timezone in the orders' case.toml"
            )
        every = pd.Series(pd.date_range(first.tz_convert("UTC"), periods=count, freq=step), index=range(1, count + 1))
        return cls(every.iloc[np.flatnonzero(orders._priced.any(axis=0))], minutes)

    def settings(self, timezone: str | None = None) -> dict[str, Any]:
        if not self.on_the_clock:
            return {}
        start = self.starts.iloc[0] - (self.starts.index[0] - 1) * pd.Timedelta(minutes=self.minutes)
        return {"start": start.tz_convert(timezone or MARKET_TIME).isoformat(), "timezone": timezone or MARKET_TIME}

    def pairs(self, times: pd.DatetimeIndex, label: str) -> pd.DataFrame:
        """Each `period` with each `time` of a table that overlaps it. The table must cover every period."""
        length = resolution(times)
        shortest = int(np.gcd(length, self.minutes))
        parts = pd.concat(self.starts + pd.Timedelta(minutes=late) for late in range(0, self.minutes, shortest))
        wanted = pd.DatetimeIndex(parts).floor(f"{length}min").as_unit("s")
        pairs = pd.DataFrame({"period": parts.index, "time": wanted}).drop_duplicates().sort_values(["period", "time"])
        missing = pairs["time"][~pairs["time"].isin(times)].drop_duplicates()
        if len(missing):
            cause = "of another day" if len(missing) == pairs["time"].nunique() else "cut short, or lacks some times"
            more = f" and {counted(len(missing) - 1, 'later time')}" if len(missing) > 1 else ""
            raise InputError(
                f"{label}: nothing for {written(missing.iloc[0])}{more}; it runs from {written(times.min())} to "
                f"{written(times.max())}, so it is {cause}"
            )
        return pairs


def _subdivided(times: pd.DatetimeIndex, minutes: int) -> pd.DatetimeIndex:
    """The starts of the periods of that length which the times cover."""
    parts = [times + pd.Timedelta(minutes=late) for late in range(0, resolution(times), minutes)]
    return pd.DatetimeIndex(parts[0].append(parts[1:])).floor(f"{minutes}min").unique().sort_values()
