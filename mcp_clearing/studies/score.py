"""How close a result's clearing prices are to those that the exchange published."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import reserving_out
from mcp_clearing.io.loading import CaseSource, ResultSource, as_case, as_result
from mcp_clearing.io.published_layouts import PriceSource
from mcp_clearing.io.published_prices import published_prices
from mcp_clearing.market.settings import first_start
from mcp_clearing.market.summary import Summarised, Summary, number, titled
from mcp_clearing.market.tables.problems import counted, listed, warn
from mcp_clearing.reports.overview import with_orders
from mcp_clearing.reports.wide_tables import CENT, by_period
from mcp_clearing.result import Result, with_time
from mcp_clearing.studies.jobs.folder import check_output, write_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAME_CENT = CENT + 1e-7  # EUR/MWh: half a cent, with room for rounding error


@dataclass(frozen=True, eq=False, repr=False)
class Score(Summarised):
    """The errors of a result against published prices, as `score` returns them.

    An error is the clearing price less the published one. Prices and errors are in EUR/MWh, and means are over time.

    Attributes:
        prices: A row for each `zone` and `period` that was scored, with the `minutes` over which it was compared,
            the `published` price, the clearing `price` and the `error`. It is `matched` within half a cent. Its
            `kind` is `determined`, `undetermined` if the bids leave it open from `lowest` to `highest`, or `unknown`
            in a result without price ranges. `in_range` says whether the published price lies in that range.
        by_zone: For each `zone`, the counts `prices`, `matched` and `in_range`, the `mean_absolute_error`, the
            `max_absolute_error`, and the `bias`, which is the mean error.
        by_hour: The same for each `hour`, counted from 1 at the case's start.
        by_kind: The same for each `kind` of price.
        notes: What was not scored, and what was assumed.
        result: The result that was scored, with the case's name and clock.
    """

    prices: pd.DataFrame
    by_zone: pd.DataFrame
    by_hour: pd.DataFrame
    by_kind: pd.DataFrame
    notes: tuple[str, ...]
    result: Result

    @property
    def mean_absolute_error(self) -> float:
        """The mean size of the errors over all zones and times, in EUR/MWh."""
        return float(_errors(self.prices)["mean_absolute_error"])

    @property
    def max_absolute_error(self) -> float:
        """The size of the largest error, in EUR/MWh."""
        return float(self.prices["error"].abs().max())

    def plot(self, zone: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a zone's clearing prices, their ranges and the published prices, in EUR/MWh.

        Args:
            zone: By default, the zone with the largest mean absolute error.
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Raises:
            InputError: There is no such zone, or none of its prices was scored.
        """
        from mcp_clearing.studies.analysis_reports import draw_score, new_canvas

        canvas = new_canvas(ax, self.result.synthetic)
        draw_score(canvas, self, zone)
        return canvas.axes

    def _summary(self) -> Summary:
        rows = self.prices
        worst = rows.iloc[int(rows["error"].abs().argmax())]
        largest = f"{number(abs(worst['error']))} EUR/MWh, in {worst['zone']} in period {worst['period']}"
        facts = {
            "Matched to the cent": f"{rows['matched'].sum():,} of {counted(len(rows), 'price')}",
            "Mean absolute error": f"{number(self.mean_absolute_error, 3)} EUR/MWh",
            "Largest error": "" if rows["matched"].all() else largest,
        }
        for kind, own in rows.groupby("kind"):
            missed = own[~own["matched"]]
            fact = f"{counted(len(own), 'price')}, {len(missed):,} missed"
            if kind == "undetermined" and len(missed):
                fact += f"; the published price is in our range in {missed['in_range'].sum():,} of these misses"
            if kind == "unknown":
                facts["No price range"] = f"{fact}; clear the case again to see which the bids determine"
            else:
                facts[str(kind).capitalize()] = fact
        lengths = set(rows["minutes"])
        if lengths != {self.result.period_minutes}:
            facts["Compared as"] = f"means over {' or '.join(map(str, sorted(lengths)))} minutes"
        facts |= {f"Note {place}": note for place, note in enumerate(self.notes, start=1)}
        title = titled(f"{self.result.case_name} against published prices", self.result.synthetic)
        return Summary(title, facts, self.by_zone)

    def __repr__(self) -> str:
        return f"Score(prices={len(self.prices)}, mean_absolute_error={self.mean_absolute_error:.3f})"


