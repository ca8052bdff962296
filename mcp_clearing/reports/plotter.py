"""`result.plot`. Matplotlib loads only when a plot is drawn."""

from collections.abc import Iterable
from datetime import datetime
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.reports.curves import market_curves
from mcp_clearing.reports.wide_tables import by_period, chosen, period_count, period_edges, period_names
from mcp_clearing.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mcp_clearing.reports.plots import Canvas

_MOST_FLOWS = 8


class Plotter:
    """The plots of a result, which `result.plot` gives. Each goes on `ax`, or on a new pyplot figure."""

    def __init__(self, result: Result) -> None:
        self._result = result

    def prices(self, zones: str | Iterable[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the prices through the day, in EUR/MWh, with the range of each that the bids leave open.

        Args:
            zones: One zone or several; by default all. More than eight are drawn as a band with their median.
            ax: The axes to draw on. By default those of a new pyplot figure.

        Returns:
            The axes.

        Raises:
            InputError: A zone is unknown, or the list is empty.

        Examples:
            The seller of 100 MW finds a buyer for only 60 MW, and so sets the price.

            >>> import pandas as pd
            >>> from matplotlib.figure import Figure
            >>> from mcp_clearing import Case, clear
            >>> steps = pd.DataFrame({"side": ["supply", "demand"], "price": [10, 50], "quantity": [100, 60]})
            >>> result = clear(Case(steps.assign(zone="A", period=1)))
            >>> axes = result.plot.prices("A", ax=Figure().add_subplot())
            >>> float(axes.lines[0].get_ydata()[0])
            10.0
        """
        from mcp_clearing.reports.plots import draw_prices

        result = self._result
        prices = by_period(result.prices, "zone", "price", period_count(result))
        if zones is not None:
            prices = prices[chosen(zones, prices.columns, "zone")]
        canvas = self._canvas(ax)
        draw_prices(canvas, result, prices, result.pun_prices)
        return canvas.axes

    def curves(
        self, zone: str | None = None, period: int | str | datetime | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw one zone's supply and demand in one period, and their crossing, in MW and EUR/MWh.

        Args:
            zone: The zone. By default the one with the largest volume.
            period: A number from 1 or, if the case has a `start`, a time within the period. By default the period
                with the largest volume.
            ax: The axes to draw on. By default those of a new pyplot figure.

        Returns:
            The axes.

        Raises:
            InputError: The result has no such zone or period, or the clock shows that time twice.

        Examples:
            >>> import pandas as pd
            >>> from matplotlib.figure import Figure
            >>> from mcp_clearing import Case, clear
            >>> steps = pd.DataFrame({"side": ["supply", "demand"], "price": [10, 50], "quantity": [100, 60]})
            >>> result = clear(Case(steps.assign(zone="A", period=1)))
            >>> axes = result.plot.curves("A", 1, ax=Figure().add_subplot())
            >>> [text.get_text() for text in axes.get_legend().get_texts()]
            ['Supply', 'Demand', 'Price 10.00']
        """
        from mcp_clearing.reports.plots import draw_curves

        result = self._result
        zones = None if zone is None else chosen(str(zone), result.prices["zone"].unique(), "zone")
        found = market_curves(result, zones)
        cells = np.arange(len(found.volume))
        if period is not None:
            cells = cells[self._period(period) - 1 :: found.periods]
        crossing = found.crossing(int(cells[found.volume[cells].argmax()]))
        canvas = self._canvas(ax)
        draw_curves(canvas, crossing, period_names(result)[crossing.period - 1])
        return canvas.axes

    def flows(self, lines: str | Iterable[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw flows through the day, in MW. A flow is positive from `from_zone` to `to_zone`.

        Args:
            lines: The id of one line or branch, or several. By default the eight that carry most.
            ax: The axes to draw on. By default those of a new pyplot figure.

        Returns:
            The axes.

        Raises:
            InputError: An id is unknown, or the list is empty.

        Examples:
            B would buy 60 MW from A, but the line carries only 40 MW.

            >>> import pandas as pd
            >>> from matplotlib.figure import Figure
            >>> from mcp_clearing import Case, clear
            >>> steps = pd.DataFrame({"side": ["supply", "demand"], "price": [10, 50], "quantity": [100, 60]})
            >>> lines = pd.DataFrame({"id": ["AB"], "from_zone": "A", "to_zone": "B", "min_flow": 0, "max_flow": 40})
            >>> result = clear(Case(steps.assign(zone=["A", "B"], period=1), lines=lines))
            >>> axes = result.plot.flows("AB", ax=Figure().add_subplot())
            >>> float(axes.lines[0].get_ydata()[0])
            40.0
        """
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
        canvas = self._canvas(ax)
        draw_flows(canvas, result, flows, title)
        return canvas.axes

    def surplus(self, by: str = "zone", *, ax: "Axes | None" = None) -> "Axes":
        """Draw who gains, as bars in EUR.

        Args:
            by: "zone" or "period" for consumer surplus, producer surplus and congestion income, or "owner" for each
                owner's surplus. Of many zones or owners, the 15 largest are shown.
            ax: The axes to draw on. By default those of a new pyplot figure.

        Returns:
            The axes.

        Raises:
            InputError: `by` is none of these, the result was stored without its surplus, or `by` is "owner" and no
                order has one.

        Examples:
            The buyer gains 50 - 10 EUR on each of 60 MWh, and the seller nothing.

            >>> import pandas as pd
            >>> from matplotlib.figure import Figure
            >>> from mcp_clearing import Case, clear
            >>> steps = pd.DataFrame({"side": ["supply", "demand"], "price": [10, 50], "quantity": [100, 60]})
            >>> result = clear(Case(steps.assign(zone="A", period=1)))
            >>> axes = result.plot.surplus("zone", ax=Figure().add_subplot())
            >>> [float(bar.get_width()) for bar in axes.patches]
            [2400.0, 0.0]
        """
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
        canvas = self._canvas(ax)
        ways[by](canvas, self._result)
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
