"""Write a result folder or workbook, and read one back.

A workbook has the summary and each table of a folder on a sheet of its own. A result replaces only an earlier one, so
this also tells a result from anything else, and its own files from those that a user put there.
"""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import (
    Content,
    check_writable,
    contents,
    is_plain_name,
    recover,
    reserved,
    write_file,
    write_folder,
)
from mcp_clearing.io.formats.csv_files import MAX_ROWS, NAME_COLUMNS, split_table, table_in, table_text, typed
from mcp_clearing.io.formats.text import read_text
from mcp_clearing.io.formats.workbook import OFFSET, Workbook, figures_workbook, is_workbook
from mcp_clearing.market.normalise import fill_defaults
from mcp_clearing.market.result_schema import ESSENTIAL_TABLES, RESULT_TABLES, summary_fields
from mcp_clearing.market.settings import in_zone_of
from mcp_clearing.market.tables.arrays import MAX_COLUMNS, Columns, Table, to_frame
from mcp_clearing.market.tables.cells import CellReader
from mcp_clearing.market.tables.columns import blank_column
from mcp_clearing.market.tables.headers import plain_name
from mcp_clearing.market.tables.problems import Origin, Problems, listed, shown

SUMMARY = "summary.json"
# An added table counts only if the summary lists it: beside an older result, `surplus.csv` is the user's.
_STANDARD_FILES = {f"{name}.csv" for name, table in RESULT_TABLES.items() if not table.is_addition}
_STANDARD_FILES |= {SUMMARY, "report.html"}
_SUMMARY_SHEET = "summary"
_PRICE_SHEET = "prices by zone"
_STRUCTURED = ("details", "text_columns", "sheets")
"""The keys of the summary whose values stand in their cell as JSON."""
_SHEET_NAME = re.compile(r"[a-z0-9_]{1,31}")


def write_result(
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    path: str | PathLike[str],
    extra_files: Mapping[str, Content],
) -> None:
    """Write a result, whole or not at all. It replaces an earlier one, and keeps any other file.

    A workbook holds the summary and the tables, and none of the `extra_files`.
    """
    summary = {key: _for_json(value) for key, value in summary.items()}
    summary["details"] = [name for name in tables if name not in RESULT_TABLES]
    if text_columns := _further_text_columns(tables):
        summary["text_columns"] = text_columns
    with reserved(path):
        check_result_target(path)
        if is_workbook(path) and not os.path.isdir(path):
            write_file(path, _result_workbook(summary, tables))
            return
        folder = Path(path)
        files = _result_files(summary, tables, extra_files)
        earlier = own_files(folder)
        taken = [name for name in files if name not in earlier and os.path.lexists(folder / name)]
        if taken:
            raise InputError(f"{folder}: {listed(taken)} is not part of the earlier result, and would be overwritten")
        write_folder(folder, files, remove=sorted(earlier))


