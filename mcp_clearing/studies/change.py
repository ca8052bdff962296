"""Who gains and who loses between two results."""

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

NETWORK = "congestion income"


def signed(value: float) -> str:
    return f"{round(value, 2) + 0.0:+,.2f}"


@dataclass(frozen=True, eq=False, repr=False)
class Change(Summarised):
    """The outcome of `compare` on two cases or results. Each table has `before`, `after` and `change`."""

    before: Result
    after: Result
    totals: pd.DataFrame
    surplus: pd.DataFrame
    """By zone and side."""
    owners: pd.DataFrame
    congestion: pd.DataFrame
    """By line and flow-based region."""
    prices: pd.DataFrame
    flows: pd.DataFrame
    net_positions: pd.DataFrame
    notes: tuple[str, ...]
    """What could not be compared, and what else differs between the two."""

    @property
    def welfare_change(self) -> float:
        return self.after.welfare - self.before.welfare

    @property
    def optimal_change(self) -> tuple[float, float]:
        """The least and the most that the welfare change could be, were both results optimal."""
        return self.welfare_change - _gap(self.before), self.welfare_change + _gap(self.after)

    @property
    def within_gaps(self) -> bool:
        """Whether a better search alone could undo the welfare change, or turn none into one."""
        least, most = self.optimal_change
        return least <= CENT and most >= -CENT and most - least > CENT

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The largest gains and losses, by zone and side."""
        from mcp_clearing.studies.analysis_reports import draw_gains, new_canvas

        draw_gains(canvas := new_canvas(ax, self._is_synthetic), self)
        return canvas.axes

    @property
    def _is_synthetic(self) -> bool:
        return self.before.synthetic or self.after.synthetic

    def _gains(self) -> pd.Series:
        """The change for each zone's buyers and sellers and for the network, from the largest gain down."""
        names = self.surplus["zone"].astype(object) + " " + self.surplus["side"].astype(object) + "s"
        network = self.totals.loc[self.totals["figure"] == NETWORK, "change"]
        gains = pd.Series([*self.surplus["change"], *network], [*names, *[NETWORK] * len(network)], dtype=float)
        return gains.sort_values(ascending=False, kind="stable")

    def _summary(self) -> Summary:
        welfare = f"{signed(self.welfare_change)} EUR, from {number(self.before.welfare)}"
        facts = {"Welfare": welfare, "Certainty": self._certainty()}
        owners = self.owners.set_index(self.owners["owner"].replace("", "no owner"))["change"]
        for labels, gains in ((("Gain", "Lose"), self._gains()), (("Owners who gain", "Owners who lose"), owners)):
            for label, sign in zip(labels, (1, -1), strict=True):
                own = (gains * sign)[gains * sign >= CENT].sort_values(ascending=False, kind="stable") * sign
                facts[label] = listed(f"{name} {signed(gain)}" for name, gain in own.items()) or "none" * bool(
                    len(gains)
                )
        facts |= {"Prices": self._price_moves(), "Flows": self._flow_moves()}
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
        if open_ := int(moved["ranges_overlap"].sum()):
            text += f"; in {counted(open_, 'case')} the two ranges overlap, so the bids do not force a change"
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


def _gap(result: Result) -> float:
    return result.gap if result.gap > CENT else 0.0


# Set the tables of two results side by side.

_SIDES = ("before", "after")
Pair = tuple[Result, Result]


def change_between(before: Result, after: Result) -> Change:
    pair = before, after
    notes = [*_other_rules(pair), *_other_times(pair), *_only_in_one(pair)]
    if lacking := [side for side, result in zip(_SIDES, pair, strict=True) if result.surplus.empty]:
        stored = "both results were" if len(lacking) > 1 else f"the result {lacking[0]} was"
        notes.append(f"{stored} stored without surplus and congestion income; give --case to see who gains")
    elif before.owners.empty != after.owners.empty:
        notes.append("only one of the two has owners, so owners are not compared")

    def amounts(tables: list[pd.DataFrame], keys: list[str], column: str, is_known: bool = not lacking) -> pd.DataFrame:
        sums = [table.groupby(keys)[column].sum() for table in tables]
        return _joined([each if is_known else each.iloc[:0] for each in sums], absent=0.0)

    sides = [r.surplus.melt("zone", ["consumer", "producer"], "side", "surplus") for r in pair]
    surplus = amounts(sides, ["zone", "side"], "surplus")
    congestion = amounts([r.congestion_parts for r in pair], ["id", "kind"], "income")
    owners = amounts([r.owners for r in pair], ["owner"], "surplus", all(len(r.owners) for r in pair))
    return Change(
        before,
        after,
        totals=_joined([_totals(result, with_parts=not lacking) for result in pair]),
        surplus=surplus,
        owners=owners.sort_values("change", ascending=False, kind="stable", ignore_index=True),
        congestion=congestion,
        prices=_prices(pair),
        flows=_over_time(pair, "flows", "id", "flow", absent=0.0),
        net_positions=_over_time(pair, "net_positions", "zone", "net_position", absent=0.0),
        notes=tuple(notes),
    )


def _joined(values: list[pd.Series], absent: float = np.nan) -> pd.DataFrame:
    """What only one side has is empty on the other, and counts there as `absent`."""
    both = pd.concat(values, axis=1, keys=_SIDES, sort=False).astype(float)
    change = both["after"].fillna(absent) - both["before"].fillna(absent)
    return both.assign(change=change.round(6) + 0.0).reset_index()


def _totals(result: Result, with_parts: bool) -> pd.Series:
    parts = {f"{side} surplus": result.surplus[side].sum() for side in ("consumer", "producer")}
    parts[NETWORK] = result.congestion_income["income"].sum()
    return pd.Series((parts if with_parts else {}) | {"welfare": result.welfare}).rename_axis("figure")


def _splits(pair: Pair) -> tuple[int, int]:
    """Into how many common periods each result's period falls. An older result does not state its length."""
    first, second = (result.period_minutes for result in pair)
    return (first // gcd(first, second), second // gcd(first, second)) if first and second else (1, 1)


def _over_time(pair: Pair, table: str, key: str, column: str, absent: float = np.nan) -> pd.DataFrame:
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
    lowest, highest = (
        prices[["zone", "period"]].merge(_over_time(pair, "price_ranges", "zone", end), how="left")[list(_SIDES)]
        for end in ("lowest", "highest")
    )
    room = highest.min(axis=1, skipna=False) - lowest.max(axis=1, skipna=False)
    return prices.assign(ranges_overlap=(room > -CENT).astype("boolean").mask(room.isna()))


def _other_rules(pair: Pair) -> list[str]:
    values = {name: [getattr(result, name) for result in pair] for name in ("approach", "network", "mic", "threshold")}
    notes = [
        f"the {name} differs too: {one} before, {other} after" for name, (one, other) in values.items() if one != other
    ]
    routes = ((side, result.route.rstrip(".")) for side, result in zip(_SIDES, pair, strict=True))
    return notes + [f"the result {side} came by another route: {route}" for side, route in routes if route]


def _other_times(pair: Pair) -> list[str]:
    (before, after) = pair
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
        before, after = (set(getattr(result, table)[key]) for result in pair)
        own = {"before": before - after, "after": after - before}
        notes += [f"{what} that exist only {side}: {listed(sorted(names))}" for side, names in own.items() if names]
    return notes
