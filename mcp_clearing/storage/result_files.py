"""Write a result folder, and read one back."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from math import inf, isfinite, nan
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.market.normalise import fill_defaults
from mcp_clearing.market.settings import NETWORKS
from mcp_clearing.storage.atomic import Content, recover, reserved, write_folder
from mcp_clearing.storage.frames import NAME_COLUMNS, read_table, table_text, typed
from mcp_clearing.storage.result_folder import SUMMARY, check_result_target, names_under, own_files, read_summary
from mcp_clearing.storage.result_schema import ESSENTIAL_TABLES, RESULT_FORMAT, RESULT_TABLES
from mcp_clearing.tables.cells import CellReader
from mcp_clearing.tables.columns import blank_column, plain_name
from mcp_clearing.tables.delimited import split_table
from mcp_clearing.tables.problems import Origin, Problems, listed, shown
from mcp_clearing.tables.schema import Columns, Table, to_frame
from mcp_clearing.tables.text import read_text

# Each key of the summary that is a field of a result, with its value when absent; None if it must be there.
_SUMMARY_DEFAULTS: dict[str, Any] = {
    "approach": None,
    "solver": "",
    "status": "feasible",
    "case": "",
    "mic": "whole",
    "network": "intuitive",
    "synthetic": False,
    "welfare": None,
    "welfare_bound": inf,
    "residual": nan,
    "seconds": nan,
    "threshold": 100.0,
    "route": "",
}
_NUMBERS = ("welfare", "welfare_bound", "residual", "seconds", "threshold")
_CHOICES = {"mic": ("whole", "partial", "endogenous"), "network": NETWORKS, "status": ("optimal", "feasible")}


def write_result(
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    path: str | PathLike[str],
    extra_files: Mapping[str, Content],
) -> None:
    """Write a result folder, whole or not at all. It replaces an earlier result, and keeps any other file."""
    with reserved(path):
        check_result_target(path)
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
    summary = {key: _for_json(value) for key, value in summary.items()}
    summary |= {"details": [name for name in tables if name not in RESULT_TABLES], "files": list(files)}
    if text_columns := _further_text_columns(tables):
        summary["text_columns"] = text_columns
    files[SUMMARY] = json.dumps(summary, indent=2) + "\n"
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


def read_fields(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the result in a folder."""
    folder = Path(path)
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: no such result folder")
    recover(folder)
    if not os.path.exists(folder / SUMMARY):
        raise InputError(f"{folder}: not a result, as it has no {SUMMARY}")
    summary = read_summary(folder)
    problems = Problems()
    fields = _summary_fields(summary, str(folder / SUMMARY), problems)
    promised = {*(f"{name}.csv" for name in ESSENTIAL_TABLES), *names_under(summary, "files")}
    texts = summary["text_columns"] if isinstance(summary.get("text_columns"), dict) else {}
    details = {}
    for name in dict.fromkeys([*RESULT_TABLES, *names_under(summary, "details")]):
        file = folder / f"{name}.csv"
        text_columns = [c for c in texts[name] if isinstance(c, str)] if isinstance(texts.get(name), list) else []
        try:
            if name not in RESULT_TABLES:
                details[name] = read_table(file, text_columns)
            else:
                text = read_text(file) if file.name in promised or os.path.lexists(file) else ""
                fields[name] = _result_table(text, RESULT_TABLES[name], text_columns, str(file), problems)
        except InputError as error:
            problems.errors.extend(error.problems)
    problems.settle()
    return fields | {"details": details}


def _summary_fields(summary: dict[str, Any], label: str, problems: Problems) -> dict[str, Any]:
    version = summary.get("format", RESULT_FORMAT)
    if version not in (RESULT_FORMAT, str(RESULT_FORMAT)):
        known = f"this version of mcp-clearing reads format {RESULT_FORMAT}"
        raise InputError(f"{label}: format is {shown(version)}, but {known}")
    fields = {}
    for key, default in _SUMMARY_DEFAULTS.items():
        value = default if summary.get(key) is None else summary[key]
        if value is None:
            problems.add(label, f"{key!r} is missing")
        elif expected := _mismatch(key, value):
            problems.add(label, f"{key} is {shown(value)}, not {expected}")
        else:
            convert = float if key in _NUMBERS else bool if key == "synthetic" else str
            fields["case_name" if key == "case" else key] = convert(value)
    return fields


def _mismatch(key: str, value: Any) -> str | None:
    """What the value should have been, if it is not."""
    if key in _NUMBERS:
        is_number = type(value) is float or (type(value) is int and abs(value) < 1e300)
        return None if is_number and (key != "welfare" or isfinite(value)) else "a number"
    if key in _CHOICES:
        return None if value in _CHOICES[key] else " or ".join(_CHOICES[key])
    if key == "synthetic":
        return None if isinstance(value, bool) else "true or false"
    return None if isinstance(value, str | int) else "text"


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
    # A younger column is optional, and in an older result its name may stand for something else.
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
    if table.name == "steps":
        columns["accepted"] = columns.pop("accepted")
    return to_frame(columns)
