"""`compare` on two cases or results: get a result of each, and write what changed."""

import os
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mcp_clearing.approaches.clear import cleared, prepared
from mcp_clearing.audit import verify
from mcp_clearing.case import Case
from mcp_clearing.clearing.economics import with_economics
from mcp_clearing.clearing.options import Options
from mcp_clearing.errors import ClearingError, InputError
from mcp_clearing.io.formats.workbook import Workbook, is_workbook
from mcp_clearing.io.loading import CaseSource, as_case, read_case, read_result
from mcp_clearing.io.result_files import SUMMARY, summary_in
from mcp_clearing.result import Result
from mcp_clearing.studies.change import SIDES, Change, change_between
from mcp_clearing.studies.jobs.folder import check_output, write_output
from mcp_clearing.studies.jobs.parallel import Progress

Side = Case | Result | str | PathLike[str]
_KIND = "compare before and after"
_TABLES = ("totals", "surplus", "owners", "congestion", "prices", "flows", "net_positions")


def compare_two(
    sides: tuple[Side, Side],
    cases: CaseSource | Sequence[CaseSource] | None,
    options: Options,
    *,
    out: str | PathLike[str] | None,
    report: bool,
    figures: bool,
    progress: Progress | None,
) -> Change:
    """The arguments are those of `compare`."""
    check_output(out, _KIND)
    read = [_read(side) for side in sides]
    if options != Options() and all(isinstance(side, Result) for side in read):
        raise InputError("options of the clearing have no effect on two results; give the two cases, or no options")
    results = []
    for done, (name, side, case) in enumerate(zip(SIDES, read, _two_cases(cases), strict=True)):
        if progress:
            progress(done, len(read), name)
        result = _cleared(name, side, options) if isinstance(side, Case) else _completed(name, side, case)
        results.append(result)
    if progress:
        progress(len(read), len(read), "")
    change = change_between(*_told_apart(results, sides))
    if out is not None:
        from mcp_clearing.studies.analysis_reports import change_files

        tables = {name: getattr(change, name) for name in _TABLES}
        write_output(out, _KIND, change, tables, lambda: change_files(change, report, figures))
    return change


def is_result(side: Side) -> bool:
    if isinstance(side, Case | Result):
        return isinstance(side, Result)
    path = Path(side)
    if is_workbook(path) and path.is_file():
        return summary_in(Workbook(path)) is not None
    return (path / SUMMARY).is_file() and not (path / "case.toml").exists()


def _read(side: Side) -> Case | Result:
    if isinstance(side, Case | Result):
        return side
    return read_result(side) if is_result(side) else read_case(side)


def _two_cases(cases: CaseSource | Sequence[CaseSource] | None) -> Sequence[CaseSource | None]:
    given = [cases] if cases is None or isinstance(cases, Case | str | PathLike) else list(cases)
    if len(given) not in (1, 2):
        raise InputError(f"give one case for both results, or one for each, not {len(given)}")
    return given[0], given[-1]


def _cleared(name: str, case: Case, options: Options) -> Result:
    try:
        return cleared(prepared(case, options), fallback=True)
    except ClearingError as error:
        error.args = (f"the case {name}, {case.name}: {error}",)
        raise


def _completed(name: str, result: Result, source: CaseSource | None) -> Result:
    """With its case, a result that was stored without surplus and clock gets them."""
    if source is None or len(result.surplus):
        return result
    case = as_case(source)
    audit = verify(case, result)
    if not audit.ok:
        raise InputError(
            f"the result {name} is not a valid result of {case.name}: {audit.violations['message'].iloc[0]}; "
            "give each result its own case, in the same order"
        )
    timed = replace(result, period_minutes=case.period_minutes, start=case.start, timezone=case.timezone)
    return with_economics(case, timed)


def _told_apart(results: list[Result], sides: tuple[Side, Side]) -> list[Result]:
    """A changed copy of a case keeps its name, so the two go by their paths."""
    if results[0].case_name != results[1].case_name:
        return results
    return [
        result if isinstance(side, Case | Result) else replace(result, case_name=os.fspath(side))
        for result, side in zip(results, sides, strict=True)
    ]
