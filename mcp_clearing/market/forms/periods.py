"""Turn periods that are times or labels into numbers, and learn the case's start and period length from them."""

from dataclasses import replace
from math import gcd

import numpy as np
import pandas as pd

from mcp_clearing.market.clock import first_start
from mcp_clearing.market.forms.period_column import PeriodColumn, only_day, read_period_column
from mcp_clearing.market.resolution import Spans
from mcp_clearing.market.schema import MAX_PERIODS
from mcp_clearing.market.settings import ASSUMED_MINUTES, Settings
from mcp_clearing.tables.columns import Matched
from mcp_clearing.tables.problems import Problems, shown
from mcp_clearing.tables.schema import Columns


class TimedPeriods:
    """A row's own period length depends on other tables, so its number is found in two steps.

    Building this puts the case's period in which each row starts into `matched`. `count_in_spans` finishes.
    """

    def __init__(self, matched: dict[str, Matched], settings: Settings, problems: Problems) -> None:
        self.problems = problems
        found = {name: read_period_column(name, table, settings, problems) for name, table in matched.items()}
        self.columns = {name: column for name, column in found.items() if column}
        self.settings = settings
        """With what the periods tell, where it was not stated."""
        for name, table in matched.items():
            # Beside a plain `period`, a date has always been just a further column.
            if column.labels if (column := found[name]) else "period" in table.renamed:
                self._start_on(only_day(name, table, problems), name)
        if not self.columns:
            return
        self._place_times(next((table.zone for table in matched.values() if table.zone), None))
        self._place_labels([name for name, table in matched.items() if "period" in table.cells and not found[name]])
        self.settings = replace(self.settings, period_minutes=settings.period_minutes or self._length())
        for name, column in self.columns.items():
            matched[name].cells["period"] = self._numbers(name, column)

    @property
    def minutes(self) -> int:
        return self.settings.period_minutes or ASSUMED_MINUTES

    def _start_on(self, day: str | None, table: str) -> None:
        start = self.settings.start
        if day and not start:
            self.settings = replace(self.settings, start=day)
        elif day and start and f"{first_start(start, self.settings.timezone):%Y-%m-%d}" != day[:10]:
            self.problems.add(table, f"its rows are of {day[:10]}, but the case starts at {start}")

    def _place_times(self, zone: str | None) -> None:
        times = {name: c.times for name, c in self.columns.items() if c.times is not None and c.times.notna().any()}
        if not times:
            return
        start, timezone = self.settings.start, self.settings.timezone or zone
        origin = first_start(start, timezone) if start else None
        aware = [name for name, column in times.items() if column.tz]
        local = [name for name in times if name not in aware]
        if local and not aware and origin is not None:
            origin = origin.tz_localize(None)
        elif aware and (local or (origin is not None and not origin.tz)):
            other = f"those of {local[0]} have" if local else "the case's start has"
            self.problems.add(aware[0], f"these times have a time zone, but {other} none; set the timezone")
            return
        if origin is None:
            origin = min(column.min() for column in times.values())
            start = (origin.tz_convert(timezone) if timezone else origin).isoformat()
        self.settings = replace(self.settings, start=start, timezone=timezone)
        for name, column in times.items():
            self.columns[name].elapsed = (column - origin).total_seconds().to_numpy() / 60

    def _place_labels(self, numbered: list[str]) -> None:
        labelled = {name: column for name, column in self.columns.items() if column.labels}
        repeats = {
            (label.hour, name) for name, c in labelled.items() for label in c.labels or () if label and label.repeat
        }
        hour, where = min(repeats, default=(None, ""))
        if any(other != hour for other, _ in repeats):
            self.problems.add(where, "more than one hour is marked with A or B, but the clock repeats only one")
        for name in numbered if repeats else ():
            self.problems.doubt(
                name,
                f"{where} has the hours {hour}A and {hour}B, but these periods are plain numbers, which count on "
                "through the repeated hour; if they are hours of the clock, write them as H01",
            )
        for column in labelled.values():
            starts = [(x.period(hour) - 1) * x.minutes if x and x.number > 0 else np.nan for x in column.labels or ()]
            column.elapsed = np.array(starts, dtype=float)[column.codes]

    def _length(self) -> int:
        """The longest period, up to an hour, on whose bounds every row starts and ends."""
        marks = [np.r_[c.minutes, () if c.elapsed is None else np.nan_to_num(c.elapsed)] for c in self.columns.values()]
        return gcd(ASSUMED_MINUTES, *np.unique(np.concatenate(marks)).astype(int).tolist())

    def _numbers(self, table: str, column: PeriodColumn) -> np.ndarray:
        if column.elapsed is None:
            return np.ones(len(column.texts))
        number = column.elapsed / self.minutes + 1
        faults = {
            f"lies before the case's start, {self.settings.start}": number < 1,
            f"would be beyond the limit of {MAX_PERIODS:,} periods of {self.minutes} minutes": number > MAX_PERIODS,
            f"does not fit the case's periods of {self.minutes} minutes": (
                (number % 1 > 0) | (column.minutes % self.minutes > 0)
            ),
        }
        is_faulty = np.isnan(number) & (column.texts != "")
        for cause, wrong in faults.items():
            self._refuse(table, wrong & ~is_faulty, cause)
            is_faulty |= wrong
        return np.where(is_faulty, 1.0, number)

    def _refuse(self, table: str, wrong: np.ndarray, cause: str) -> None:
        self.problems.cells(table, wrong, lambda i: f"period {shown(self.columns[table].texts[i])} {cause}")

    def state_lengths(self, tables: dict[str, Columns]) -> None:
        """A range or label that is longer than the case's periods is the row's `period_minutes`."""
        for name, column in self.columns.items():
            rows = tables[name]
            if "period_minutes" in rows:
                is_open = ~(rows["period_minutes"] > 0) & (column.minutes > self.minutes)
                rows["period_minutes"] = np.where(is_open, column.minutes, rows["period_minutes"])

    def keep_rows(self, table: str, kept: np.ndarray) -> None:
        if column := self.columns.get(table):
            self.columns[table] = PeriodColumn(column.texts[kept], column.minutes[kept])

    def count_in_spans(self, tables: dict[str, Columns], spans: Spans) -> None:
        """Number each row's period in its own length."""
        for name, column in self.columns.items():
            self._count(name, column, tables[name], spans[name])

    def _count(self, table: str, column: PeriodColumn, rows: Columns, span: np.ndarray) -> None:
        period, length = rows["period"], span * self.minutes
        self.problems.rows(
            table,
            (period > 0) & (((period - 1) % span > 0) | ((column.minutes > 0) & (column.minutes != length))),
            lambda i: (
                f"period {shown(column.texts[i])} is not one of this row's periods, which last {length[i]} minutes"
            ),
        )
        unsized = pd.unique(period[(period > 0) & (column.minutes == 0) & (length < 60)])
        if len(unsized) > 1 and not ((unsized - 1) * self.minutes % 60).any():
            self.problems.doubt(
                table,
                f"every time is on the hour, but each row holds for one period of {self.minutes} minutes; "
                "for whole hours, give the rows a period_minutes of 60 or a row for each period",
            )
        rows["period"] = np.where(period > 0, (period - 1) // span + 1, 0)
