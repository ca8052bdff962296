"""A case and a result, given as objects or as paths."""

from os import PathLike

from mcp_clearing.market.case import Case
from mcp_clearing.market.result import Result

CaseSource = Case | str | PathLike[str]
ResultSource = Result | str | PathLike[str]


def opened(case: CaseSource, result: ResultSource) -> tuple[Case, Result]:
    if not isinstance(case, Case):
        from mcp_clearing.io.case_files import read_case

        case = read_case(case)
    if not isinstance(result, Result):
        from mcp_clearing.io.result_files import read_result

        result = read_result(result)
    return case, result
