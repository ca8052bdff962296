"""Write a case as a new folder or workbook."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.market.schema import CASE_FORMAT, FOLLOWERS, TABLES
from mcp_clearing.market.settings import ADDED_SETTINGS, SETTING_NAMES, Settings
from mcp_clearing.storage.atomic import check_writable, contents, recover, reserved, write_file, write_folder
from mcp_clearing.storage.frames import table_text
from mcp_clearing.storage.settings_file import toml_text
from mcp_clearing.storage.workbooks.sheets import is_workbook, workbook_bytes
from mcp_clearing.tables.problems import listed


def check_case_target(path: str | PathLike[str]) -> None:
    """Refuse any place but a new one or an empty folder. A case may be someone's only copy."""
    target = Path(path)
    if is_workbook(target):
        if os.path.lexists(target):
            raise InputError(f"{target}: already exists; choose a new name, or remove it first")
        check_writable(target.parent)
        return
    check_writable(target)
    recover(target)
    if target.exists() and (names := contents(target)):
        raise InputError(f"{target}: already holds {listed(names)}; choose a new or an empty folder")


def write_case(arguments: Mapping[str, Any], path: str | PathLike[str]) -> None:
    """Write a folder of CSV files or, when the path ends in `.xlsx`, a workbook; whole or not at all."""
    with reserved(path):
        check_case_target(path)
        _write(arguments, path)


def _write(arguments: Mapping[str, Any], path: str | PathLike[str]) -> None:
    settings = {"format": CASE_FORMAT} | {n: arguments[n] for n in SETTING_NAMES if arguments[n] is not None}
    settings = {n: v for n, v in settings.items() if n not in ADDED_SETTINGS or v != getattr(Settings, n)}
    # Steps come last because they are what makes a folder a case.
    names = [name for name in TABLES if name != "steps" and arguments[name] is not None and len(arguments[name])]
    tables = {name: _without_defaults(name, arguments[name]) for name in (*names, "steps")}
    if is_workbook(path):
        sheet = pd.DataFrame(list(settings.items()), columns=["setting", "value"], dtype=object)
        write_file(path, workbook_bytes({"case": sheet, "steps": tables["steps"]} | tables))
    else:
        files = {f"{name}.csv": table_text(table) for name, table in tables.items()}
        write_folder(path, {"case.toml": toml_text(settings)} | files)


def _without_defaults(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Leave out what a reader fills in. The files are easier to edit: a flat step has one price to change."""
    for _, follower, leader in (entry for entry in FOLLOWERS if entry[0] == name):
        table[follower] = table[follower].mask(table[follower] == table[leader])
    for column in TABLES[name].columns:
        if column.required:
            continue
        values = table[column.name]
        if (values.isna() | (values == column.default)).all():
            del table[column.name]
        elif column.name in ("period", "period_minutes"):
            table[column.name] = values.astype(object).mask(values == column.default, None)
    return table
