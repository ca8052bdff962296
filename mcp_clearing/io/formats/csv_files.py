"""Split CSV text into cells, whatever its separator, and write CSV that is safe in a spreadsheet and reads back."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.grid import (
    HEADER_SEARCH_ROWS,
    RawTable,
    check_title,
    columns_of,
    header_score,
    is_full_header,
    table_under,
)
from mcp_clearing.io.formats.text import read_text
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.tables.arrays import MAX_COLUMNS, Table, to_frame
from mcp_clearing.market.tables.cells import is_mixed
from mcp_clearing.market.tables.headers import columns_named
from mcp_clearing.market.tables.problems import Origin, Problems

SEPARATORS = ",;\t|"
_FILLED_LINE = re.compile(r"^(?=[ \t,;|]*+[^\n]).+", re.MULTILINE)
_MAX_HEADER_LENGTH = 100_000
# Up to 3.0, pandas drops the last digit of a float unless told not to; later versions keep it unasked.
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
# A spreadsheet would run such a cell as a formula, so we write an apostrophe before it.
LOOKS_LIKE_FORMULA = re.compile(r"'*[=+\-@]")
MAX_ROWS = 20_000_000
NAME_COLUMNS = frozenset(c.name for table in TABLES.values() for c in table.columns if c.kind == "text")
"""Columns that hold ids, which stay text even where they look like numbers."""
# Semicolons and tabs are quoted too, since a spreadsheet in another locale would start a new cell there.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_FLOAT = re.compile(r"-?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?|inf)|")


def split_table(text: str, table: Table, origin: Origin, problems: Problems) -> RawTable:
    """The table in `text`. Rows with too many cells go to `problems`; worse faults are raised."""
    label = origin.label
    if text.startswith("```"):  # Copied from a page together with its code fence.
        text = text.rstrip().removesuffix("```")
    start, separator = _find_header(text, table)
    title = text[:start].split("\n")[:-1]
    body = text[start:]
    if not body:
        return RawTable(pd.DataFrame(), origin)
    # A rough count, to refuse before any parsing. The exact one follows when empty rows are gone.
    lines = body.count("\n")
    if lines > table.max_rows and lines - body.count("\n\n") > table.max_rows + 1_000:
        raise InputError(f"{label}: more than the limit of {table.max_rows:,} rows")
    header = _cells(body[:_MAX_HEADER_LENGTH].partition("\n")[0], separator)
    title_rows = ((number, _cells(line, separator)) for number, line in enumerate(title, start=1) if line)
    check_title(title_rows, header, table, label)

    first_row = len(title) + 1
    # Only in a comma-separated file is a dot sure to be the decimal point, so that pandas may read numbers.
    is_plain = separator == "," and origin.decimal != ","
    numeric = {c.name for c in table.columns if is_plain and c.kind in ("number", "whole")}
    is_numeric = [bool(columns_named([cell], table) & numeric) for cell in header]
    columns = _split_regular(body, separator, is_numeric)
    if columns is None:
        header, columns = _split_any(body, separator, first_row, label, problems)
    if "'" in body:
        header = list(map(_unescaped, header))
        columns = [_all_unescaped(cells) if cells.dtype == object else cells for cells in columns]
    frame, rows = table_under(header, columns, np.arange(len(columns[0])) + first_row + 1)
    return RawTable(frame, replace(origin, rows=rows, usual_decimal="." if separator == "," else None))


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:_MAX_HEADER_LENGTH]], delimiter=separator, skipinitialspace=True), [])


def _find_header(text: str, table: Table) -> tuple[int, str]:
    """Where the header starts, and its separator: the reading that finds most of the table's column names."""
    best_score = -1
    best_width = 0
    start = len(text)
    best_separator = ","
    for line in islice(_FILLED_LINE.finditer(text), HEADER_SEARCH_ROWS):
        for separator in SEPARATORS:
            cells = _cells(line[0], separator)
            score = header_score(cells, table)
            splits_further = line.start() == start and len(cells) > best_width
            if score > best_score or (score == best_score and splits_further):
                best_score = score
                best_width = len(cells)
                start = line.start()
                best_separator = separator
        if is_full_header(best_score, table) and (best_width > 1 or len(table.names) <= 1):
            break
    return start, best_separator


def _split_regular(body: str, separator: str, is_numeric: list[bool]) -> list[np.ndarray] | None:
    """The quick way, for rows as long as the header and without quotes.

    A numeric column comes back as numbers if all its cells are, and else as text like any other.
    """
    second_line = body[:_MAX_HEADER_LENGTH].partition("\n")[2].partition("\n")[0]
    if '"' in body or not second_line.count(separator) + 1 == len(is_numeric) <= MAX_COLUMNS:
        return None
    try:
        grid = pd.read_csv(
            io.BytesIO(body.encode(errors="replace")),
            sep=separator,
            header=None,
            skiprows=1,
            dtype={place: object for place, numeric in enumerate(is_numeric) if not numeric},
            na_filter=False,
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT_FLOATS,
        )
    except (ValueError, OverflowError):
        return None
    columns = [np.asarray(grid[place].array) for place in grid]
    as_typed = (_is_as_typed(cells) for cells, numeric in zip(columns, is_numeric, strict=False) if numeric)
    return columns if len(columns) == len(is_numeric) and all(as_typed) else None


