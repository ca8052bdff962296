"""Write a result folder or workbook, and read one back."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.market.clock import in_zone_of
from mcp_clearing.market.normalise import fill_defaults
from mcp_clearing.storage.atomic import Content, recover, reserved, write_file, write_folder
from mcp_clearing.storage.frames import NAME_COLUMNS, table_in, table_text, typed
from mcp_clearing.storage.result_folder import SUMMARY, check_result_target, names_under, own_files, read_summary
from mcp_clearing.storage.result_schema import ESSENTIAL_TABLES, RESULT_TABLES
from mcp_clearing.storage.result_summary import summary_fields
from mcp_clearing.storage.workbooks.results import ResultSheets, result_workbook
from mcp_clearing.storage.workbooks.sheets import is_workbook
from mcp_clearing.tables.cells import CellReader
from mcp_clearing.tables.columns import blank_column
from mcp_clearing.tables.formats.delimited import split_table
from mcp_clearing.tables.formats.text import read_text
from mcp_clearing.tables.headers import plain_name
from mcp_clearing.tables.problems import Origin, Problems, listed, shown
from mcp_clearing.tables.schema import Columns, Table, to_frame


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
            write_file(path, result_workbook(summary, tables))
            return
        folder, files = Path(path), _result_files(summary, tables, extra_files)
        earlier = own_files(folder)
        if taken := [name for name in files if name not in earlier and os.path.lexists(folder / name)]:
            raise InputError(f"{folder}: {listed(taken)} is not part of the earlier result, and would be overwritten")
        write_folder(folder, files, remove=sorted(earlier))


def _result_files(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], extra_files: Mapping[str, Content]
) -> dict[str, Content]:
    if clashes := {SUMMARY, *(f"{name}.csv" for name in tables)}.intersection(extra_files):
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
        if texts := [str(c) for c, cells in table.items() if c not in known and pd.api.types.is_string_dtype(cells)]:
            found[name] = texts
    return found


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


def read_fields(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the result in a folder or a workbook."""
    source = ResultSheets(Path(path)) if is_workbook(path) and not os.path.isdir(path) else _ResultFiles(Path(path))
    summary, problems = source.summary, Problems()
    fields = summary_fields(summary, source.summary_label, problems)
    texts = summary["text_columns"] if isinstance(summary.get("text_columns"), dict) else {}
    details: dict[str, pd.DataFrame] = {}
    for name in dict.fromkeys([*RESULT_TABLES, *names_under(summary, "details")]):
        text_columns = [c for c in texts[name] if isinstance(c, str)] if isinstance(texts.get(name), list) else []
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
        (fields if name in RESULT_TABLES else details)[name] = table
    problems.settle()
    return fields | {"details": details}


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
