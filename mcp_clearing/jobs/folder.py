"""The output folder of a study. Its `study.json` names the kind of study, and the files that are ours."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from mcp_clearing.errors import InputError
from mcp_clearing.storage.atomic import Content, check_writable, contents, recover, write_folder
from mcp_clearing.storage.result_folder import names_under
from mcp_clearing.tables.problems import listed

MARKER = "study.json"
_PROGRAM = "mcp-clearing"


def check_folder(path: str | PathLike[str], kind: str) -> None:
    """Raise an InputError unless the path is new, an empty folder or an earlier study of this kind."""
    folder = Path(path)
    if folder.suffix.lower() in (".xlsx", ".csv", ".html") and not folder.is_dir():
        raise InputError(f"{folder}: the output of {kind} is a folder of files; give a folder's name")
    check_writable(folder)
    recover(folder)
    names, found = contents(folder) if folder.exists() else [], _marker(folder).get("kind")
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
