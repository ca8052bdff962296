"""Tell a result folder from any other, and its own files from those that a user put there."""

import json
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from mcp_clearing.errors import InputError
from mcp_clearing.storage.atomic import check_writable, contents, is_plain_name, recover
from mcp_clearing.storage.result_schema import RESULT_TABLES
from mcp_clearing.storage.workbooks.results import check_workbook_target
from mcp_clearing.storage.workbooks.sheets import is_workbook
from mcp_clearing.tables.formats.text import read_text
from mcp_clearing.tables.problems import listed

SUMMARY = "summary.json"
# An added table counts only if the summary lists it: beside an older result, `surplus.csv` is the user's.
_STANDARD_FILES = {SUMMARY, "report.html", *(f"{name}.csv" for name, t in RESULT_TABLES.items() if not t.is_addition)}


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


def names_under(summary: dict[str, Any], key: str) -> list[str]:
    """A list of file names from the summary. Names that could lead out of the folder are dropped."""
    names = summary.get(key)
    return list(filter(is_plain_name, names)) if isinstance(names, list) else []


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


def check_result_target(path: str | PathLike[str]) -> None:
    """Raise an InputError unless the path is new, an empty folder or an earlier result."""
    folder = Path(path)
    if is_workbook(folder) and not folder.is_dir():
        check_workbook_target(folder)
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
