"""Who gains and who loses between two results: their tables side by side, and what differs in words."""

from dataclasses import dataclass
from math import gcd, inf
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mcp_clearing.market.summary import Summarised, Summary, number, titled
from mcp_clearing.market.tables.problems import counted, listed
from mcp_clearing.reports.wide_tables import CENT, period_count
from mcp_clearing.result import Result, with_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Pair = tuple[Result, Result]

SIDES = ("before", "after")
CONGESTION_INCOME = "congestion income"


@dataclass(frozen=True, eq=False, repr=False)
class Change(Summarised):
    """Who gains and who loses between two cases or results, as `compare` returns it.

    Each table has the columns `before`, `after` and `change`. A line, owner or zone that only one side has is empty
    on the other, and counts there as 0, except in `prices`.

    Attributes:
        before: The first result.
        after: The second result.
        totals: Consumer surplus, producer surplus, congestion income and welfare, in EUR.
        surplus: By `zone` and `side` (consumer or producer), in EUR.
        owners: The surplus of each `owner`, in EUR. Empty unless both sides have owners.
        congestion: The congestion income of each line and flow-based region, in EUR.
        prices: By `zone` and `period`, in EUR/MWh. `ranges_overlap` marks where one price would fit both results.
        flows: By line or branch and `period`, in MW.
        net_positions: By `zone` and `period`, in MW.
        notes: What could not be compared, and what else differs between the two.
    """

    before: Result
    after: Result
    totals: pd.DataFrame
    surplus: pd.DataFrame
    owners: pd.DataFrame
    congestion: pd.DataFrame
    prices: pd.DataFrame
    flows: pd.DataFrame
    net_positions: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def welfare_change(self) -> float:
        """The welfare after less that before, in EUR."""
        return self.after.welfare - self.before.welfare

    @property
    def optimal_change(self) -> tuple[float, float]:
        """The least and the most that the welfare change could be, in EUR, were both results optimal."""
        return self.welfare_change - _gap(self.before), self.welfare_change + _gap(self.after)

    @property
    def within_gaps(self) -> bool:
        """Whether a better search alone could undo the welfare change, or turn none into one."""
        least, most = self.optimal_change
        return least <= CENT and most >= -CENT and most - least > CENT

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest gains and losses in EUR, by zone and side.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Raises:
            InputError: A result was stored without its surplus, and `compare` was not given its case.
        """
        from mcp_clearing.studies.analysis_reports import draw_gains, new_canvas

        canvas = new_canvas(ax, self._is_synthetic)
        draw_gains(canvas, self)
        return canvas.axes

    @property
    def _is_synthetic(self) -> bool:
        return self.before.synthetic or self.after.synthetic

    def _gains(self) -> pd.Series:
        """The change for each zone's buyers and sellers and for the network, from the largest gain down."""
        names = self.surplus["zone"].astype(object) + " " + self.surplus["side"].astype(object) + "s"
        income = self.totals[self.totals["figure"] == CONGESTION_INCOME]
        gains = pd.Series([*self.surplus["change"], *income["change"]], [*names, *income["figure"]], dtype=float)
        return gains.sort_values(ascending=False, kind="stable")

    def _mean_prices(self) -> pd.DataFrame:
        return self.prices.groupby("zone", as_index=False)[["before", "after", "change"]].mean()

    def _summary(self) -> Summary:
        gains = self._gains()
        owners = self.owners.set_index(self.owners["owner"].replace("", "no owner"))["change"]
        facts = {
            "Welfare": f"{signed(self.welfare_change)} EUR, from {number(self.before.welfare)}",
            "Certainty": self._certainty(),
            "Gain": _largest_first(gains, 1),
            "Lose": _largest_first(gains, -1),
            "Owners who gain": _largest_first(owners, 1),
            "Owners who lose": _largest_first(owners, -1),
            "Prices": self._price_moves(),
            "Flows": self._flow_moves(),
        }
        facts |= {f"Note {place}": note for place, note in enumerate(self.notes, start=1)}
        return Summary(titled(self._title(), self._is_synthetic), facts, self.totals)

    def _title(self) -> str:
        before = self.before.case_name
        after = self.after.case_name
        return f"From {before or 'before'} to {after or 'after'}" if before != after else f"{before}: before and after"

    def _certainty(self) -> str:
        least, most = self.optimal_change
        if most - least <= CENT:
            return "both results have the most welfare that their rules allow"
        advice = "the approach exact narrows this"
        if self.before.status == self.after.status == "optimal":
            advice = "both are optimal only to within that tolerance"
        if most - least == inf:
            return f"a result states no bound on its welfare, so the change may be the search's noise; {advice}"
        span = f"between optimal results it is {signed(least)} to {signed(most)} EUR"
        if self.within_gaps:
            return f"the change is within the two results' gaps, so it may be the search's noise: {span}; {advice}"
        return f"the gaps leave no doubt about the sign of the welfare change: {span}"

    def _price_moves(self) -> str:
        both = self.prices.dropna(subset="change")
        moved = both[both["change"].abs() >= CENT]
        if moved.empty:
            return "none changes" if len(both) else ""
        most = moved.iloc[int(moved["change"].abs().argmax())]
        text = (
            f"{len(moved):,} of {len(both):,} change, most in {most['zone']} in period {most['period']}: "
            f"{number(most['before'])} to {number(most['after'])} EUR/MWh"
        )
        overlaps = int(moved["ranges_overlap"].sum())
        if overlaps:
            text += f"; in {counted(overlaps, 'case')} the two ranges overlap, so the bids do not force a change"
        return text

    def _flow_moves(self) -> str:
        moved = self.flows[self.flows["change"].abs() >= CENT]
        if moved.empty:
            return "none changes" if len(self.flows) else ""
        most = moved.iloc[int(moved["change"].abs().argmax())]
        count = f"{len(moved):,} of {len(self.flows):,}"
        return f"{count} change, most on {most['id']} in period {most['period']}: {signed(most['change'])} MW"

    def __repr__(self) -> str:
        return f"Change(welfare={signed(self.welfare_change)}, within_gaps={self.within_gaps})"


