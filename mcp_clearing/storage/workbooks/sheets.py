"""Write tables as the sheets of a workbook, with every digit and ready to be read in a spreadsheet.

openpyxl makes the workbook, its styles and its headers, and `cells` the rows below them.
"""

import io
import re
import zipfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.tables.formats.text import MAX_FILE_BYTES
from mcp_clearing.tables.formats.workbook import MAX_SHEET_ROWS

OFFSET = "utc_offset"
_SHOWN_IN_FULL = ("ratio", "min_ratio", "weight", "value")
_DIMENSION = re.compile(rb'(?<=<dimension ref=")[^"]*')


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

    from mcp_clearing.storage.workbooks.cells import CellWriter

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
    book.save(headers := io.BytesIO())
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
    offsets = pd.Index([*(time.isoformat(timespec="seconds")[19:] for time in distinct), ""], dtype=object)[codes]
    table = table.assign(time=times.dt.tz_localize(None))
    table.insert(list(table).index("time") + 1, OFFSET, offsets, allow_duplicates=True)
    return table


def _packed(parts: Mapping[str, bytes]) -> bytes:
    if sum(map(len, parts.values())) > MAX_FILE_BYTES:
        raise InputError("these tables make a workbook too large to be read again; write a folder instead")
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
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
