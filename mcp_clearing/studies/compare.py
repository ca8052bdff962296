"""`compare`: clear one case with several approaches, and set the results side by side.

Given two cases or results, it hands them to `two_results`.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard, overload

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
    """Several approaches on one case, as `compare` returns them.

    Attributes:
        table: A row for each `approach`, with its `status` (`optimal`, `feasible` or `failed`), `iterations`,
            `seconds`, `audit` and `error`. `welfare`, `welfare_bound`, `gap` and `distance_from_exact` are in EUR.
            `paradoxically_rejected` counts those orders, and `lost_surplus` is what they would earn, in EUR.
            `mean_price_difference` and `max_price_difference` (EUR/MWh), and `mean_net_position_difference` and
            `max_net_position_difference` (MW), are absolute differences from `reference`.
        differences: The `first` approach less the `second`, for each pair, `zone` and `period`:
            `price_difference` in EUR/MWh, and `net_position_difference` in MW.
        results: The `Result` of each approach that did not fail, by its name: `"1"`, `"exact"` and so on.
        reference: The exact approach if it has a result, else the one with the most welfare. None if all failed.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    results: Mapping[str, Result]
    reference: str | None

    def _summary(self) -> Summary:
        facts = {"Cleared": f"{len(self.results)} of {len(self.table)}", "Reference": self.reference or ""}
        columns = ["approach", "status", "welfare", "paradoxically_rejected", "max_price_difference", "seconds"]
        if len(self.results) < len(self.table):
            columns.append("error")
        return Summary("Comparison of approaches", facts, self.table[columns])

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
    """Set approaches side by side on one case, or say who gains between two cases or results.

    `compare(case, approaches)` clears the case with each approach, one after another so that their times compare.
    No fallback is tried, and an approach that fails is a row with its error.

    `compare(before, after)` takes two cases or results. A case is cleared as `clear` would clear it.

    Args:
        case: A `Case`, a path or a bundled name. Of two sides it is the one before, and may also be a `Result` or
            the path of one.
        approaches: Any of 1, 2, 3, `"exact"` and `"ex-post"`. Without a `time_limit`, `"exact"` gets 30 seconds.
            Or the side after: a `Case`, a `Result`, a path or a bundled name.
        cases: For two results that were stored without their surplus: one case for both, or one for each.
        out: A new or empty folder, or that of an earlier comparison, for the tables, the report and each approach's
            result. For two sides it may be a new `.xlsx` workbook. By default nothing is written.
        report: Whether the folder gets `report.html`.
        figures: Whether the folder gets the report's figures as PNG and PDF files.
        progress: Called as `progress(done, total, label)` before each approach or side, and at the end.
        **options: `solver`, `threshold` (percent), `threshold_step` (percentage points), `mic`,
            `network`, `reinsert`, `exact_method` and `time_limit` (seconds for each clearing), as for `clear`.
            Two cases also take an `approach`, by default 3.

    Returns:
        A `Comparison` for one case, or a `Change` for two sides.

    Raises:
        InputError: A case, a result or an option is wrong, or `out` holds something else.
        ClearingError: One of two cases has no valid result.

    Examples:
        A buyer pays up to 50 EUR/MWh for 100 MW, and a seller with more to offer asks 20.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, compare
        >>> steps = pd.DataFrame(
        ...     {"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [20, 50], "quantity": [150, 100]}
        ... )
        >>> compare(Case(steps), [2, 3]).table[["approach", "welfare"]]
          approach  welfare
        0        2   3000.0
        1        3   3000.0

        If the seller asks 30, the price rises by 10 EUR/MWh, and the buyer bears all of it.

        >>> change = compare(Case(steps), Case(steps.assign(price=[30, 50])))
        >>> change.welfare_change
        -1000.0
        >>> change.surplus[["side", "before", "after", "change"]]
               side  before   after  change
        0  consumer  3000.0  2000.0 -1000.0
        1  producer     0.0     0.0     0.0
    """
    if _is_side(approaches):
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


def _is_side(second: Iterable[int | str] | Side) -> TypeGuard[Side]:
    """Whether the second argument is a case or a result. An approach's name is not, even where a folder has it too."""
    if not isinstance(second, str):
        return isinstance(second, Case | Result | PathLike)
    if second in APPROACHES:
        return False
    if second not in BUNDLED and not Path(second).exists():
        raise InputError(f"{second!r} is no case or result, and an approach must be one of {', '.join(APPROACHES)}")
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
            continue
        stale = own_files(folder)
        if stale:  # An earlier result would pass for a part of this comparison.
            write_folder(folder, {}, remove=sorted(stale))
            with suppress(OSError):
                folder.rmdir()