def read_fields(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the result in a folder or a workbook."""
    source = _ResultSheets(Path(path)) if is_workbook(path) and not os.path.isdir(path) else _ResultFiles(Path(path))
    summary = source.summary
    problems = Problems()
    fields = summary_fields(summary, source.summary_label, problems)
    details: dict[str, pd.DataFrame] = {}
    for name in dict.fromkeys([*RESULT_TABLES, *names_under(summary, "details")]):
        text_columns = _text_columns_of(summary, name)
        try:
            if name not in RESULT_TABLES:
                table = table_in(source.text(name), source.label(name), text_columns)
            else:
                text = source.text(name) if name in ESSENTIAL_TABLES or source.expects(name) else ""
                table = _result_table(text, RESULT_TABLES[name], text_columns, source.label(name), problems)
        except InputError as error:
            problems.errors.extend(error.problems)
            continue
        if fields["start"] and "time" in table and "time" not in text_columns:
            with suppress(ValueError):  # The periods define a result, so times that someone respelt may stay text.
                table["time"] = in_zone_of(table["time"], fields["start"], fields["timezone"])
        if name in RESULT_TABLES:
            fields[name] = table
        else:
            details[name] = table
    problems.raise_or_warn()
    return fields | {"details": details}


def check_result_target(path: str | PathLike[str]) -> None:
    """Raise an InputError unless the path is new, an empty folder or an earlier result."""
    folder = Path(path)
    if is_workbook(folder) and not folder.is_dir():
        _check_workbook_target(folder)
        return
    if folder.suffix.lower() in (".xls", ".xlsm", ".ods", ".csv") and not folder.is_dir():
        raise InputError(f"{folder}: a result is a folder of files, or a workbook whose name ends in .xlsx")
    check_writable(folder)
    recover(folder)
    names = contents(folder) if folder.exists() else []
    folded = {name.lower() for name in names}
    is_result = holds_result(folder)
    if "case.toml" in folded or ("steps.csv" in folded and SUMMARY not in folded):
        raise InputError(f"{folder}: holds a case; write the result elsewhere, such as {folder / 'result'}")
    if names and not is_result:
        raise InputError(f"{folder}: holds {listed(names)}, and is not a result; choose a new or an empty folder")


def holds_result(folder: Path) -> bool:
    """Whether the summary is a result's, and the steps beside it, if any, are not those of a case."""
    with suppress(InputError, OSError):
        if {"approach", "welfare"} <= read_summary(folder).keys():
            steps = folder / "steps.csv"
            return not steps.exists() or "accepted" in read_text(steps, guess_quietly=True)[:10_000].lower()
    return False


def own_files(folder: Path) -> set[str]:
    """The files of the result in `folder`, which go when another replaces it."""
    if not holds_result(folder):
        return set()
    listed_files = _STANDARD_FILES.union(names_under(read_summary(folder), "files"))
    return {name for name in listed_files if (folder / name).is_file()}


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    text = read_text(path, guess_quietly=True, max_bytes=10_000_000)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(summary, dict):
        raise InputError(f"{path}: expected an object with keys such as 'welfare'")
    return summary


def summary_in(book: Workbook) -> dict[str, Any] | None:
    """The summary, or nothing if the workbook is no result."""
    if _SUMMARY_SHEET not in book.sheet_names:
        return None
    summary = {}
    with suppress(InputError):
        summary = {row[0]: row[1] for row in book.rows(_SUMMARY_SHEET).values() if len(row) > 1 and row[1] != ""}
    if not {"approach", "welfare"} <= summary.keys():
        return None
    for key in summary.keys() & _STRUCTURED:
        try:
            summary[key] = json.loads(summary[key])
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{book.label(_SUMMARY_SHEET)}: {key} is not valid JSON") from error
    return summary


def names_under(summary: dict[str, Any], key: str) -> list[str]:
    """A list of file names from the summary. Names that could lead out of the folder are dropped."""
    names = summary.get(key)
    return list(filter(is_plain_name, names)) if isinstance(names, list) else []


class _ResultFiles:
    """The summary and tables of a result folder."""

    def __init__(self, folder: Path) -> None:
        if not os.path.isdir(folder):
            raise InputError(f"{folder}: no such result folder")
        recover(folder)
        if not os.path.exists(folder / SUMMARY):
            raise InputError(f"{folder}: not a result, as it has no {SUMMARY}")
        self.folder = folder
        self.summary = read_summary(folder)
        self.summary_label = str(folder / SUMMARY)

    def label(self, name: str) -> str:
        return str(self.folder / f"{name}.csv")

    def expects(self, name: str) -> bool:
        files = names_under(self.summary, "files")
        if f"{name}.csv" in files:
            return True
        return os.path.lexists(self.label(name)) and not (files and RESULT_TABLES[name].is_addition)

    def text(self, name: str) -> str:
        return read_text(Path(self.label(name)))


class _ResultSheets:
    """The summary and tables of a result workbook, as a result folder would give them."""

    def __init__(self, path: Path) -> None:
        self.book = Workbook(path, 2 * MAX_COLUMNS)  # A result adds columns to those of the steps.
        summary = summary_in(self.book)
        if summary is None:
            raise InputError(f"{path}: not a result, as it has no sheet {_SUMMARY_SHEET} with approach and welfare")
        self.summary = summary
        self.summary_label = self.book.label(_SUMMARY_SHEET)
        names = summary.get("sheets")
        self.sheets = {name: str(sheet) for name, sheet in names.items()} if isinstance(names, dict) else {}

    def label(self, name: str) -> str:
        return self.book.label(self.sheets.get(name, name))

    def expects(self, name: str) -> bool:
        return name in self.sheets or name in self.book.sheet_names

    def text(self, name: str) -> str:
        sheet = self.sheets.get(name, name)
        if sheet not in self.book.sheet_names:
            raise InputError(f"{self.label(name)}: no such sheet")
        frame = self.book.table(sheet, RESULT_TABLES.get(name, Table("", MAX_ROWS, ())), Origin(self.label(name))).frame
        if list(frame).count("time") == 1:
            offsets = frame.pop(OFFSET) if list(frame).count(OFFSET) == 1 else [""] * len(frame)
            cells = zip(frame["time"], offsets, strict=True)
            frame["time"] = [f"{t.isoformat()}{offset}" if isinstance(t, datetime) else t for t, offset in cells]
        return table_text(frame) if len(frame.columns) else ""


def _text_columns_of(summary: Mapping[str, Any], table: str) -> list[str]:
    by_table = summary.get("text_columns")
    names = by_table.get(table) if isinstance(by_table, dict) else None
    if not isinstance(names, list):
        return []
    return [name for name in names if isinstance(name, str)]


def _result_table(text: str, table: Table, text_columns: list[str], label: str, problems: Problems) -> pd.DataFrame:
    origin = Origin(label, remedy="save the file with commas between cells and decimal points")
    raw = split_table(text, table, origin, problems)
    problems.origins[table.name] = raw.origin
    cells: Columns = {}
    for header, series in raw.frame.items():
        name = plain_name(header) if plain_name(header) in table.names else str(header)
        if name in cells:
            problems.add(table.name, f"the column {shown(name)} appears twice")
        cells[name] = series.to_numpy()
    # An added column is optional, and in an older result its name may stand for something else.
    meant = (c for c in table.columns if not c.is_addition or (c.name in cells and c.name not in text_columns))
    table = replace(table, columns=tuple(meant))
    missing = [column.name for column in table.columns if column.required and column.name not in cells]
    if missing and (cells or table.name in ESSENTIAL_TABLES):
        raise InputError(f"{label}: no column {', '.join(map(repr, missing))}")

    numeric = [c.name for c in table.columns if c.kind in ("number", "whole") and c.name in cells]
    reader = CellReader(table.name, cells, numeric, problems)
    columns = {}
    for column in table.columns:
        if column.name not in cells:
            columns[column.name] = blank_column(column, len(raw.frame))
        else:
            columns[column.name] = reader.numbers(column)[0] if column.infinite else reader.read(column)
    fill_defaults(table, columns)
    for name in cells:
        if name not in columns:
            columns[name] = typed(cells[name], is_text=name in NAME_COLUMNS or name in text_columns)
    if "time" in columns and "period" in columns and "time" not in text_columns:
        names = [name for name in columns if name != "time"]
        names.insert(names.index("period") + 1, "time")
        columns = {name: columns[name] for name in names}
    if table.name == "steps":
        columns["accepted"] = columns.pop("accepted")
    return to_frame(columns)


def _result_workbook(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> bytes:
    names = {}
    for place, name in enumerate(tables, start=1):
        may_name_sheet = _SHEET_NAME.fullmatch(name) and name not in (_SUMMARY_SHEET, "history")
        names[name] = name if may_name_sheet else f"table {place}"
    summary = {**summary, "sheets": names}
    pairs = [(key, json.dumps(value) if key in _STRUCTURED else value) for key, value in summary.items()]
    sheets = {_SUMMARY_SHEET: pd.DataFrame(pairs, columns=["figure", "value"], dtype=object)}
    prices = tables["prices"]
    if prices["zone"].nunique() <= MAX_COLUMNS - 3 and not prices.duplicated(["zone", "period"]).any():
        wide = prices.pivot(index=[c for c in ("period", "time") if c in prices], columns="zone", values="price")
        sheets[_PRICE_SHEET] = wide.reset_index(allow_duplicates=True)
    sheets |= {names[name]: tables[name] for name in sorted(tables, key=lambda name: tables[name].empty)}
    return figures_workbook(sheets)


def _check_workbook_target(path: Path) -> None:
    """Refuse to replace anything but a result to which nobody has added a sheet."""
    check_writable(path.parent)
    if not os.path.lexists(path):
        return
    try:
        earlier = _ResultSheets(path)
    except InputError:
        raise InputError(f"{path}: already exists, and is not a result; choose a new name") from None
    own = {_SUMMARY_SHEET, _PRICE_SHEET, *earlier.sheets.values()}
    added = [sheet for sheet in earlier.book.all_sheet_names if sheet not in own]
    if added:
        lost = f"the sheet {listed(map(shown, added))} is not part of the earlier result, and would be lost"
        raise InputError(f"{path}: {lost}; choose a new name")


def _result_files(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], extra_files: Mapping[str, Content]
) -> dict[str, Content]:
    standard = {SUMMARY} | {f"{name}.csv" for name in tables}
    clashes = standard.intersection(extra_files)
    if clashes:
        raise ValueError(f"{listed(clashes)} is a standard file of a result")
    files = {f"{name}.csv": table_text(table) for name, table in tables.items()} | dict(extra_files)
    files[SUMMARY] = json.dumps({**summary, "files": list(files)}, indent=2) + "\n"
    return files


def _for_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not isfinite(value) else value


def _further_text_columns(tables: Mapping[str, pd.DataFrame]) -> dict[str, list[str]]:
    """CSV has no types, so the summary names the text columns that a reader could not know of."""
    found = {}
    for name, table in tables.items():
        known = NAME_COLUMNS.union(RESULT_TABLES[name].names if name in RESULT_TABLES else ())
        texts = [str(c) for c, cells in table.items() if c not in known and pd.api.types.is_string_dtype(cells)]
        if texts:
            found[name] = texts
    return found
