"""Read the sheets of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.tables.cells import as_shown, as_text
from mcp_clearing.tables.formats.text import MAX_FILE_BYTES, check_file
from mcp_clearing.tables.grid import HEADER_SEARCH_ROWS, RawTable, check_title, columns_of, header_score, table_under
from mcp_clearing.tables.problems import Origin, listed
from mcp_clearing.tables.schema import MAX_COLUMNS, Table

MAX_SHEET_ROWS = 1_048_576
MAX_COMPRESSION = 100
"""Sheets pack about 10 to 1. Far more marks a file made to exhaust memory."""
_MAX_CELLS = 50_000_000
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]+):[A-Z]+([0-9]+)"')

Rows = dict[int, list[Any]]
"""The rows of a sheet that are not empty, by row number."""


class Workbook:
    """An open workbook, whose sheets are read on demand."""

    def __init__(self, path: Path, max_columns: int = MAX_COLUMNS) -> None:
        check_file(path)
        self.max_columns = max_columns
        self.path = path
        with self._as_input_error():
            self._content = path.read_bytes()
            self._check_size()
            self._book = self._open(data_only=False)
            self.sheet_names: list[str] = [sheet.title for sheet in self._book.worksheets]
            self.all_sheet_names: list[str] = self._book.sheetnames
            """With those that hold only a chart."""

    def label(self, sheet: str) -> str:
        return f"{self.path}, sheet {sheet}"

    def rows(self, sheet: str) -> Rows:
        from mcp_clearing.tables.formats.plain_sheet import plain_rows

        with self._as_input_error():
            with self._book[sheet]._get_source() as source:
                xml = source.read()
            rows = plain_rows(xml, self._book[sheet], MAX_SHEET_ROWS, self.max_columns, _MAX_CELLS)
            if rows is None:
                rows = self._rows_cell_by_cell(sheet)
            _fill_merged(xml, rows)
        return rows

    def head(self, sheet: str) -> list[list[Any]]:
        """The first rows of a sheet, among which a header would be."""
        with self._as_input_error():
            rows = islice(self._cells(self._book, sheet), HEADER_SEARCH_ROWS)
            return [[_value(cell) for cell in cells] for _, cells in rows]

    def table(self, sheet: str, table: Table, origin: Origin) -> RawTable:
        rows = self.rows(sheet)
        if not rows:
            return RawTable(pd.DataFrame(), origin)
        numbers = list(rows)
        top = max(numbers[:HEADER_SEARCH_ROWS], key=lambda number: header_score(rows[number], table))
        check_title(((n, rows[n]) for n in numbers if n < top), rows[top], table, origin.label)
        below = [number for number in numbers if number > top]
        columns = columns_of([rows[number] for number in below], max(map(len, rows.values())))
        frame, kept = table_under(rows[top], columns, np.array(below, dtype=np.int64))
        # A real number cell has no decimal mark; text in its place may come from any locale.
        return RawTable(frame, replace(origin, rows=kept, usual_decimal=None))

    def _rows_cell_by_cell(self, sheet: str) -> Rows:
        rows: Rows = {}
        formulas: dict[int, list[int]] = {}
        for number, cells in self._cells(self._book, sheet):
            values = [_value(cell) for cell in cells]
            if any(value != "" for value in values):
                rows[number] = values
            if places := [place for place, cell in enumerate(cells) if cell.data_type == "f"]:
                formulas[number] = places
        if formulas:
            self._fill_in_results(sheet, rows, formulas)
        return rows

    def _fill_in_results(self, sheet: str, rows: Rows, formulas: dict[int, list[int]]) -> None:
        """Put in each formula's place the result that the spreadsheet program saved with it."""
        from openpyxl.utils import get_column_letter

        never_computed = []
        for number, cells in self._cells(self._open(data_only=True), sheet):
            for place in formulas.get(number, ()):
                rows[number][place] = _value(cells[place])
                if cells[place].value is None and cells[place].data_type == "n":
                    never_computed.append(f"{get_column_letter(place + 1)}{number}")
        if never_computed:
            raise InputError(
                f"{self.label(sheet)}: the formula in {listed(never_computed)} has no saved result; "
                "open and save the workbook in a spreadsheet program, or store the cell as text"
            )

    def _cells(self, book: Any, name: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
        sheet = book[name]
        sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
        total = 0
        for number, cells in enumerate(sheet.iter_rows(), start=1):
            total += len(cells)
            too_wide = any(cell.value is not None for cell in cells[self.max_columns :])
            if too_wide or number > MAX_SHEET_ROWS or total > _MAX_CELLS:
                size = f"{MAX_SHEET_ROWS:,} rows, {self.max_columns} columns or {_MAX_CELLS:,} cells"
                raise InputError(f"{self.label(name)}, row {number}: beyond the limit of {size}")
            if cells:
                yield number, cells[: self.max_columns]

    def _open(self, *, data_only: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self._content), read_only=True, data_only=data_only, keep_links=False)

    def _check_size(self) -> None:
        # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limit = min(MAX_FILE_BYTES, max(MAX_COMPRESSION * len(self._content), 10_000_000))
        if unpacked > limit:
            sizes = f"{unpacked / 1e6:,.0f} MB, and the limit for this file is {limit / 1e6:,.0f} MB"
            raise InputError(f"{self.path}: unpacks to {sizes}; use a folder of CSV files")

    @contextmanager
    def _as_input_error(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which we do not read.
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
            raise InputError(f"{self.path}: not a readable .xlsx workbook ({error})") from error


def _fill_merged(xml: bytes, rows: Rows) -> None:
    """A cell merged down over several rows holds for each, though only the first stores it."""
    from openpyxl.utils import column_index_from_string

    numbers = list(rows)
    for letters, first, last in _MERGED.findall(xml):  # A read-only sheet does not tell its merges.
        place, top = column_index_from_string(letters.decode()) - 1, rows.get(int(first), [])
        if place < len(top):
            for number in numbers[bisect(numbers, int(first)) : bisect(numbers, int(last))]:
                rows[number] += [""] * (place + 1 - len(rows[number]))
                rows[number][place] = top[place]


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None or (isinstance(value, str) and not as_text(value)):
        return ""
    return as_shown(value, cell.number_format) if type(value) is int and cell.has_style else value
