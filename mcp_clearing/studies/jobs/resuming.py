"""Keys that tell whether a saved item was made from the same case, with the same options."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.clearing.options import Options
from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import Content, check_writable, contents, recover, write_file, write_folder
from mcp_clearing.io.formats.csv_files import table_text
from mcp_clearing.io.formats.workbook import figures_workbook, is_workbook
from mcp_clearing.io.result_files import names_under
from mcp_clearing.market.schema import TABLES, without_unused
from mcp_clearing.market.settings import ADDED_SETTINGS, SETTING_NAMES, Settings
from mcp_clearing.market.summary import Summarised
from mcp_clearing.market.tables.problems import listed


def case_digest(case: Case) -> str:
    """Additions to the format count only where a case uses them, so that a saved study outlasts a new column."""
    settings = [getattr(case, name) for name in SETTING_NAMES if name not in ADDED_SETTINGS]
    settings += [
        (name, getattr(case, name)) for name in ADDED_SETTINGS if getattr(case, name) != getattr(Settings, name)
    ]
    digest = hashlib.sha256(repr(settings).encode())
    for name, schema in TABLES.items():
        table = without_unused(name, getattr(case, name))
        if schema.is_addition and table.empty:
            continue
        digest.update(repr((name, len(table), list(table.columns))).encode())
        digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def files_digest(path: Path) -> str:
    """Of a workbook, or of a folder's tables and settings, which is much quicker than reading the case."""
    digest = hashlib.sha256(repr(path.resolve().name).encode())
    files = (
        [path]
        if path.is_file()
        else sorted(
            f for f in path.iterdir() if f.suffix.lower() in (".csv", ".toml", ".parquet", ".pq") and f.is_file()
        )
    )
    for file in files:
        with file.open("rb") as stream:
            digest.update(repr(file.name).encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def item_key(digest: str, options: Options) -> str:
    values = {k: float(v) if isinstance(v, Real) else v for k, v in asdict(options).items()}
    return hashlib.sha256(repr((_version(), digest, values)).encode()).hexdigest()[:32]


@cache
def _version() -> str:
    return version("mcp-clearing")


# The output folder of a study. Its `study.json` names the kind of study, and the files that are ours.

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
    if taken := [name for name in files if name not in earlier and os.path.lexists(folder / name)]:
        raise InputError(f"{folder}: {listed(taken)} was not written by {kind}, and would be overwritten")
    marker = json.dumps({"program": _PROGRAM, "kind": kind, "files": list(files)}, indent=2) + "\n"
    write_folder(folder, {**files, MARKER: marker}, remove=earlier)


def read_record(path: Path) -> dict[str, Any]:
    """A JSON object that a study wrote earlier. One that is missing or damaged is empty."""
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(record := json.loads(path.read_bytes()), dict):
            return record
    return {}


def _marker(folder: Path) -> dict[str, Any]:
    marker = read_record(folder / MARKER)
    return marker if marker.get("program") == _PROGRAM else {}


# Write an analysis as a folder of tables with a report, or as a workbook.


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