def _is_as_typed(cells: np.ndarray) -> bool:
    """Whether pandas made nothing but numbers of the cells, or left them as text."""
    if cells.dtype == object:
        return pd.api.types.infer_dtype(cells, skipna=False) == "string"
    return cells.dtype.kind in "if" and not np.isnan(cells).any()


def _split_any(
    body: str, separator: str, first_row: int, label: str, problems: Problems
) -> tuple[list[str], list[np.ndarray]]:
    if '" ' in body:
        # Padding after a closing quote is harmless, but would fail the strict reading that finds open quotes.
        quoted = rf'("[^"]*(?:""[^"]*)*") *(?=[{re.escape(separator)}\n]|\Z)|("[^"]*")'
        body = re.sub(quoted, lambda match: match[1] or match[2], body)
    rows: list[list[str]] = []
    try:
        for row in csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True):
            while row and not row[-1].strip():
                row.pop()
            rows.append(row)
    except csv.Error as error:
        fault = "a quotation mark is not closed, or a cell is far too long"
        raise InputError(f"{label}, row {first_row + len(rows)}: {fault}") from error
    width = len(rows[0])
    if width > MAX_COLUMNS:
        raise InputError(f"{label}: {width:,} columns, and the limit is {MAX_COLUMNS}")
    lengths = np.array([len(row) for row in rows])
    hint = "; put a number with a comma in quotes, or separate with semicolons" if separator == "," else ""
    problems.origins[label] = Origin(label, np.arange(len(rows)) + first_row)
    problems.rows(label, lengths > width, lambda i: f"{lengths[i]} cells, but the header has {width}{hint}")
    return rows[0], columns_of([row if len(row) <= width else [] for row in rows[1:]], max(width, 1))


def _unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and LOOKS_LIKE_FORMULA.match(text) else text


def _all_unescaped(cells: np.ndarray) -> np.ndarray:
    codes, texts = pd.factorize(cells)
    return np.array(list(map(_unescaped, texts)), dtype=object)[codes]


def table_text(frame: pd.DataFrame) -> str:
    """The table as CSV. Floats keep every digit, and text that looks like a formula gets an apostrophe."""
    header = ",".join(_cell(str(name)) for name in frame.columns)
    columns = [_written_cells(series) for _, series in frame.items()]
    return "\n".join([header, *map(",".join, zip(*columns, strict=True)), ""])


def _written_cells(series: pd.Series) -> list[str]:
    if is_mixed(series):
        return [_cell(value) for value in series]
    codes, distinct = pd.factorize(series)
    return np.array([*map(_cell, distinct.tolist()), ""], dtype=object)[codes].tolist()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value) + 0.0) if value == value else ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | np.number):
        return str(value)
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    text = "" if value is None or value is pd.NA else str(value)
    if LOOKS_LIKE_FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def read_table(path: str | PathLike[str], text_columns: Collection[str] = ()) -> pd.DataFrame:
    """The inverse of `table_text`. Ids and `text_columns` are text; other types follow from the cells."""
    return table_in(read_text(Path(path)), str(path), text_columns)


def table_in(text: str, label: str, text_columns: Collection[str] = ()) -> pd.DataFrame:
    problems = Problems()
    raw = split_table(text, Table("", MAX_ROWS, ()), Origin(label), problems)
    problems.raise_or_warn()
    texts = NAME_COLUMNS.union(text_columns)
    return to_frame({str(n): typed(c.to_numpy(), is_text=n in texts) for n, c in raw.frame.items()})


def typed(cells: np.ndarray, *, is_text: bool = False) -> np.ndarray:
    """Text cells as flags, whole numbers or floats, where all of them are written as we write those."""
    if is_text or cells.dtype != object:  # The splitter reads a column as numbers if its header is a synonym of one.
        return cells
    codes, texts = pd.factorize(cells)
    if len(texts) and all(text.lower() in ("true", "false") for text in texts):
        return np.array([text.lower() == "true" for text in texts])[codes]
    if len(texts) and all(map(_WHOLE.fullmatch, texts)):
        return np.array([int(text) for text in texts], dtype=np.int64)[codes]
    if all(map(_FLOAT.fullmatch, texts)):
        return np.array([float(text or "nan") for text in texts], dtype=float)[codes]
    return cells
