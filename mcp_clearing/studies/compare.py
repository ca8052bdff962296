"""Clear one case with several approaches, and set the results side by side."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any, overload

import pandas as pd

from mcp_clearing.approaches.clear import cleared, prepared
from mcp_clearing.case import Case
from mcp_clearing.cases import BUNDLED
from mcp_clearing.clearing.options import APPROACHES, Options
from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import Content, reserving_out, write_folder
from mcp_clearing.io.formats.csv_files import table_text
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.io.result_files import check_result_target, own_files
from mcp_clearing.market.summary import Summarised, Summary
from mcp_clearing.reports.overview import with_orders
from mcp_clearing.result import Result
from mcp_clearing.studies import rows
from mcp_clearing.studies.change import Change
from mcp_clearing.studies.jobs.folder import check_folder, write_study
from mcp_clearing.studies.jobs.parallel import Progress, attempt
from mcp_clearing.studies.two_results import Side, compare_two, is_result

APPROACHES_COMPARED = (1, 2, 3, "exact")
EXACT_SECONDS = 30.0
ONE_OR_TWO = "to compare results, give two of them; to compare approaches, give one case and nothing else"
_KIND = "compare"
_COLUMNS = {
    "approach": "str",
    **rows.RESULT_COLUMNS,
    "distance_from_exact": "float64",
    "mean_price_difference": "float64",
    "max_price_difference": "float64",
    "mean_net_position_difference": "float64",
    "max_net_position_difference": "float64",
    "audit": "str",
    "error": "str",
}
_DIFFERENCES = {
    "first": "str",
    "second": "str",
    "zone": "str",
    "period": "int64",
    "price_difference": "float64",
    "net_position_difference": "float64",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised):
    """The outcome of `compare`. docs/studies.md describes the columns."""

    table: pd.DataFrame
    """A row per approach. Its price and net position differences are from `reference`."""
    differences: pd.DataFrame
    """The first approach less the second, for each pair, zone and period."""
    results: Mapping[str, Result]
    """By approach ("1", "exact", ...), for those that did not fail."""
    reference: str | None
    """The exact approach if it has a result, else the one with the most welfare."""

    def _summary(self) -> Summary:
        facts = {"Cleared": f"{len(self.results)} of {len(self.table)}", "Reference": self.reference or ""}
        columns = ["approach", "status", "welfare", "paradoxically_rejected", "max_price_difference", "seconds"]
        failed = ["error"] * (len(self.results) < len(self.table))
        return Summary("Comparison of approaches", facts, self.table[columns + failed])

    def __repr__(self) -> str:
        return f"Comparison(approaches={self.table['approach'].tolist()}, reference={self.reference!r})"


@overload
def compare(case: Side, approaches: Case | Result | PathLike[str], **options: Any) -> Change: ...
@overload
def compare(case: Side, approaches: str, **options: Any) -> Any: ...
@overload
def compare(case: CaseSource, approaches: Iterable[int | str] = ..., **options: Any) -> Comparison: ...
@reserving_out
def compare(
    case: Side,
    approaches: Iterable[int | str] | Side = APPROACHES_COMPARED,
    *,
    cases: CaseSource | Sequence[CaseSource] | None = None,
    out: str | PathLike[str] | None = None,
    report: bool = True,
    figures: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison | Change:
    """Clear a case with each approach, one after another so that their times compare.

    `options` are those of `clear`. Without a `time_limit`, the exact approach gets 30 seconds. An approach
    that fails is a row with its error. With `out`, the tables, the results and the report are written there.

    `compare(before, after)` takes two cases or results, as objects or paths, and says who gains in a `Change`. Cases
    are cleared with `options`. `cases` gives results that were stored without their surplus one case, or one each.
    """
    if isinstance(approaches, Case | Result | PathLike) or (isinstance(approaches, str) and _names_a_side(approaches)):
        given = rows.checked_options(options)
        return compare_two((case, approaches), cases, given, out=out, report=report, figures=figures, progress=progress)
    if isinstance(case, Result) or is_result(case) or cases is not None:
        raise InputError(ONE_OR_TWO)
    names = rows.approach_names(approaches)
    shared = rows.checked_options(options, ["approach"])
    if out is not None:
        check_folder(out, _KIND)
        for name in names:
            check_result_target(_result_folder(out, name))
    market = as_case(case)
    results = {}
    errors = {}
    for done, name in enumerate(names):
        if progress:
            progress(done, len(names), f"approach {name}")
        outcome = attempt(partial(_clear, market, shared), name)
        if outcome.error:
            errors[name] = outcome.error
        else:
            results[name] = outcome.value
    if progress:
        progress(len(names), len(names), "")
    comparison = _side_by_side(market, names, results, errors)
    if out is not None:
        _write(market, comparison, out, report, figures)
    return comparison


def _names_a_side(text: str) -> bool:
    """An approach's name means the approach, even where a folder has it too."""
    if text in APPROACHES:
        return False
    if text not in BUNDLED and not Path(text).exists():
        raise InputError(f"{text!r} is no case or result, and an approach must be one of {', '.join(APPROACHES)}")
    return True


