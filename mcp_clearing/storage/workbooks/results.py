"""A result as one workbook: the summary and each table of a result folder on a sheet of its own."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.storage.atomic import check_writable
from mcp_clearing.storage.frames import MAX_ROWS, table_text
from mcp_clearing.storage.result_schema import RESULT_TABLES
from mcp_clearing.storage.workbooks.sheets import OFFSET, figures_workbook
from mcp_clearing.tables.formats.workbook import Workbook
from mcp_clearing.tables.problems import Origin, listed, shown
from mcp_clearing.tables.schema import MAX_COLUMNS, Table

_SUMMARY, _PRICE_TABLE = "summary", "prices by zone"
_STRUCTURED = ("details", "text_columns", "sheets")
"""The keys of the summary whose values stand in their cell as JSON."""
_SHEET_NAME = re.compile(r"[a-z0-9_]{1,31}")


def result_workbook(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> bytes:
    names = {
        name: name if _SHEET_NAME.fullmatch(name) and name not in (_SUMMARY, "history") else f"table {place}"
        for place, name in enumerate(tables, start=1)
    }
    summary = {**summary, "sheets": names}
    pairs = [(key, json.dumps(value) if key in _STRUCTURED else value) for key, value in summary.items()]
    sheets = {_SUMMARY: pd.DataFrame(pairs, columns=["figure", "value"], dtype=object)}
    prices = tables["prices"]
    if prices["zone"].nunique() <= MAX_COLUMNS - 3 and not prices.duplicated(["zone", "period"]).any():
        wide = prices.pivot(index=[c for c in ("period", "time") if c in prices], columns="zone", values="price")
        sheets[_PRICE_TABLE] = wide.reset_index(allow_duplicates=True)
    sheets |= {names[name]: tables[name] for name in sorted(tables, key=lambda name: tables[name].empty)}
    return figures_workbook(sheets)


def summary_in(book: Workbook) -> dict[str, Any] | None:
    """The summary, or nothing if the workbook is no result."""
    if _SUMMARY not in book.sheet_names:
        return None
    summary = {}
    with suppress(InputError):
        summary = {row[0]: row[1] for row in book.rows(_SUMMARY).values() if len(row) > 1 and row[1] != ""}
    if not {"approach", "welfare"} <= summary.keys():
        return None
    for key in summary.keys() & _STRUCTURED:
        try:
            summary[key] = json.loads(summary[key])
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{book.label(_SUMMARY)}: {key} is not valid JSON") from error
    return summary


class ResultSheets:
    """The summary and tables of a result workbook, as a result folder would give them."""

    def __init__(self, path: Path) -> None:
        self.book = Workbook(path, 2 * MAX_COLUMNS)  # A result adds columns to those of the steps.
        if (summary := summary_in(self.book)) is None:
            raise InputError(f"{path}: not a result, as it has no sheet {_SUMMARY} with approach and welfare")
        self.summary = summary
        self.summary_label = self.book.label(_SUMMARY)
        names = summary.get("sheets")
        self.sheets = {name: str(sheet) for name, sheet in names.items()} if isinstance(names, dict) else {}

    def label(self, name: str) -> str:
        return self.book.label(self.sheets.get(name, name))

    def expects(self, name: str) -> bool:
        return name in self.sheets or name in self.book.sheet_names

    def text(self, name: str) -> str:
        if (sheet := self.sheets.get(name, name)) not in self.book.sheet_names:
            raise InputError(f"{self.label(name)}: no such sheet")
        frame = self.book.table(sheet, RESULT_TABLES.get(name, Table("", MAX_ROWS, ())), Origin(self.label(name))).frame
        if list(frame).count("time") == 1:
            offsets = frame.pop(OFFSET) if list(frame).count(OFFSET) == 1 else [""] * len(frame)
            cells = zip(frame["time"], offsets, strict=True)
            frame["time"] = [f"{t.isoformat()}{offset}" if isinstance(t, datetime) else t for t, offset in cells]
        return table_text(frame) if len(frame.columns) else ""


def check_workbook_target(path: Path) -> None:
    """Refuse to replace anything but a result to which nobody has added a sheet."""
    check_writable(path.parent)
    if not os.path.lexists(path):
        return
    try:
        earlier = ResultSheets(path)
    except InputError:
        raise InputError(f"{path}: already exists, and is not a result; choose a new name") from None
    own = {_SUMMARY, _PRICE_TABLE, *earlier.sheets.values()}
    if added := [sheet for sheet in earlier.book.all_sheet_names if sheet not in own]:
        lost = f"the sheet {listed(map(shown, added))} is not part of the earlier result, and would be lost"
        raise InputError(f"{path}: {lost}; choose a new name")
