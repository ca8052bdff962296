"""Read a sheet of plain values several times quicker than openpyxl, by decoding each distinct cell once.

A sheet with anything else (a formula, an error, rich text, unusual XML, too many cells) is left to openpyxl.
python-calamine is no substitute: it reads an error as an empty cell, and tells neither 7 from 7.0 nor from 007.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import from_excel

from mcp_clearing.market.tables.cells import as_shown, as_text

_START = re.compile(r'(?:<\?xml version="1.0" encoding="(?i:utf-8)"[^>]*>\s*)?<worksheet ')
_ROW = re.compile(r'<row r="([0-9]+)"')
_CELL = re.compile(r'<c r="([A-Z]{1,3})[0-9]+"([^>]*(?:(?<=/)>|><v>[^<]*</v></c>|><is><t[^>]*>[^<]*</t></is></c>))')
_CONTENT = re.compile(
    r'(?: s="(?P<style>[0-9]+)")?(?: t="(?P<kind>\w+)")?'
    r'(?: ?/>|><v>(?P<value>[^<]+)</v></c>|><is><t(?: xml:space="preserve")?>(?P<text>[^<\r]*)</t></is></c>)'
)


def plain_rows(xml: bytes, sheet: Any, max_rows: int, max_columns: int, max_cells: int) -> dict[int, list[Any]] | None:
    """The rows that are not empty, by row number, or None unless every cell is plain and within the limits.

    `sheet` is the read-only sheet of openpyxl, which knows the styles and the shared strings.
    """
    try:
        return _rows(xml.decode(), _Decoder(sheet).value, max_rows, max_columns, max_cells)
    except (ValueError, LookupError, OverflowError, expat.ExpatError):
        return None


def _rows(
    xml: str, decode: Callable[[str], Any], max_rows: int, max_columns: int, max_cells: int
) -> dict[int, list[Any]] | None:
    if not _START.match(xml) or "<sheetData>" not in xml or "<!" in xml or "<f>" in xml or "<f " in xml:
        return None
    expat.ParserCreate().Parse(xml, True)  # The patterns below are sound only for well-formed XML.
    decode = cache(decode)
    column = cache(column_index_from_string)
    before, *parts = _ROW.split(xml.partition("<sheetData>")[2].partition("</sheetData>")[0])
    if before.strip():
        return None
    rows = {}
    last = 0
    total = 0
    for number, row in zip(map(int, parts[::2]), parts[1::2], strict=True):
        cells = _CELL.findall(row)
        width = column(cells[-1][0]) if cells else 0
        total += width
        is_all_read = len(cells) == row.count("<c") and "<row" not in row and ":c " not in row
        if not (is_all_read and last < number <= max_rows and width <= max_columns and total <= max_cells):
            return None
        values = [""] * width
        last = number
        for letters, content in cells:
            values[column(letters) - 1] = decode(content)
        if values.count("") < width:
            rows[number] = values
    return rows


class _Decoder:
    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        self._number_format = cache(self._find_format)

    def value(self, content: str) -> Any:
        """The value of the cell that has this XML after its address. Raises `ValueError` if it is not plain."""
        if not (cell := _CONTENT.fullmatch(content)):
            raise ValueError(content)
        style, kind, value, text = cell.groups()
        if value is None and text is None:
            return ""
        if kind in (None, "n") and value:
            return self._number(value, int(style or 0))
        if kind == "b" and value:
            return bool(int(value))
        if kind == "s" and value:
            text = self._sheet._shared_strings[int(value)]
        elif kind != "inlineStr" or value:
            raise ValueError(content)
        elif "&" in text:
            text = ElementTree.fromstring(f"<t>{text}</t>").text
        return text if as_text(text) else ""

    def _number(self, text: str, style: int) -> Any:
        number = float(text) if "." in text or "e" in text.lower() else int(text)
        shown_as, is_date = self._number_format(style)
        if is_date:
            return from_excel(number, self._sheet.parent.epoch, timedelta=is_timedelta_format(shown_as))
        return as_shown(number, shown_as) if style else number

    def _find_format(self, style: int) -> tuple[str, bool]:
        shown_as = ReadOnlyCell(self._sheet, 1, 1, None, style_id=style).number_format or ""
        return shown_as, is_date_format(shown_as)
