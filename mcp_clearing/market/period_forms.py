"""Turn periods that are times or labels into numbers, and learn the case's start and period length from them."""

import re
from dataclasses import dataclass, replace
from datetime import time
from math import gcd

import numpy as np
import pandas as pd

from mcp_clearing.market.periods import Spans
from mcp_clearing.market.schema import MAX_PERIODS
from mcp_clearing.market.settings import ASSUMED_MINUTES, Settings, first_start
from mcp_clearing.market.tables.arrays import Columns
from mcp_clearing.market.tables.cells import as_text, as_texts, distinct_texts, is_numeral
from mcp_clearing.market.tables.columns import Matched
from mcp_clearing.market.tables.problems import Problems, first_rows, listed, shown
from mcp_clearing.market.tables.times import NO_DAY, Label, parse_label, parse_stamp, read_times

_DAYS = ("date", "day", "deliverydate", "deliveryday")
_ENDS = ("end", "endtime", "deliveryend", "periodend", "mtuend")
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d")
_SERIAL = re.compile(r"[45]\d{4}(?:[.,]\d+)?")
_SERIES_KEYS = ("id", "zone", "side", "from_zone", "to_zone", "branch", "line")
"""The columns whose values tell which rows run through time together."""


@dataclass
class PeriodColumn:
    """The rows' starts, as times or as minutes from the start of the case."""

    texts: np.ndarray
    minutes: np.ndarray
    """How long each row's period is, or 0 where the cell does not tell."""
    times: pd.DatetimeIndex | None = None
    elapsed: np.ndarray | None = None
    labels: list[Label | None] | None = None
    codes: np.ndarray | None = None


