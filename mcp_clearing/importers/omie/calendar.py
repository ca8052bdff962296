"""The delivery day of OMIE's files, which decides how many periods there are and how long they last."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.days import agreed_date, hours_in
from mcp_clearing.tables.problems import warn

FIRST_QUARTER_HOUR_DAY = datetime.date(2025, 10, 1)
_LONGEST_DAY_HOURS = 25


@dataclass(frozen=True)
class Day:
    date: datetime.date | None
    periods: int
    minutes: int

    @classmethod
    def of(cls, date: datetime.date) -> "Day":
        minutes = 15 if date >= FIRST_QUARTER_HOUR_DAY else 60
        return cls(date, hours_in(date) * 60 // minutes, minutes)

    @property
    def most_periods(self) -> int:
        """Standing offers carry rows for the longest day of the year, whatever the date."""
        return _LONGEST_DAY_HOURS * 60 // self.minutes

    def check_periods(self, periods: np.ndarray | pd.Series, label: str, last: int | None = None) -> None:
        if periods.max() > (last or self.periods):
            raise InputError(f"{label}: has period {periods.max():.0f}, which does not fit {self}")

    def __str__(self) -> str:
        return f"{self.date or 'the day'} ({self.periods} periods of {self.minutes} minutes)"


def day_from_bids(
    dates: Mapping[str, datetime.date | None], last_submitted: datetime.date | None, periods: np.ndarray, label: str
) -> Day:
    """The day that the files name, else the day after the last bid came in, else what the bids fill."""
    if date := agreed_date(dates):
        day = Day.of(date)
        day.check_periods(periods, label, day.most_periods)
        return day
    guess = Day.of(last_submitted + datetime.timedelta(days=1)) if last_submitted else None
    if guess is None or periods.max() > guess.most_periods:
        bids = np.bincount(periods)
        last = int(np.flatnonzero(bids >= np.median(bids[bids > 0]) / 10)[-1])
        guess = Day(None, last, 15 if last > _LONGEST_DAY_HOURS else 60)
    warn(f"{label}: no date in the file's name, as in DET_20250621.1; taking it to be {guess}")
    return guess
