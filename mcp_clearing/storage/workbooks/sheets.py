"""Write tables as the sheets of a workbook, with every digit and ready to be read in a spreadsheet."""

import io
import zipfile
from collections.abc import Mapping
from datetime import datetime
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.tables.text import MAX_FILE_BYTES
from mcp_clearing.tables.workbook import MAX_SHEET_ROWS

_SHOWN_IN_FULL = ("ratio", "min_ratio", "weight", "value")


def is_workbook(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def check_rows(name: str, rows: int) -> None:
    if rows >= MAX_SHEET_ROWS:
        raise InputError(f"{name} has {rows:,} rows, more than fit on a sheet; write a folder instead")


def workbook_bytes(sheets: Mapping[str, pd.DataFrame], *, show_cents: bool = False) -> bytes:
    """A workbook with one table on each sheet. `show_cents` changes how floats look, and not what they hold."""
    import openpyxl

    for name, frame in sheets.items():
        check_rows(name, len(frame))
    book = openpyxl.Workbook(write_only=True)
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        _start_sheet(sheet, frame)
        formats = ["#,##0.00" if show_cents and column not in _SHOWN_IN_FULL else None for column in frame]
        for row in zip(*(cells.tolist() for _, cells in frame.items()), strict=True):
            sheet.append([_cell(sheet, value, shown_as) for value, shown_as in zip(row, formats, strict=True)])
    content = io.BytesIO()
    book.save(content)
    with zipfile.ZipFile(content) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError("these tables make a workbook too large to be read again; write a folder instead")
    return content.getvalue()


def _start_sheet(sheet: Any, frame: pd.DataFrame) -> None:
    """Columns wide enough for their first rows, under a bold header that stays in view and filters them."""
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    header = []
    for place, (name, cells) in enumerate(frame.items(), start=1):
        texts = (f"{cell:,.2f}" if isinstance(cell, float) else str(cell) for cell in cells.head(200).tolist())
        width = max(len(str(name)) + 2, 9, *map(len, texts))
        sheet.column_dimensions[get_column_letter(place)].width = min(width, 48) + 2
        header.append(_cell(sheet, str(name) or " ", None))
        header[-1].font = Font(bold=True)
    if header:
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(header))}{len(frame) + 1}"
        sheet.append(header)


def _cell(sheet: Any, value: Any, float_format: str | None) -> Any:
    """Left alone, openpyxl would round a float to 16 digits and take `=x` for a formula."""
    from openpyxl.cell import WriteOnlyCell

    if value is pd.NA or value != value or value == "":
        return None
    if isinstance(value, datetime):
        cell = WriteOnlyCell(sheet, value=value)
        cell.number_format = "yyyy-mm-dd hh:mm"
        return cell
    if not isinstance(value, float | str):
        return value
    cell = WriteOnlyCell(sheet, value=str(value))
    cell.data_type = "n" if isinstance(value, float) and isfinite(value) else "s"
    if isinstance(value, str) and value[0] in "=+-@":
        cell.quotePrefix = True
    elif isinstance(value, float) and float_format:
        cell.number_format = float_format
    return cell
