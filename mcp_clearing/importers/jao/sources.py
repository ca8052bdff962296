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
from mcp_clearing.tables.formats.text import read_text
from mcp_clearing.tables.problems import Origin, warn
from mcp_clearing.tables.values.stamps import parse_stamp
from mcp_clearing.tables.values.times import read_times

Source = str | PathLike[str] | pd.DataFrame

PRESOLVED = "presolved|nonredundant"
_TIME = "(datetime|time|timestamp|mtu|date)(utc|cet|cest|cetcest)?"
_SLASHED = re.compile(r"\b(\d\d?)/(\d\d?)/(\d{4})")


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
    if len(sheet.head) > 1 and not as_text(sheet.head[0][1][0]) and parse_stamp(as_text(sheet.head[1][1][0])):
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


def times_of(cells: Cells, series: str | None = None) -> pd.DatetimeIndex:
    """The start of each row's market time unit, in UTC. The column `series` parts rows that each run through time."""
    header = cells.header("datetimeutc") or cells.header(_TIME)
    if header is None:
        raise InputError(f"{cells.label}: no column of times such as dateTimeUtc or mtu")
    codes, values = pd.factorize(cells.frame[header], use_na_sentinel=False)
    texts, is_utc = _day_first([as_text(value) for value in values], cells.label), "utc" in header_key(header)
    stamps = filter(None, map(parse_stamp, texts))
    if not is_utc and "ce" not in header_key(header) and any(stamp.offset is None for stamp in stamps):
        warn(f"{cells.label}: times without an offset are read as Central European; if UTC, head them time_utc")
    problems, zone = cells.problems(), "UTC" if is_utc else MARKET_TIME
    column, groups = np.array(texts, dtype=object)[codes], cells.frame[series].to_numpy() if series else None
    times = read_times(cells.label, column, problems, zone=zone, series=groups).starts.tz_convert("UTC")
    problems.rows(cells.label, np.asarray(times.isna()), "the time is empty")
    problems.rows(cells.label, np.asarray(times.minute % 15 > 0), "the time does not start a quarter hour")
    problems.settle()
    return times.as_unit("s")


def _day_first(texts: list[str], label: str) -> list[str]:
    """Dates with slashes may have the month first. A number above 12 shows it, or else two days side by side."""
    pairs = {(int(match[1]), int(match[2])) for match in map(_SLASHED.match, texts) if match}
    first, second = ({pair[place] for pair in pairs} for place in (0, 1))
    if not pairs or max(first) > 12:
        return texts
    if max(second) > 12 or len(first) < len(second):
        return [_SLASHED.sub(r"\2/\1/\3", text) for text in texts]
    if len(first) == len(second) and first != second:
        warn(f"{label}: {texts[0]} is read with the day first; write times like 2022-09-17T22:00:00Z to be sure")
    return texts
