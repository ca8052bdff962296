"""JAO's tables, from CSV, JSON or jao-py's DataFrames, and which of their times hold in which period of a case."""

import json
import re
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.text import read_text
from mcp_clearing.io.importers.sources import (
    MARKET_TIME,
    Cells,
    Row,
    SourceSheet,
    header_key,
    hours_in,
    midnight,
    read_sheets,
    unzipped,
)
from mcp_clearing.market.schema import MAX_PERIODS
from mcp_clearing.market.settings import first_start
from mcp_clearing.market.tables.cells import as_text
from mcp_clearing.market.tables.problems import Origin, counted, warn
from mcp_clearing.market.tables.times import parse_stamp, read_times

Source = str | PathLike[str] | pd.DataFrame

PRESOLVED = "presolved|nonredundant"
_TIME = "(datetime|time|timestamp|mtu|date)(utc|cet|cest|cetcest)?"
_SLASHED = re.compile(r"\b(\d\d?)/(\d\d?)/(\d{4})")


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
        minutes = orders.period_minutes
        count = orders.periods
        step = pd.Timedelta(minutes=minutes)
        starts = _subdivided(times, minutes)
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
        """The case's `start` and `timezone`."""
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


def load(source: Source, role: str) -> Cells:
    """A table with a time in each row. `role` names a DataFrame in messages."""
    if isinstance(source, pd.DataFrame):
        has_times = isinstance(source.index, pd.DatetimeIndex) or re.fullmatch(_TIME, header_key(source.index.name))
        cells = Cells(source.rename(columns=as_text), Origin(role))
        if has_times and not cells.header(_TIME):
            cells = Cells(cells.frame.reset_index(names=source.index.name or "time"), cells.origin)
    elif isinstance(source, str | PathLike):
        cells = _from_file(unzipped(Path(source)), role)
    else:
        raise InputError(f"{role}: expected a path or a pandas DataFrame, not {type(source).__name__}")
    if cells.frame.empty:
        raise InputError(f"{cells.label}: has no rows")
    return cells


def _from_file(path: Path, role: str) -> Cells:
    sheets = read_sheets(path)
    first = sheets[0]
    if first.separator and first.head and _first_cell(first.head[0]).startswith(("{", "[")):
        return _from_json(path)
    for sheet in sheets:
        if header := sheet.header(_TIME) or _unnamed_index(sheet):
            # A whole day has over 250,000 rows, of which one in a hundred counts.
            _, names = header
            flags = [place for place, name in enumerate(names) if re.fullmatch(PRESOLVED, header_key(name))]
            cells = sheet.table(header, partial(_may_count, flags[:1], len(names)))
            return cells if cells.header(_TIME) else Cells(cells.frame.rename(columns={"": "time"}), cells.origin)
    raise InputError(f"{path}: not a table of {role}, as it has no column of times such as dateTimeUtc")


def _unnamed_index(sheet: SourceSheet) -> Row | None:
    """pandas writes an index of times under an empty header."""
    if len(sheet.head) > 1 and not _first_cell(sheet.head[0]) and parse_stamp(_first_cell(sheet.head[1])):
        return sheet.head[0]
    return None


def _first_cell(row: Row) -> str:
    _, cells = row
    return as_text(cells[0])


def _may_count(flags: list[int], width: int, cells: list[Any]) -> bool:
    """Whether a row is not marked as redundant. A short row stays, so that a file that is cut short is noticed."""
    return len(cells) < width - 1 or all(cells[place] not in ("False", "false", "FALSE") for place in flags)


def _from_json(path: Path) -> Cells:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not whole JSON; is the file cut short? ({error})") from error
    rows = content.get("data") if isinstance(content, dict) else content
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f'{path}: not a download from JAO, which holds a list of rows under "data"')
    total = content.get("totalRowsWithFilter") if isinstance(content, dict) else None
    if isinstance(total, int) and total > len(rows):
        raise InputError(f"{path}: has {len(rows):,} of {total:,} rows, so it is cut short or one page of several")
    return Cells(pd.DataFrame(rows), Origin(str(path)))


def times_of(cells: Cells, series: str | None = None) -> pd.DatetimeIndex:
    """The start of each row's market time unit, in UTC. The column `series` parts rows that each run through time."""
    header = cells.header("datetimeutc") or cells.header(_TIME)
    if header is None:
        raise InputError(f"{cells.label}: no column of times such as dateTimeUtc or mtu")
    codes, values = pd.factorize(cells.frame[header], use_na_sentinel=False)
    texts = _day_first([as_text(value) for value in values], cells.label)
    is_utc = "utc" in header_key(header)
    stamps = filter(None, map(parse_stamp, texts))
    if not is_utc and "ce" not in header_key(header) and any(stamp.offset is None for stamp in stamps):
        warn(f"{cells.label}: times without an offset are read as Central European; if UTC, head them time_utc")
    problems = cells.problems()
    zone = "UTC" if is_utc else MARKET_TIME
    column = np.array(texts, dtype=object)[codes]
    groups = cells.frame[series].to_numpy() if series else None
    times = read_times(cells.label, column, problems, zone=zone, series=groups).starts.tz_convert("UTC")
    problems.rows(cells.label, np.asarray(times.isna()), "the time is empty")
    problems.rows(cells.label, np.asarray(times.minute % 15 > 0), "the time does not start a quarter hour")
    problems.raise_or_warn()
    return times.as_unit("s")


def _day_first(texts: list[str], label: str) -> list[str]:
    """Dates with slashes may have the month first. A number above 12 shows it, or else two days side by side."""
    pairs = {(int(match[1]), int(match[2])) for match in map(_SLASHED.match, texts) if match}
    first = {pair[0] for pair in pairs}
    second = {pair[1] for pair in pairs}
    if not pairs or max(first) > 12:
        return texts
    if max(second) > 12 or len(first) < len(second):
        return [_SLASHED.sub(r"\2/\1/\3", text) for text in texts]
    if len(first) == len(second) and first != second:
        warn(f"{label}: {texts[0]} is read with the day first; write times like 2022-09-17T22:00:00Z to be sure")
    return texts


def resolution(times: pd.DatetimeIndex) -> int:
    """The minutes that each row of a table with these times lasts."""
    return int(np.gcd.reduce([60, *times.minute.unique()]))


def written(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"


def _subdivided(times: pd.DatetimeIndex, minutes: int) -> pd.DatetimeIndex:
    """The starts of the periods of that length which the times cover."""
    parts = [times + pd.Timedelta(minutes=late) for late in range(0, resolution(times), minutes)]
    return pd.DatetimeIndex(parts[0].append(parts[1:])).floor(f"{minutes}min").unique().sort_values()