def _clear(case: Case, options: Options, approach: str) -> Result:
    limit = options.time_limit or (EXACT_SECONDS if approach == "exact" else None)
    return cleared(prepared(case, replace(options, approach=approach, time_limit=limit)))


def _side_by_side(case: Case, names: list[str], results: dict[str, Result], errors: dict[str, Exception]) -> Comparison:
    best = max(results, key=lambda name: results[name].welfare, default=None)
    reference = "exact" if "exact" in results else best

    def row(name: str) -> rows.Row:
        if reference is None or name in errors:
            return rows.failed_row(errors[name])
        # A clearing that fails its audit is an error, so every result here has passed.
        found = rows.result_row(results[name]) | {"audit": "passed"}
        if "exact" in results:
            found["distance_from_exact"] = results["exact"].welfare - results[name].welfare
        for column, sizes in _difference(case, results[name], results[reference]).abs().items():
            found |= {f"mean_{column}": sizes.mean(), f"max_{column}": sizes.max()}
        return found

    pairs = [
        _difference(case, results[first], results[second]).reset_index().assign(first=first, second=second)
        for first, second in combinations(results, 2)
    ]
    differences = pd.concat(pairs, ignore_index=True) if pairs else rows.as_table([], _DIFFERENCES)
    table = rows.as_table(({"approach": name} | row(name) for name in names), _COLUMNS)
    return Comparison(table, differences[list(_DIFFERENCES)], results, reference)


def _difference(case: Case, first: Result, second: Result) -> pd.DataFrame:
    keys = ["zone", "period"]
    one = with_orders(case, first.prices).merge(first.net_positions, on=keys).set_index(keys)
    other = with_orders(case, second.prices).merge(second.net_positions, on=keys).set_index(keys)
    return (one - other)[["price", "net_position"]].add_suffix("_difference")


def _result_folder(out: str | PathLike[str], approach: str) -> Path:
    return Path(out) / f"approach-{approach}"


def _write(case: Case, comparison: Comparison, out: str | PathLike[str], report: bool, figures: bool) -> None:
    files: dict[str, Content] = {
        "comparison.csv": table_text(comparison.table),
        "differences.csv": table_text(comparison.differences),
    }
    if report:
        from mcp_clearing.studies.comparison_report import comparison_report

        files["report.html"] = comparison_report(case, comparison)
    if figures:
        from mcp_clearing.studies.comparison_report import comparison_figures

        files |= comparison_figures(case, comparison)
    write_study(out, _KIND, files)
    for name in APPROACHES:
        folder = _result_folder(out, name)
        if name in comparison.results:
            comparison.results[name].write(folder)
        elif stale := own_files(folder):  # It would pass for a part of this comparison.
            write_folder(folder, {}, remove=sorted(stale))
            with suppress(OSError):
                folder.rmdir()
