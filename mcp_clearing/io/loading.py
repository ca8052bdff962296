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
    r"""Read a case folder or an .xlsx workbook or, where no such path exists, build the bundled case.

    Args:
        source: A folder of CSV or Parquet files, a workbook, or the name of a bundled case, such as `"zone14"`.

    Returns:
        The checked case. Input that is usable but doubtful gives a `CaseWarning`.

    Raises:
        InputError: There is no such case, or its files are wrong. The one error lists every fault.

    Examples:
        >>> from pathlib import Path
        >>> from mcp_clearing import read_case
        >>> Path("day").mkdir()
        >>> lines = ["zone,period,side,price,quantity", "A,1,supply,20,100", "A,1,demand,50,60"]
        >>> _ = Path("day/steps.csv").write_text("\n".join(lines))
        >>> read_case("day")
        Case('day', periods=1, rows: zones=1, steps=2)
    """
    name = os.fspath(source)
    if not name:
        raise InputError("no case was named")
    if os.path.exists(source):
        return Case._from_arguments(*read_arguments(source))
    from mcp_clearing.cases import BUNDLED

    if name not in BUNDLED:
        known = f"the bundled cases are {', '.join(BUNDLED)}"
        raise InputError(f"{name}: no such folder or file, and {known}{did_you_mean(name, BUNDLED)}")
    return BUNDLED[name]()


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read a result folder or workbook, ours or another program's. Whether it is valid is the audit's to say.

    Args:
        path: A folder with `summary.json`, `prices.csv`, `net_positions.csv` and `steps.csv`, or an .xlsx workbook.

    Returns:
        The result. Any other table that is absent is empty, unless the summary lists it.

    Raises:
        InputError: The path holds no result, or its files cannot be read. The one error lists every fault.

    Examples:
        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear, read_result
        >>> steps = pd.DataFrame(
        ...     [["A", 1, "supply", 20, 100], ["A", 1, "demand", 50, 60]],
        ...     columns=["zone", "period", "side", "price", "quantity"],
        ... )
        >>> clear(Case(steps)).write("stored")
        >>> read_result("stored").welfare
        1800.0
    """
    return Result(**read_fields(path))


def as_case(source: CaseSource) -> Case:
    return source if isinstance(source, Case) else read_case(source)


def as_result(source: ResultSource) -> Result:
    return source if isinstance(source, Result) else read_result(source)
