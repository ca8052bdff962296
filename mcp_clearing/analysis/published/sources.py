"""The cells of a price table, from a file or a DataFrame."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.analysis.published.headers import PRICE, WHEN, ZONE, name_of
from mcp_clearing.errors import InputError
from mcp_clearing.importers.sheets import Cells, Row, Sheet, header_key, read_sheets
from mcp_clearing.tables.cells import as_text, is_numeral
from mcp_clearing.tables.formats.parquet import read_parquet
from mcp_clearing.tables.grid import check_no_totals
from mcp_clearing.tables.problems import Origin, listed
from mcp_clearing.tables.schema import Table
from mcp_clearing.tables.values.labels import parse_label
from mcp_clearing.tables.values.stamps import parse_stamp

PriceSource = pd.DataFrame | pd.Series | str | os.PathLike[str]
_ANY_TABLE = Table("prices", 20_000_000, ())


def cells_of(source: PriceSource) -> Cells:
    if isinstance(source, pd.Series):
        source = source.to_frame("price" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return _frame_cells(source, "the prices")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the prices are a {type(source).__name__}; give a path or a DataFrame, or a list of them")
    path = Path(source)
    if path.suffix.lower() == ".parquet":
        return _frame_cells(read_parquet(path, _ANY_TABLE, Origin(str(path))).frame, str(path))
    sheets = read_sheets(path)
    if marginal := next(filter(_is_marginalpdbc, sheets), None):
        return _marginalpdbc(marginal)
    headed = [(sheet, header) for sheet in sheets if (header := _header(sheet))]
    headed = [each for each in headed if each[0].label.lower().endswith(" prices")] or headed
    if not headed:
        raise InputError(f"{path}: no header with a period or a time; expected columns such as zone, period, price")
    if len(headed) > 1:
        raise InputError(f"{listed(sheet.label for sheet, _ in headed)}: name the one with the prices 'prices'")
    sheet, header = headed[0]
    cells = sheet.table(header, keep=lambda row: not as_text(row[0]).startswith("```"))
    check_no_totals(cells)  # type: ignore[arg-type]
    return cells


def _frame_cells(frame: pd.DataFrame, label: str) -> Cells:
    if frame.empty:
        raise InputError(f"{label}: no rows")
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(as_text, name)) if isinstance(name, tuple) else as_text(name) for name in frame.columns]
    return Cells(frame.set_axis(names, axis=1), replace(Origin(label), remedy="give it as a number"))


def _header(sheet: Sheet) -> Row | None:
    """The row above the data that names most of the columns. pandas leaves the header of its index empty."""
    best, found = 0, None
    for number, cells in sheet.head:
        texts = [as_text(cell) for cell in cells]
        named = sum(any(pattern.fullmatch(name_of(text)) for text in texts if text) for pattern in (WHEN, ZONE, PRICE))
        if not named and any(is_numeral(text) or parse_stamp(text) or parse_label(text) for text in texts):
            if found:
                break
            if len(texts) > 1 and is_numeral(texts[-1]) and any(_names_when(row) for _, row in sheet.head):
                raise InputError(f"{sheet.label}, row {number}: this looks like data, but stands above the header")
        weight = (2 * named + (not texts[0])) * (len(texts) > 1)
        if weight > best:
            best, found = weight, (number, cells)
    return found


def _names_when(cells: list[object]) -> bool:
    return any(WHEN.fullmatch(name_of(text)) for text in map(as_text, cells) if text)


def _filled(cells: list[object]) -> list[str]:
    texts = [as_text(cell) for cell in cells]
    used = [place for place, text in enumerate(texts) if text]
    return texts[used[0] : used[-1] + 1] if used else []


def _is_marginalpdbc(sheet: Sheet) -> bool:
    titles = (_filled(cells) for _, cells in sheet.head)
    return any(len(title) == 1 and header_key(title[0]) in ("marginalpdbc", "marginalpdbcpt") for title in titles)


def _marginalpdbc(sheet: Sheet) -> Cells:
    """OMIE's rows are year, month, day, period, and the prices of Portugal and then Spain."""
    numbers, rows = [], []
    for number, cells in sheet.rows():
        texts = _filled(cells)
        if len(texts) <= 1 and not any(map(is_numeral, texts)):  # The title, or the closing star.
            continue
        if len(texts) != 6:
            expected = "year, month, day, period, PT and ES"
            raise InputError(f"{sheet.label}, row {number}: {len(texts)} cells, but marginalpdbc has {expected}")
        numbers.append(number)
        rows.append(["-".join(texts[:3]), *texts[3:]])
    if not rows:
        raise InputError(f"{sheet.label}: no prices")
    return sheet.cells(
        pd.DataFrame(rows, columns=["date (CET)", "period", "PT", "ES"], dtype=object), np.array(numbers)
    )