class TimedPeriods:
    """A row's own period length depends on other tables, so its number is found in two steps.

    Building this puts the case's period in which each row starts into `matched`. `count_in_spans` finishes.
    """

    def __init__(self, matched: dict[str, Matched], settings: Settings, problems: Problems) -> None:
        self.problems = problems
        found = {name: _read_period_column(name, table, settings, problems) for name, table in matched.items()}
        self.columns = {name: column for name, column in found.items() if column}
        self.settings = settings
        """With what the periods tell, where it was not stated."""
        for name, table in matched.items():
            # Beside a plain `period`, a date has always been just a further column.
            column = found[name]
            may_name_day = bool(column.labels) if column else "period" in table.renamed
            if may_name_day:
                self._start_on(_only_day(name, table, problems), name)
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
        start = self.settings.start
        timezone = self.settings.timezone or zone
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
        repeats: set[tuple[int, str]] = set()
        for name, column in labelled.items():
            repeats |= {(label.hour, name) for label in column.labels or () if label and label.repeat}
        hour, where = min(repeats, default=(None, ""))
        if any(other != hour for other, _ in repeats):
            self.problems.add(where, "more than one hour is marked with A or B, but the clock repeats only one")
        if repeats:
            for name in numbered:
                self.problems.add_warning(
                    name,
                    f"{where} has the hours {hour}A and {hour}B, but these periods are plain numbers, which count on "
                    "through the repeated hour; if they are hours of the clock, write them as H01",
                )
        for column in labelled.values():
            starts = [_start_minute(label, hour) for label in column.labels or ()]
            column.elapsed = np.array(starts, dtype=float)[column.codes]

    def _length(self) -> int:
        """The longest period, up to an hour, on whose bounds every row starts and ends."""
        marks = [column.minutes for column in self.columns.values()]
        marks += [np.nan_to_num(column.elapsed) for column in self.columns.values() if column.elapsed is not None]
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
        period = rows["period"]
        length = span * self.minutes
        starts_midway = (period - 1) % span > 0
        has_other_length = (column.minutes > 0) & (column.minutes != length)
        self.problems.rows(
            table,
            (period > 0) & (starts_midway | has_other_length),
            lambda i: (
                f"period {shown(column.texts[i])} is not one of this row's periods, which last {length[i]} minutes"
            ),
        )
        unsized = pd.unique(period[(period > 0) & (column.minutes == 0) & (length < 60)])
        if len(unsized) > 1 and not ((unsized - 1) * self.minutes % 60).any():
            self.problems.add_warning(
                table,
                f"every time is on the hour, but each row holds for one period of {self.minutes} minutes; "
                "for whole hours, give the rows a period_minutes of 60 or a row for each period",
            )
        rows["period"] = np.where(period > 0, (period - 1) // span + 1, 0)


def _read_period_column(table: str, matched: Matched, settings: Settings, problems: Problems) -> PeriodColumn | None:
    """Nothing for a column of numbers, even with a typo among them."""
    cells = matched.cells.get("period")
    if cells is None:
        return None
    cells = _serials_as_times(cells)
    if cells.dtype != object:
        return None
    codes, texts = distinct_texts(cells)
    words = [text for text in texts if text and not is_numeral(text)]
    if not words:
        return None
    is_required = any(column.name == "period" and column.required for column in matched.table.columns)
    if not is_required:
        texts = ["" if text == "0" else text for text in texts]
    half = sum(text != "" for text in texts) / 2
    times = [word for word in words if parse_stamp(word) or _LIKE_A_DATE.match(word)]
    if len(times) >= half:
        return _times(table, np.array(texts, dtype=object)[codes], matched, settings, problems)
    labels = [parse_label(text) for text in texts]
    if any(label and label.repeat for label in labels):  # Then bare numbers are hours too, as in 2, 3A, 3B, 4.
        labels = [label or parse_label(f"h{text}") for label, text in zip(labels, texts, strict=True)]
    if sum(label is not None for label in labels) >= half:
        return _labels(table, labels, codes, np.array(texts, dtype=object)[codes], problems)
    return None


def _serials_as_times(cells: np.ndarray) -> np.ndarray:
    """A spreadsheet's times that have lost their format are days since 1899, far above any period's number."""
    first = as_text(cells[0]) if len(cells) else ""
    if not _SERIAL.fullmatch(first):
        return cells
    codes, texts = distinct_texts(cells)
    if not all(_SERIAL.fullmatch(text) for text in texts if text):
        return cells
    days = pd.to_timedelta([float(text.replace(",", ".") or "nan") for text in texts], unit="D")
    times = (pd.Timestamp("1899-12-30") + days).round("min").strftime("%Y-%m-%d %H:%M").fillna("")
    return times.to_numpy(dtype=object)[codes]


def _labels(
    table: str, labels: list[Label | None], codes: np.ndarray, texts: np.ndarray, problems: Problems
) -> PeriodColumn:
    is_label = np.array([label is not None and label.number > 0 for label in labels])[codes]
    advice = "is not a label like the others, such as H01, H1Q1 or Q01, which count from 1"
    problems.cells(table, ~is_label & (texts != ""), lambda i: f"period {shown(texts[i])} {advice}")
    minutes = np.array([label.minutes if label else 0 for label in labels])[codes]
    return PeriodColumn(texts, minutes, labels=labels, codes=codes)


def _start_minute(label: Label | None, repeated_hour: int | None) -> float:
    if label is None or label.number <= 0:
        return np.nan
    return (label.period(repeated_hour) - 1) * label.minutes


def _only_day(table: str, matched: Matched, problems: Problems) -> str | None:
    """The day that a column beside numbered or labelled periods names, which then needs no further reading."""
    header = matched.further_named(_DAYS)
    days = set(distinct_texts(matched.further[header])[1]) - {""} if header else set()
    if len(days) > 1:
        problems.add(
            table,
            f"the column {shown(header)} has several days ({listed(sorted(days))}), whose periods would be cleared as "
            "one day's; make a case of each day, or give the periods as dates with times",
        )
    stamp = parse_stamp(min(days)) if len(days) == 1 else None
    if not header or not stamp or not stamp.has_day or stamp.end or stamp.clock.time() != time.min:
        return None
    _warn_of_day_first(table, matched.further.pop(header), problems)
    return stamp.clock.isoformat()


def _times(table: str, texts: np.ndarray, matched: Matched, settings: Settings, problems: Problems) -> PeriodColumn:
    """A date or an end in a column of its own is joined to the time."""
    if end := matched.further_named(_ENDS):
        ends = as_texts(matched.further.pop(end))
        texts = np.where((texts != "") & (ends != ""), texts + " - " + ends, texts)
    codes, distinct = distinct_texts(texts)
    stamps = [parse_stamp(text) for text in distinct]
    lacks_day = np.array([stamp is not None and not stamp.has_day for stamp in stamps])[codes]
    dated = texts
    zone = matched.zone or settings.timezone
    is_undated = False
    if lacks_day.any():
        if header := matched.further_named(_DAYS):
            days = pd.Series(as_texts(matched.further.pop(header)), dtype=object)
            days = days.str.replace(r"[ T]00:00.*", "", regex=True)
            dated = np.where(lacks_day, days.to_numpy(object) + " " + texts, texts)
        elif not any(stamp and stamp.has_day for stamp in stamps):
            is_undated = not settings.start
            day = first_start(settings.start, settings.timezone) if settings.start else NO_DAY
            dated = np.where(lacks_day, f"{day:%Y-%m-%d} " + texts, texts)
            zone = None if is_undated else zone
    keys = [matched.cells[name] for name in _SERIES_KEYS if name in matched.cells and (table, name) != ("steps", "id")]
    key_codes = [distinct_texts(key)[0] for key in keys]
    series = first_rows(*key_codes) if keys else None
    times = read_times(table, dated, problems, zone=zone, series=series)
    if not settings.start:
        _warn_of_day_first(table, dated, problems)
    if is_undated:
        elapsed = (times.starts.tz_localize(None) - pd.Timestamp(NO_DAY)).total_seconds().to_numpy() / 60
        return PeriodColumn(texts, times.minutes, elapsed=elapsed)
    return PeriodColumn(texts, times.minutes, times=times.starts)


def _warn_of_day_first(table: str, texts: np.ndarray, problems: Problems) -> None:
    parsed = map(parse_stamp, distinct_texts(texts)[1])
    stamps = [stamp for stamp in parsed if stamp]
    if stamps and all(stamp.may_be_american for stamp in stamps):
        day = stamps[0].clock
        problems.add_warning(
            table,
            f"the day is taken to come before the month, so {day:%d/%m/%Y} is {day.day} {day:%B}; "
            "to be sure, write dates year first",
        )