def change_between(before: Result, after: Result) -> Change:
    """Set the tables of two results side by side."""
    pair = before, after
    notes = [*_other_rules(pair), *_other_times(pair), *_only_in_one(pair)]
    lacking = [side for side, result in zip(SIDES, pair, strict=True) if result.surplus.empty]
    if lacking:
        stored = "both results were" if len(lacking) > 1 else f"the result {lacking[0]} was"
        notes.append(f"{stored} stored without surplus and congestion income; give --case to see who gains")
    elif before.owners.empty != after.owners.empty:
        notes.append("only one of the two has owners, so owners are not compared")

    def amounts(tables: list[pd.DataFrame], keys: list[str], column: str, is_known: bool) -> pd.DataFrame:
        sums = [table.groupby(keys)[column].sum() for table in tables]
        if not is_known:
            sums = [each.iloc[:0] for each in sums]
        return _joined(sums, absent=0.0)

    has_surplus = not lacking
    has_owners = all(len(result.owners) for result in pair)
    by_side = [result.surplus.melt("zone", ["consumer", "producer"], "side", "surplus") for result in pair]
    surplus = amounts(by_side, ["zone", "side"], "surplus", has_surplus)
    congestion = amounts([result.congestion_parts for result in pair], ["id", "kind"], "income", has_surplus)
    owners = amounts([result.owners for result in pair], ["owner"], "surplus", has_owners)
    return Change(
        before,
        after,
        totals=_joined([_totals(result, with_parts=has_surplus) for result in pair]),
        surplus=surplus,
        owners=owners.sort_values("change", ascending=False, kind="stable", ignore_index=True),
        congestion=congestion,
        prices=_prices(pair),
        flows=_over_time(pair, "flows", "id", "flow", absent=0.0),
        net_positions=_over_time(pair, "net_positions", "zone", "net_position", absent=0.0),
        notes=tuple(notes),
    )


def signed(value: float) -> str:
    return f"{round(value, 2) + 0.0:+,.2f}"


def _gap(result: Result) -> float:
    return result.gap if result.gap > CENT else 0.0


def _largest_first(gains: pd.Series, sign: int) -> str:
    """Those who gain a cent or more or, with a `sign` of -1, those who lose that much."""
    if gains.empty:
        return ""
    chosen = gains[sign * gains >= CENT].sort_values(key=abs, ascending=False, kind="stable")
    return listed(f"{name} {signed(gain)}" for name, gain in chosen.items()) or "none"


