"""`report`: the page of any result, written beside it."""

import os
from pathlib import Path

from mcp_clearing.audit import Audit
from mcp_clearing.errors import InputError
from mcp_clearing.loading import CaseSource, ResultSource, as_case, as_result
from mcp_clearing.pages.clearing import KIND, audit_of_whole_result, clearing_report
from mcp_clearing.result import Result
from mcp_clearing.storage.atomic import reserved, write_file
from mcp_clearing.storage.result_folder import holds_result

_NAME = "report.html"


def report(case: CaseSource, result: ResultSource, out: str | os.PathLike[str] | None = None) -> Path:
    """Write the report of a result as one offline HTML file, and return its path.

    `out` is that file, or a folder for `report.html`. By default the page goes into the result's folder, beside its
    workbook, or into the current folder. A result that fails the audit gets a page that says so.
    """
    return audited_report(case, result, out)[0]


def audited_report(case: CaseSource, result: ResultSource, out: str | os.PathLike[str] | None) -> tuple[Path, Audit]:
    target = _target(result, out)
    # Another run could replace the result meanwhile, and the page would then describe the one before.
    with reserved(target.parent if holds_result(target.parent) else None):
        market, outcome = as_case(case), as_result(result)
        audit = audit_of_whole_result(market, outcome)
        write_file(target, clearing_report(market, outcome, audit))
    return target, audit


def _target(result: ResultSource, out: str | os.PathLike[str] | None) -> Path:
    if out is None:
        source = Path() if isinstance(result, Result) else Path(result)
        target = source / _NAME if source.is_dir() else source.with_suffix(".html")
    elif Path(out).is_dir() or not (Path(out).suffix or Path(out).exists()):
        target = Path(out) / _NAME
    elif Path(out).suffix.lower() in (".html", ".htm"):
        return Path(out)
    else:
        raise InputError(f"{out}: a report is a file whose name ends in .html")
    if target.is_file() and not (target.name == _NAME and holds_result(target.parent)) and not _is_report(target):
        raise InputError(f"{target}: not the report of a clearing, and would be overwritten; name a file with --out")
    return target


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return f"<title>{KIND}: ".encode() in file.read(1000)
