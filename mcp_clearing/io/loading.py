"""Cases and results from their files, or from a bundled name."""

import os

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.case_files import read_arguments
from mcp_clearing.io.result_files import read_fields
from mcp_clearing.market.tables.problems import did_you_mean
from mcp_clearing.result import Result

CaseSource = Case | str | os.PathLike[str]
ResultSource = Result | str | os.PathLike[str]


def read_case(source: str | os.PathLike[str]) -> Case:
    """Read a case folder or an .xlsx workbook or, where no such path exists, build the bundled case.

    Everything that is wrong with the files is raised in one `InputError`.
    """
    if not (name := os.fspath(source)):
        raise InputError("no case was named")
    if os.path.exists(source):
        return Case._from_arguments(*read_arguments(source))
    from mcp_clearing.cases import BUNDLED

    if name not in BUNDLED:
        known = f"the bundled cases are {', '.join(BUNDLED)}"
        raise InputError(f"{name}: no such folder or file, and {known}{did_you_mean(name, BUNDLED)}")
    return BUNDLED[name]()


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read a result folder or workbook, ours or another program's. Whether it is valid is the audit's to say."""
    return Result(**read_fields(path))


def as_case(source: CaseSource) -> Case:
    return source if isinstance(source, Case) else read_case(source)


def as_result(source: ResultSource) -> Result:
    return source if isinstance(source, Result) else read_result(source)
