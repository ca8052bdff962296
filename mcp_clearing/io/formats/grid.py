"""A table's cells as its file has them, before any column is matched or typed.

In a grid of cells the table is found below any title, and without empty rows and columns. A Parquet file needs
no such search.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.text import check_file
from mcp_clearing.market.tables.arrays import MAX_COLUMNS, Table
from mcp_clearing.market.tables.cells import as_text, parse_number
from mcp_clearing.market.tables.headers import columns_named
from mcp_clearing.market.tables.problems import Origin
from mcp_clearing.market.tables.times import parse_label, parse_stamp

HEADER_SEARCH_ROWS = 50


@dataclass(frozen=True)
class RawTable:
    """Cells under their header as the file has them, and where they came from."""

    frame: pd.DataFrame
    origin: Origin


class UnreadableParquet(InputError):
    """A file that is damaged, or of another format."""


def header_score(cells: Sequence[object], table: Table) -> int:
    """How many of the table's columns a row names."""
    return len(columns_named(cells[: MAX_COLUMNS + 1], table))


def is_full_header(score: int, table: Table) -> bool:
    return score >= sum(column.required for column in table.columns)


def check_title(
    rows: Iterable[tuple[int, Sequence[object]]], header: Sequence[object], table: Table, label: str
) -> None:
    """Rows above the header are a title. Refuse one that is data, as sorting a sheet can leave it."""
    numeric = {c.name for c in table.columns if c.required and c.kind in ("number", "whole")}
    places = [place for place, cell in enumerate(header) if columns_named([cell], table) & numeric]
    for number, cells in rows:
        texts = [as_text(cells[place]) if place < len(cells) else "" for place in places]
        if texts and all(map(_is_number_or_period, texts)):
            raise InputError(f"{label}, row {number}: this looks like data, but stands above the header")


def _is_number_or_period(text: str) -> bool:
    return _is_number(text) or bool(parse_stamp(text) or parse_label(text))


def _is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ".,")


def check_no_totals(table: RawTable) -> None:
    """Where only an id and numbers are required, a closing row of totals would pass for data."""
    if len(table.frame) < 2 or table.origin.rows is None:
        return
    cells = filter(None, map(as_text, table.frame.iloc[-1]))
    words = [cell for cell in cells if not _is_number(cell)]
    if len(words) == 1 and words[0].lower().rstrip(":") in ("total", "totals", "sum", "grand total"):
        place = f"{table.origin.label}, row {table.origin.rows[-1]}"
        raise InputError(f"{place}: this looks like a row of totals; remove it or, if it is data, move it up")


def table_under(
    header: Sequence[object], columns: list[np.ndarray], rows: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells as a frame, without empty rows and repeated headers, and the row numbers that remain."""
    names = [as_text(cell) for cell in header] + [""] * (len(columns) - len(header))
    idle = _rows_matching(columns, [""] * len(columns))
    if sum(map(bool, names)) > 1:
        idle |= _rows_matching(columns, names)
    if idle.any():
        columns = [cells[~idle] for cells in columns]
        rows = rows[~idle]
    used = [i for i, cells in enumerate(columns) if names[i] or any(map(as_text, cells))]
    frame = pd.DataFrame({i: pd.Series(columns[i], dtype=columns[i].dtype, copy=False) for i in used}, copy=False)
    frame.columns = pd.Index([names[i] for i in used], dtype=object)
    return frame, rows


def _rows_matching(columns: list[np.ndarray], texts: list[str]) -> np.ndarray:
    """The rows whose cells are these texts. A column of numbers rules them all out."""
    matching = np.full(len(columns[0]) if columns else 0, all(cells.dtype == object for cells in columns))
    for cells, text in zip(columns, texts, strict=True):
        if not matching.any():
            break
        codes, values = pd.factorize(cells[matching], use_na_sentinel=False)
        matching[matching] = np.array([as_text(value) == text for value in values], dtype=bool)[codes]
    return matching


def columns_of(rows: Sequence[Sequence[object]], width: int) -> list[np.ndarray]:
    """Rows of any lengths as `width` columns."""
    return [
        np.fromiter((row[place] if place < len(row) else "" for row in rows), dtype=object, count=len(rows))
        for place in range(width)
    ]


def read_parquet(path: Path, table: Table, origin: Origin) -> RawTable:
    """Rows count from 1, as the file has no line for its header."""
    import pyarrow
    from pyarrow.parquet import ParquetFile

    check_file(path)
    try:
        with path.open("rb") as stream:
            file = ParquetFile(stream)
            if file.metadata.num_rows > table.max_rows or file.metadata.num_columns > MAX_COLUMNS:
                raise InputError(f"{path}: beyond the limit of {table.max_rows:,} rows or {MAX_COLUMNS} columns")
            frame = file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise UnreadableParquet(f"{path}: not a readable Parquet file ({error})") from error
    for place in np.flatnonzero(frame.dtypes == np.float32):
        # Widened as it is, 0.1 would be 0.10000000149.
        frame.isetitem(place, frame.iloc[:, place].to_numpy().astype(str).astype(float))
    return RawTable(frame, replace(origin, usual_decimal=None))