def _joined(values: list[pd.Series], absent: float = np.nan) -> pd.DataFrame:
    """What only one side has is empty on the other, and counts there as `absent`."""
    both = pd.concat(values, axis=1, keys=SIDES, sort=False).astype(float)
    change = both["after"].fillna(absent) - both["before"].fillna(absent)
    return both.assign(change=change.round(6) + 0.0).reset_index()


def _totals(result: Result, with_parts: bool) -> pd.Series:
    parts = {f"{side} surplus": result.surplus[side].sum() for side in ("consumer", "producer")}
    parts[CONGESTION_INCOME] = result.congestion_income["income"].sum()
    return pd.Series((parts if with_parts else {}) | {"welfare": result.welfare}).rename_axis("figure")


def _splits(pair: Pair) -> tuple[int, int]:
    """Into how many common periods each result's period falls. An older result does not state its length."""
    first = pair[0].period_minutes
    second = pair[1].period_minutes
    if not first or not second:
        return 1, 1
    common = gcd(first, second)
    return first // common, second // common


def _over_time(pair: Pair, table: str, key: str, column: str, absent: float = np.nan) -> pd.DataFrame:
    """A column of one table of both results, in periods of a common length, for as long as both last."""
    values = []
    splits = _splits(pair)
    shared = min(period_count(result) * split for result, split in zip(pair, splits, strict=True))
    for result, split in zip(pair, splits, strict=True):
        rows = getattr(result, table)
        rows = rows.iloc[np.repeat(np.arange(len(rows)), split)]
        rows = rows.assign(period=(rows["period"] - 1) * split + np.arange(len(rows)) % split + 1)
        values.append(rows[rows["period"] <= shared].set_index([key, "period"])[column])
    joined = _joined(values, absent).sort_values([key, "period"], ignore_index=True)
    is_same_clock = len({result.start for result in pair if result.start}) == 1
    timed = [result for result, split in zip(pair, splits, strict=True) if split == 1 and result.start]
    return with_time(timed[0], joined) if timed and is_same_clock else joined


def _prices(pair: Pair) -> pd.DataFrame:
    prices = _over_time(pair, "prices", "zone", "price")

    def range_ends(end: str) -> pd.DataFrame:
        ends = _over_time(pair, "price_ranges", "zone", end)
        return prices[["zone", "period"]].merge(ends, how="left")[list(SIDES)]

    lowest = range_ends("lowest")
    highest = range_ends("highest")
    room = highest.min(axis=1, skipna=False) - lowest.max(axis=1, skipna=False)
    return prices.assign(ranges_overlap=(room > -CENT).astype("boolean").mask(room.isna()))


def _other_rules(pair: Pair) -> list[str]:
    notes = []
    for name in ("approach", "network", "mic", "threshold"):
        before = getattr(pair[0], name)
        after = getattr(pair[1], name)
        if before != after:
            notes.append(f"the {name} differs too: {before} before, {after} after")
    for side, result in zip(SIDES, pair, strict=True):
        fallback = result.route.rstrip(".")
        if fallback:
            notes.append(f"the result {side} came by another route: {fallback}")
    return notes


def _other_times(pair: Pair) -> list[str]:
    before, after = pair
    splits = _splits(pair)
    notes = []
    if before.start and after.start and before.start != after.start:
        notes.append(f"they start at {before.start} and {after.start}, so periods are matched by number")
    if splits != (1, 1):
        lengths = f"{before.period_minutes} and {after.period_minutes} minutes"
        notes.append(f"their periods last {lengths}, so prices and flows are compared in the shorter")
    counts = [period_count(result) for result in pair]
    if counts[0] * splits[0] != counts[1] * splits[1]:
        notes.append(
            f"they have {counts[0]} and {counted(counts[1], 'period')}; amounts are over all of them, "
            "and prices and flows over those that both have"
        )
    return notes


def _only_in_one(pair: Pair) -> list[str]:
    notes = []
    for what, table, key in (("zones", "prices", "zone"), ("lines and branches", "flows", "id")):
        before = set(getattr(pair[0], table)[key])
        after = set(getattr(pair[1], table)[key])
        own = {"before": before - after, "after": after - before}
        notes += [f"{what} that exist only {side}: {listed(sorted(names))}" for side, names in own.items() if names]
    return notes
