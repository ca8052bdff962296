"""Write an analysis as a folder of tables with a report, or as a workbook."""

import os
from collections.abc import Callable, Mapping
from os import PathLike

import pandas as pd

from mcp_clearing.display.summary import Summarised
from mcp_clearing.errors import InputError
from mcp_clearing.jobs.folder import check_folder, write_study
from mcp_clearing.storage.atomic import Content, write_file
from mcp_clearing.storage.frames import table_text
from mcp_clearing.storage.workbooks.sheets import figures_workbook, is_workbook


def check_output(out: str | PathLike[str] | None, kind: str) -> None:
    if out is None:
        return
    if not is_workbook(out):
        check_folder(out, kind)
    elif os.path.lexists(out):
        raise InputError(f"{os.fspath(out)}: already exists; choose a new name, or remove it")


def write_output(
    out: str | PathLike[str],
    kind: str,
    found: Summarised,
    tables: Mapping[str, pd.DataFrame],
    pages: Callable[[], Mapping[str, Content]],
) -> None:
    """`pages` makes the files that only a folder gets."""
    summary = pd.DataFrame([pair for pair in found._summary().facts.items() if pair[1]], columns=["figure", "value"])
    tables = {"summary": summary} | {name: table for name, table in tables.items() if len(table)}
    if is_workbook(out):
        write_file(out, figures_workbook(tables))
    else:
        write_study(out, kind, {f"{name}.csv": table_text(table) for name, table in tables.items()} | dict(pages()))
