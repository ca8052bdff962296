"""`result.plot`."""

from collections.abc import Iterable
from datetime import datetime
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.reports.curves import market_curves
from mcp_clearing.reports.wide_tables import Outcome, by_period, chosen, period_count, period_edges, period_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mcp_clearing.reports.plots import Canvas

_MOST_FLOWS = 8


class Plotter:
    """Each plot goes on `ax`, or on a new pyplot figure, and returns its axes."""

    def __init__(self, result: Outcome) -> None:
        self._result = result

    def prices(self, zones: str | Iterable[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Prices through the day, with the range of each that the bids leave open. Over eight zones become a band."""
        from mcp_clearing.reports.plots import draw_prices

        result = self._result
        prices = by_period(result.prices, "zone", "price", period_count(result))
        prices = prices if zones is None else prices[chosen(zones, prices.columns, "zone")]
        draw_prices(canvas := self._canvas(ax), result, prices, result.pun_prices)
        return canvas.axes

    def curves(
        self, zone: str | None = None, period: int | str | datetime | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Supply, demand and their crossing. `period` counts from 1, or is a time.

        Without `zone` or `period`, the one with the largest volume is shown.
        """
        from mcp_clearing.reports.plots import draw_curves

        result = self._result
        found = market_curves(
            result, None if zone is None else chosen(str(zone), result.prices["zone"].unique(), "zone")
        )
        cells = np.arange(len(found.volume))
        cells = cells if period is None else cells[self._period(period) - 1 :: found.periods]
        crossing = found.crossing(int(cells[found.volume[cells].argmax()]))
        draw_curves(canvas := self._canvas(ax), crossing, period_names(result)[crossing.period - 1])
        return canvas.axes

    def flows(self, lines: str | Iterable[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Flows on these lines or branches, or on the eight that carry most; positive from `from_zone` to `to_zone`."""
        from mcp_clearing.reports.plots import draw_flows

        result = self._result
        flows = by_period(result.flows, "id", "flow", period_count(result))
        title = "Flows"
        if lines is not None:
            flows = flows[chosen(lines, flows.columns, "line or branch")]
        elif flows.shape[1] > _MOST_FLOWS:
            title = f"Flows: the largest {_MOST_FLOWS} of {flows.shape[1]:,}"
            flows = flows[flows.abs().sum().nlargest(_MOST_FLOWS).index]
        elif flows.empty:
            title = "No flows: the case has no lines or branches"
        draw_flows(canvas := self._canvas(ax), result, flows, title)
        return canvas.axes

    def surplus(self, by: str = "zone", *, ax: "Axes | None" = None) -> "Axes":
        """Consumer and producer surplus and congestion income by "zone" or "period", or the surplus by "owner"."""
        from mcp_clearing.reports.plots import draw_surplus_by_owner, draw_surplus_by_period, draw_surplus_by_zone

        ways = {"zone": draw_surplus_by_zone, "period": draw_surplus_by_period, "owner": draw_surplus_by_owner}
        if by not in ways:
            raise InputError(f"by is {by!r}, not 'zone', 'period' or 'owner'")
        if self._result.surplus.empty:
            raise InputError(
                "this result was stored without its surplus; report(case, result) works it out and shows it"
            )
        if by == "owner" and self._result.owners.empty:
            raise InputError("no order of this result has an owner")
        ways[by](canvas := self._canvas(ax), self._result)
        return canvas.axes

    def _canvas(self, axes: "Axes | None") -> "Canvas":
        from mcp_clearing.reports.plots import GREY, Canvas

        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(figsize=(7.2, 4.0), layout="constrained")[1]
            axes.spines[["top", "right"]].set_visible(False)
        if self._result.synthetic:
            axes.set_title("Synthetic data", loc="right", size="small", color=GREY)
        return Canvas(axes)

    def _period(self, period: int | str | datetime) -> int:
        count = period_count(self._result)
        edges = period_edges(self._result)
        if isinstance(period, Integral) and 1 <= int(period) <= count:
            return int(period)
        if edges is None or not isinstance(period, str | datetime):
            raise InputError(f"period is {period!r}, but the result has the periods 1 to {count}")
        try:
            time = pd.Timestamp(period)
        except ValueError as error:
            raise InputError(
                f"period is {period!r}, not a number or a time such as '{edges[0]:%Y-%m-%d %H:%M}'"
            ) from error
        starts = edges[:-1] if time.tz and edges.tz else edges[:-1].tz_localize(None)
        time = time if edges.tz else time.tz_localize(None)
        found = np.flatnonzero((starts <= time) & (time < starts + (edges[1] - edges[0]))) + 1
        if len(found) > 1:
            raise InputError(
                f"the clock shows {period} twice; give its offset from UTC, or period {found[0]} or {found[1]}"
            )
        if not len(found):
            raise InputError(f"no period holds {period}; they run from {edges[0]} to {edges[-1]}")
        return int(found[0])

    def __repr__(self) -> str:
        return "Plots of a result: prices(), curves(), flows() and surplus()"
