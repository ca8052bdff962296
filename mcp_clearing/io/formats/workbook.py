"""Read the sheets of an .xlsx workbook, and write tables as sheets, with every digit and ready for a spreadsheet.

openpyxl does the reading. In writing it makes the workbook, its styles and its headers, and `CellWriter` the rows.
It is imported only where it is used, so that a folder of CSV files does not wait for it.
"""

import io
import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from itertools import islice
from math import isfinite
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.grid import (
    HEADER_SEARCH_ROWS,
    RawTable,
    check_title,
    columns_of,
    header_score,
    table_under,
)
from mcp_clearing.io.formats.text import MAX_FILE_BYTES, check_file
from mcp_clearing.market.tables.arrays import MAX_COLUMNS, Table
from mcp_clearing.market.tables.cells import as_shown, as_text, is_mixed
from mcp_clearing.market.tables.problems import Origin, listed, shown

MAX_SHEET_ROWS = 1_048_576
MAX_COMPRESSION = 100
"""Sheets pack about 10 to 1. Far more marks a file made to exhaust memory."""
_MAX_CELLS = 50_000_000
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]+):[A-Z]+([0-9]+)"')
_MAX_CELL_LENGTH = 32_767
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_DIMENSION = re.compile(rb'(?<=<dimension ref=")[^"]*')
_SHOWN_IN_FULL = ("ratio", "min_ratio", "weight", "value")
OFFSET = "utc_offset"
"""The column beside a local `time`."""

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
        with self._as_input_error():
            rows = self._cell_values(sheet)
            with self._book[sheet]._get_source() as source:
                _fill_merged(source.read(), rows)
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

    def _cell_values(self, sheet: str) -> Rows:
        rows: Rows = {}
        formulas: dict[int, list[int]] = {}
        for number, cells in self._cells(self._book, sheet):
            values = [_value(cell) for cell in cells]
            if any(value != "" for value in values):
                rows[number] = values
            places = [place for place, cell in enumerate(cells) if cell.data_type == "f"]
            if places:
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
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._content), read_only=True, data_only=data_only, keep_links=False)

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
        place = column_index_from_string(letters.decode()) - 1
        top = rows.get(int(first), [])
        if place < len(top):
            for number in numbers[bisect(numbers, int(first)) : bisect(numbers, int(last))]:
                rows[number] += [""] * (place + 1 - len(rows[number]))
                rows[number][place] = top[place]


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None or (isinstance(value, str) and not as_text(value)):
        return ""
    return as_shown(value, cell.number_format) if type(value) is int and cell.has_style else value


