"""The rows of a table as the XML of a sheet.

openpyxl and XlsxWriter round floats to 16 digits and handle each cell apart. Here floats keep every digit, and each
distinct value of a column is spelt once.
"""

from datetime import date, datetime
from math import isfinite
from numbers import Integral, Real
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import to_excel

from mcp_clearing.errors import InputError
from mcp_clearing.tables.cells import is_mixed
from mcp_clearing.tables.problems import shown

_MAX_CELL_LENGTH = 32_767


class CellWriter:
    """Spells the cells of one sheet, and registers their styles with its workbook."""

    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        self._cents = self._style(number_format="#,##0.00")
        self._time = self._style(number_format="yyyy-mm-dd hh:mm")
        self._day = self._style(number_format="yyyy-mm-dd")
        self._never_a_formula = self._style(quotePrefix=True)

    def rows(self, frame: pd.DataFrame, cents: list[bool]) -> bytes:
        """The rows below a header in row 1. `cents` says which columns show their floats with two decimals."""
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
        return np.array([*(self._cell(value, cents) for value in distinct.tolist()), ""], dtype=object)[codes].tolist()

    def _cell(self, value: Any, cents: bool) -> str:
        """What stands between a cell's address and its closing tag; nothing for an empty cell."""
        if isinstance(value, float) and isfinite(value):
            return f"{self._cents * cents}><v>{float(value) + 0.0!r}</v>"
        if isinstance(value, str):
            return value and self._text(value)
        if value is None or value is pd.NA or value != value:
            return ""
        if isinstance(value, bool | np.bool_):
            return f' t="b"><v>{int(value)}</v>'
        if isinstance(value, Integral) or (isinstance(value, Real) and isfinite(value)):
            return f"><v>{value}</v>"
        if isinstance(value, date):
            return f"{self._time if isinstance(value, datetime) else self._day}><v>{to_excel(value)}</v>"
        return self._text(str(value))

    def _text(self, text: str) -> str:
        if len(text) > _MAX_CELL_LENGTH or ILLEGAL_CHARACTERS_RE.search(text):
            fault = f"{shown(text)} is too long for a cell, or holds a control character"
            raise InputError(f"sheet {self._sheet.title}: {fault}; write a folder instead")
        style = self._never_a_formula * text.startswith(("=", "+", "-", "@"))
        space = ' xml:space="preserve"' * (text != text.strip())
        return f'{style} t="inlineStr"><is><t{space}>{escape(text)}</t></is>'

    def _style(self, **traits: Any) -> str:
        cell = WriteOnlyCell(self._sheet)
        for name, value in traits.items():
            setattr(cell, name, value)
        return f' s="{cell.style_id}"'
