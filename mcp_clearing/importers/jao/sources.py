"""JAO's tables, from CSV, JSON or jao-py's DataFrames, and the times of their rows."""

import json
import re
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.archives import unzipped
from mcp_clearing.importers.days import MARKET_TIME
from mcp_clearing.importers.sheets import Cells, Row, Sheet, header_key, read_sheets
from mcp_clearing.tables.cells import as_text
from mcp_clearing.tables.problems import Origin, shown, warn
from mcp_clearing.tables.text import read_text

Source = str | PathLike[str] | pd.DataFrame

PRESOLVED = "presolved|nonredundant"
_TIME = "(datetime|time|timestamp|mtu|date)(utc|cet|cest|cetcest)?"
_STAMP = re.compile(
    r"(?:(?P<iso>\d{4}[-/]\d\d[-/]\d\d)|(?P<a>\d\d?)(?P<mark>[./-])(?P<b>\d\d?)[./-](?P<year>\d{4}))"
    r"(?:[ T]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: [AP]M)?))? ?(?P<offset>Z|UTC|[+-]\d\d:?\d\d)?(?: - .*)?"
)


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
    if sheets[0].separator and sheets[0].head and as_text(sheets[0].head[0][1][0]).startswith(("{", "[")):
        return _from_json(path)
    for sheet in sheets:
        if header := sheet.header(_TIME) or _unnamed_index(sheet):
            # A whole day has over 250,000 rows, of which one in a hundred counts.
            flags = [place for place, name in enumerate(header[1]) if re.fullmatch(PRESOLVED, header_key(name))]
            cells = sheet.table(header, partial(_may_count, flags[:1], len(header[1])))
            return cells if cells.header(_TIME) else Cells(cells.frame.rename(columns={"": "time"}), cells.origin)
    raise InputError(f"{path}: not a table of {role}, as it has no column of times such as dateTimeUtc")


def _unnamed_index(sheet: Sheet) -> Row | None:
    """pandas writes an index of times under an empty header."""
    if len(sheet.head) > 1 and not as_text(sheet.head[0][1][0]) and _STAMP.fullmatch(as_text(sheet.head[1][1][0])):
        return sheet.head[0]
    return None


def _may_count(flags: list[int], width: int, cells: list[Any]) -> bool:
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


def times_of(cells: Cells) -> pd.DatetimeIndex:
    """The start of each row's market time unit, in UTC."""
    header = cells.header("datetimeutc") or cells.header(_TIME)
    if header is None:
        raise InputError(f"{cells.label}: no column of times such as dateTimeUtc or mtu")
    codes, values = pd.factorize(cells.frame[header].map(as_text))
    matches = [_STAMP.fullmatch(text) for text in values]
    month_first = _is_month_first([match for match in matches if match], cells.label)
    stamps = [_stamp(match, month_first) if match else None for match in matches]
    problems = cells.problems()
    unread = np.array([stamp is None for stamp in stamps])[codes]
    problems.rows(cells.label, unread, lambda i: f"{shown(values[codes[i]])} is not a time like 2022-09-17T22:00:00Z")
    problems.settle()
    known = [stamp for stamp in stamps if stamp is not None]
    if "utc" in header_key(header) or all(stamp.tzinfo for stamp in known):
        times = pd.to_datetime(known, utc=True)[codes]
    else:
        times = _from_local(known, codes, cells, header)
    problems.rows(
        cells.label, np.asarray(times != times.floor("15min")), lambda i: f"{times[i]} does not start a quarter hour"
    )
    problems.settle()
    return times.as_unit("s")


def _is_month_first(matches: list[re.Match[str]], label: str) -> bool:
    """Where no number above 12 shows the order, the reading whose days lie closest together."""
    pairs = {(int(match["a"]), int(match["b"])) for match in matches if match["mark"] == "/"}
    first, second = ({pair[place] for pair in pairs} for place in (0, 1))
    if not pairs or max(first) > 12 or max(second) > 12:
        return max(second, default=0) > 12
    if len(first) == len(second) and any(a != b for a, b in pairs):
        warn(f"{label}: {matches[0][0]} is read with the day first; write times like 2022-09-17T22:00:00Z to be sure")
    return len(first) < len(second)


def _stamp(match: re.Match[str], month_first: bool) -> pd.Timestamp | None:
    month, day = match.group("a", "b") if month_first else match.group("b", "a")
    date = match["iso"] or f"{match['year']}-{month:0>2}-{day:0>2}"
    try:
        stamp = pd.Timestamp(f"{date} {match['clock'] or '00:00'} {match['offset'] or ''}")
    except ValueError:
        return None
    return stamp if 2000 < stamp.year < 2200 else None


def _from_local(stamps: list[pd.Timestamp], codes: np.ndarray, cells: Cells, header: str) -> pd.DatetimeIndex:
    if any(stamp.tzinfo for stamp in stamps):
        raise InputError(f"{cells.label}: some times have an offset from UTC and others have none")
    if "ce" not in header_key(header):
        warn(f"{cells.label}: times without an offset are read as Central European; if UTC, head them time_utc")
    local = pd.DatetimeIndex(stamps)[codes]
    times = local.tz_localize(MARKET_TIME, ambiguous="NaT", nonexistent="NaT")
    problems = cells.problems()
    problems.rows(
        cells.label, np.asarray(times.isna()), lambda i: f"the clocks change at {local[i]}; give the times in UTC"
    )
    problems.settle()
    return times.tz_convert("UTC")
