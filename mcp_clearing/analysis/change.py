"""Who gains and who loses between two results."""

from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

import pandas as pd

from mcp_clearing.display.summary import Summarised, Summary, number, titled
from mcp_clearing.display.tables import CENT
from mcp_clearing.result import Result
from mcp_clearing.tables.problems import counted, listed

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
        from mcp_clearing.analysis.plots import draw_gains, new_canvas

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
        before, after = self.before.case_name, self.after.case_name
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
