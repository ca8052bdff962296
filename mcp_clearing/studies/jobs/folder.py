"""Where a study writes: a folder or, for a score or a change, also a workbook.

A folder's `study.json` names the kind of study, and the files that are ours. No other file is ever replaced.
"""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import Content, check_writable, contents, recover, write_file, write_folder
from mcp_clearing.io.formats.csv_files import table_text
from mcp_clearing.io.formats.workbook import figures_workbook, is_workbook
from mcp_clearing.io.result_files import names_under
from mcp_clearing.market.summary import Summarised
from mcp_clearing.market.tables.problems import listed

MARKER = "study.json"
_PROGRAM = "mcp-clearing"


def check_folder(path: str | PathLike[str], kind: str) -> None:
    """Raise an InputError unless the path is new, an empty folder or an earlier study of this kind."""
    folder = Path(path)
    if folder.suffix.lower() in (".xlsx", ".csv", ".html") and not folder.is_dir():
        raise InputError(f"{folder}: the output of {kind} is a folder of files; give a folder's name")
    check_writable(folder)
    recover(folder)
    names = contents(folder) if folder.exists() else []
    found = _marker(folder).get("kind")
    if names and found != kind:
        held = f"the output of {found}" if found else listed(names)
        raise InputError(f"{folder}: holds {held}; choose a new or an empty folder for {kind}")


def claim_folder(path: str | PathLike[str], kind: str) -> Path:
    """Check the folder and mark it as this kind of study's, for a study that writes as it goes."""
    check_folder(path, kind)
    if not _marker(Path(path)):
        write_study(path, kind, {})
    return Path(path)


def write_study(path: str | PathLike[str], kind: str, files: Mapping[str, Content]) -> None:
    """Replace the files of the earlier study with these, all or none. Any other file stays."""
    check_folder(path, kind)
    folder = Path(path)
    earlier = names_under(_marker(folder), "files")
    taken = [name for name in files if name not in earlier and os.path.lexists(folder / name)]
    if taken:
        raise InputError(f"{folder}: {listed(taken)} was not written by {kind}, and would be overwritten")
    marker = json.dumps({"program": _PROGRAM, "kind": kind, "files": list(files)}, indent=2) + "\n"
    write_folder(folder, {**files, MARKER: marker}, remove=earlier)


def check_output(out: str | PathLike[str] | None, kind: str) -> None:
    """As `check_folder`, but `out` may also be a new workbook, or None."""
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
    """Write the summary of `found`, and the tables that have rows. `pages` makes the files that only a folder gets."""
    facts = [(label, fact) for label, fact in found._summary().facts.items() if fact]
    summary = pd.DataFrame(facts, columns=["figure", "value"])
    tables = {"summary": summary} | {name: table for name, table in tables.items() if len(table)}
    if is_workbook(out):
        write_file(out, figures_workbook(tables))
    else:
        write_study(out, kind, {f"{name}.csv": table_text(table) for name, table in tables.items()} | dict(pages()))


def read_record(path: Path) -> dict[str, Any]:
    """A JSON object that a study wrote earlier. One that is missing or damaged is empty."""
    with suppress(OSError, ValueError, RecursionError):
        record = json.loads(path.read_bytes())
        if isinstance(record, dict):
            return record
    return {}


def _marker(folder: Path) -> dict[str, Any]:
    marker = read_record(folder / MARKER)
    return marker if marker.get("program") == _PROGRAM else {}