@reserving_out
def score(
    case: CaseSource,
    result: ResultSource,
    prices: PriceSource | Sequence[PriceSource],
    *,
    rename: Mapping[str, str] | None = None,
    out: str | PathLike[str] | None = None,
    report: bool = True,
) -> Score:
    """Score a result against published prices.

    Zones and periods that only one side has are named in a `CaseWarning` and in `notes`, and the rest is scored.
    Where the periods differ in length, prices are compared as means over the longer.

    Args:
        case: A `Case`, a path or a bundled name.
        result: A `Result` of that case, or the path of one.
        prices: The published prices in EUR/MWh: a file, a DataFrame or a Series, or a list of them. Each is a long
            or a wide table, ENTSO-E's CSV export or OMIE's `marginalpdbc`.
        rename: The case's name for each published zone that it calls otherwise.
        out: A new or empty folder, or that of an earlier score, for the tables, a plot and a report. A new `.xlsx`
            workbook gets only the tables. By default nothing is written.
        report: Whether the folder gets `report.html` and `errors.png`.

    Returns:
        A `Score`, with each error, and their means by zone, hour and kind of price.

    Raises:
        InputError: The result is not of this case, the prices cannot be read or leave nothing to score, or `out`
            holds something else.

    Examples:
        A seller with more to offer sets the price at 20 EUR/MWh, and the exchange published 22.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear, score
        >>> steps = pd.DataFrame(
        ...     {"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [20, 50], "quantity": [150, 100]}
        ... )
        >>> case = Case(steps)
        >>> found = score(case, clear(case), pd.DataFrame({"zone": ["A"], "period": [1], "price": [22]}))
        >>> found.prices[["zone", "published", "price", "error", "kind"]]
          zone  published  price  error        kind
        0    A       22.0   20.0   -2.0  determined
        >>> found.mean_absolute_error
        2.0
    """
    check_output(out, "score")
    market = as_case(case)
    notes = list[str]()
    outcome = _on_the_clock_of(market, as_result(result))
    sources: Any = prices if isinstance(prices, list | tuple) else [prices]
    published = published_prices(market, sources, rename or {}, notes)
    priced = with_orders(market, published)
    if len(priced) < len(published):
        idle = published.drop(priced.index)
        where = listed(f"{zone} in period {period}" for zone, period in zip(idle["zone"], idle["period"], strict=True))
        if priced.empty:
            raise InputError(f"nothing to score, since no orders set a price for {where}")
        notes.append(f"not scored, since no orders set a price there: {where}")
    rows = _side_by_side(market, outcome, priced.reset_index(drop=True))
    found = Score(
        with_time(market, rows),
        _by(rows, "zone"),
        _by_hour(market, rows),
        _by(rows, "kind"),
        tuple(dict.fromkeys(notes)),
        outcome,
    )
    for note in found.notes:
        warn(note)
    if out is not None:
        from mcp_clearing.studies.analysis_reports import score_files

        tables = {name: getattr(found, name) for name in ("by_kind", "by_zone", "by_hour")} | {"errors": found.prices}
        write_output(out, "score", found, tables, lambda: score_files(found) if report else {})
    return found


def _on_the_clock_of(case: Case, result: Result) -> Result:
    """An older result has no clock of its own. One of another case is refused."""
    zones = set(case.zones["zone"])
    ours = result.prices
    odd = sorted(zones.symmetric_difference(ours["zone"]))
    if odd:
        raise InputError(f"the result is not of this case: only one of them has the zone {listed(odd)}")
    places = ours[ours["period"].between(1, case.periods)].drop_duplicates(["zone", "period"])
    if not len(ours) == len(places) == len(zones) * case.periods:
        needed = f"{counted(len(zones), 'zone')} in {counted(case.periods, 'period')}"
        raise InputError(f"the result is not of this case: it has {counted(len(ours), 'price')}, for {needed}")
    if case.start and result.start:
        result_start = first_start(result.start, result.timezone)
        case_start = first_start(case.start, case.timezone)
        if result_start != case_start and result_start.tz_localize(None) != case_start.tz_localize(None):
            raise InputError(
                f"the result is not of this case: it starts at {result_start}, and the case at {case_start}"
            )
    return replace(
        result, case_name=case.name, period_minutes=case.period_minutes, start=case.start, timezone=case.timezone
    )


def _side_by_side(case: Case, result: Result, rows: pd.DataFrame) -> pd.DataFrame:
    zones = pd.Index(case.zones["zone"])
    first = rows["period"].to_numpy() - 1
    span = rows["minutes"].to_numpy() // case.period_minutes
    places = list(zip(first, first + span, zones.get_indexer(pd.Index(rows["zone"])), strict=True))

    def means(table: pd.DataFrame, column: str) -> np.ndarray:
        values = by_period(table, "zone", column, case.periods).reindex(columns=zones).to_numpy()
        return np.array([values[begin:end, zone].mean() for begin, end, zone in places])

    price = means(result.prices, "price")
    published = rows["published"].to_numpy()
    lowest = means(result.price_ranges, "lowest")
    highest = means(result.price_ranges, "highest")
    is_unknown = np.isnan(lowest) | np.isnan(highest)
    in_range = pd.array((lowest - _SAME_CENT <= published) & (published <= highest + _SAME_CENT), dtype="boolean")
    in_range[is_unknown] = pd.NA
    return rows.assign(
        price=price,
        error=np.round(price - published, 9) + 0.0,
        matched=np.abs(price - published) <= _SAME_CENT,
        kind=np.select([is_unknown, highest - lowest > CENT], ["unknown", "undetermined"], "determined"),
        lowest=lowest,
        highest=highest,
        in_range=in_range,
    )


def _errors(rows: pd.DataFrame) -> dict[str, Any]:
    """Means are over time, so that an hourly price weighs as much as four quarter-hourly ones."""
    error = rows["error"].to_numpy()
    weights = rows["minutes"].to_numpy()
    return {
        "prices": len(rows),
        "matched": int(rows["matched"].sum()),
        "in_range": rows["in_range"].sum(min_count=1),
        "mean_absolute_error": np.average(np.abs(error), weights=weights),
        "max_absolute_error": np.abs(error).max(),
        "bias": np.average(error, weights=weights),
    }


def _by(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    return pd.DataFrame([{key: name} | _errors(own) for name, own in rows.groupby(key)]).astype({"in_range": "Int64"})


def _by_hour(case: Case, rows: pd.DataFrame) -> pd.DataFrame:
    hours = rows.assign(hour=(rows["period"] - 1) * case.period_minutes // 60 + 1)
    # `with_time` finds the time of a column named period.
    table = _by(hours, "hour").rename(columns={"hour": "period"})
    periods_per_hour = 60 / case.period_minutes
    return with_time(case, table, periods_per_hour).rename(columns={"period": "hour"})  # type: ignore[arg-type]