def is_workbook(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def check_rows(name: str, rows: int) -> None:
    if rows >= MAX_SHEET_ROWS:
        raise InputError(f"{name} has {rows:,} rows, more than fit on a sheet; write a folder instead")


def figures_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A workbook of figures that were worked out, which shows cents and local times."""
    return workbook_bytes({name: _with_local_times(table) for name, table in sheets.items()}, show_cents=True)


def workbook_bytes(sheets: Mapping[str, pd.DataFrame], *, show_cents: bool = False) -> bytes:
    """A workbook with one table on each sheet. `show_cents` changes how floats look, and not what they hold."""
    import openpyxl

    for name, frame in sheets.items():
        check_rows(name, len(frame))
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    filled = []
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        if len(frame.columns):
            _start_sheet(sheet, frame)
            cents = [show_cents and column not in _SHOWN_IN_FULL for column in frame]
            filled.append((sheet, CellWriter(sheet).rows(frame, cents)))
    headers = io.BytesIO()
    book.save(headers)
    with zipfile.ZipFile(headers) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for sheet, rows in filled:
        part = sheet.path.lstrip("/")
        sized = _DIMENSION.sub(sheet.auto_filter.ref.encode(), parts[part], count=1)
        parts[part] = sized.replace(b"</sheetData>", rows + b"</sheetData>")
    return _packed(parts)


def _with_local_times(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet knows no time zones, so a further column tells the two passes of a repeated hour apart."""
    times = table.get("time")
    if not isinstance(times, pd.Series) or not isinstance(times.dtype, pd.DatetimeTZDtype):
        return table
    codes, distinct = pd.factorize(times)
    spelt = [time.isoformat(timespec="seconds")[len("2025-03-30T00:00:00") :] for time in distinct]
    offsets = pd.Index([*spelt, ""], dtype=object)[codes]
    table = table.assign(time=times.dt.tz_localize(None))
    table.insert(list(table).index("time") + 1, OFFSET, offsets, allow_duplicates=True)
    return table


def _packed(parts: Mapping[str, bytes]) -> bytes:
    if sum(map(len, parts.values())) > MAX_FILE_BYTES:
        raise InputError("these tables make a workbook too large to be read again; write a folder instead")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def _start_sheet(sheet: Any, frame: pd.DataFrame) -> None:
    """Columns wide enough for their first rows, under a bold header that stays in view and filters them."""
    from openpyxl.styles import Font

    for place, (name, cells) in enumerate(frame.items(), start=1):
        header = sheet.cell(1, place, str(name) or " ")
        header.data_type = "s"  # Left alone, openpyxl would take `=x` for a formula.
        header.quotePrefix = header.value[0] in "=+-@"
        header.font = Font(bold=True)
        texts = (f"{cell:,.2f}" if isinstance(cell, float) else str(cell) for cell in cells.head(200).tolist())
        width = max(len(str(name)) + 2, 9, *map(len, texts))
        sheet.column_dimensions[header.column_letter].width = min(width, 48) + 2
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{header.column_letter}{len(frame) + 1}"


class CellWriter:
    """Spells the cells of one sheet, and registers their styles with its workbook.

    openpyxl and XlsxWriter round floats to 16 digits and handle each cell apart. Here floats keep every digit, and each
    distinct value of a column is spelt once.
    """

    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        self._cents = self._style(number_format="#,##0.00")
        self._time = self._style(number_format="yyyy-mm-dd hh:mm")
        self._day = self._style(number_format="yyyy-mm-dd")
        self._never_a_formula = self._style(quotePrefix=True)

    def rows(self, frame: pd.DataFrame, cents: list[bool]) -> bytes:
        """The rows below a header in row 1. `cents` says which columns show their floats with two decimals."""
        from openpyxl.utils import get_column_letter

        numbers = [str(number) for number in range(2, len(frame) + 2)]
        letters = [get_column_letter(place + 1) for place in range(len(frame.columns))]
        columns = [self._column(cells, rounded) for (_, cells), rounded in zip(frame.items(), cents, strict=True)]
        rows = []
        for number, row in zip(numbers, zip(*columns, strict=True), strict=True):
            cells = [f'<c r="{letter}{number}"{cell}</c>' for letter, cell in zip(letters, row, strict=True) if cell]
            rows.append(f'<row r="{number}">{"".join(cells)}</row>'.encode())
        return b"".join(rows)

    def _column(self, cells: pd.Series, cents: bool) -> list[str]:
        if is_mixed(cells):
            return [self._cell(value, cents) for value in cells]
        codes, distinct = pd.factorize(cells)
        spelt = [self._cell(value, cents) for value in distinct.tolist()]
        return np.array([*spelt, ""], dtype=object)[codes].tolist()

    def _cell(self, value: Any, cents: bool) -> str:
        """What stands between a cell's address and its closing tag; nothing for an empty cell."""
        if isinstance(value, float) and isfinite(value):
            style = self._cents if cents else ""
            return f"{style}><v>{float(value) + 0.0!r}</v>"
        if isinstance(value, str):
            return self._text(value) if value else ""
        if value is None or value is pd.NA or value != value:
            return ""
        if isinstance(value, bool | np.bool_):
            return f' t="b"><v>{int(value)}</v>'
        if isinstance(value, Integral) or (isinstance(value, Real) and isfinite(value)):
            return f"><v>{value}</v>"
        if isinstance(value, date):
            from openpyxl.utils.datetime import to_excel

            return f"{self._time if isinstance(value, datetime) else self._day}><v>{to_excel(value)}</v>"
        return self._text(str(value))

    def _text(self, text: str) -> str:
        if len(text) > _MAX_CELL_LENGTH or _NOT_IN_XML.search(text):
            fault = f"{shown(text)} is too long for a cell, or holds a control character"
            raise InputError(f"sheet {self._sheet.title}: {fault}; write a folder instead")
        style = self._never_a_formula if text.startswith(("=", "+", "-", "@")) else ""
        space = ' xml:space="preserve"' if text != text.strip() else ""
        return f'{style} t="inlineStr"><is><t{space}>{escape(text)}</t></is>'

    def _style(self, **traits: Any) -> str:
        from openpyxl.cell import WriteOnlyCell

        cell = WriteOnlyCell(self._sheet)
        for name, value in traits.items():
            setattr(cell, name, value)
        return f' s="{cell.style_id}"'
