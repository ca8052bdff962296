"""Write a DataFrame as CSV that a spreadsheet can safely open, and read it back unchanged."""

import re
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.market.schema import TABLES
from mcp_clearing.tables.cells import is_mixed
from mcp_clearing.tables.formats.delimited import LOOKS_LIKE_FORMULA, split_table
from mcp_clearing.tables.formats.text import read_text
from mcp_clearing.tables.problems import Origin, Problems
from mcp_clearing.tables.schema import Table, to_frame

MAX_ROWS = 20_000_000
NAME_COLUMNS = frozenset(c.name for table in TABLES.values() for c in table.columns if c.kind == "text")
"""Columns that hold ids, which stay text even where they look like numbers."""

# Semicolons and tabs are quoted too, since a spreadsheet in another locale would start a new cell there.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_FLOAT = re.compile(r"-?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?|inf)|")


def table_text(frame: pd.DataFrame) -> str:
    """The table as CSV. Floats keep every digit, and text that looks like a formula gets an apostrophe."""
    header = ",".join(_cell(str(name)) for name in frame.columns)
    columns = [_cells(series) for _, series in frame.items()]
    return "\n".join([header, *map(",".join, zip(*columns, strict=True)), ""])


def _cells(series: pd.Series) -> list[str]:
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
    problems.settle()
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
