"""Draw prices, flows, curves and surplus on matplotlib axes, for `result.plot` and for the pages."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import date2num
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy

from mcp_clearing.market.summary import number
from mcp_clearing.reports.curves import Crossing
from mcp_clearing.reports.overview import price_range
from mcp_clearing.reports.wide_tables import period_count, period_edges, price_bounds
from mcp_clearing.result import Result

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
PINK = "#cc79a7"
SKY = "#56b4e9"
INK = "#1f2933"
GREY = "#7b8794"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "#6b4c9a", GREY)

NO_OWNER = "(no owner)"

_BAR_COLOURS = {"Consumers": RED, "Producers": BLUE, "Congestion": GREEN, "Surplus": BLUE}
_SIDES = {"consumer": "Consumers", "producer": "Producers"}
_TICK_MINUTES = (15, 30, 60, 120, 180, 240, 360, 720, 1440)
_MOST_TICKS = 6
_MOST_THIN_LINES = 20
_MOST_BARS = 15
_LEGEND_WIDTH = 34
"""So many characters of names fit side by side."""


def shortened(name: str, longest: int = 14) -> str:
    tail = (longest - 1) // 2
    return name if len(name) <= longest else f"{name[: longest - 1 - tail]}…{name[-tail:]}"


@dataclass(frozen=True)
class Canvas:
    """Axes with what every plot needs: labels, names, a legend and a time axis."""

    axes: Axes
    name: Callable[[str, int], str] = shortened
    """Makes a name from a user's file fit to draw, in so many characters."""

    def label(self, title: str, x: str = "", y: str = "") -> None:
        """An axis that is given a label gets numbers and a grid."""
        self.axes.set_title(title, loc="left", parse_math=False)
        self.axes.set_axisbelow(True)
        for axis, text in ((self.axes.xaxis, x), (self.axes.yaxis, y)):
            if text:
                axis.set_label_text(text)
                axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
                axis.set_major_formatter(FuncFormatter(tick))
                axis.grid(True, color="#e4e7eb")

    def legend(self, handles: Sequence[Artist], names: Iterable[str]) -> None:
        """Below the axes. Names are filled in afterwards, since matplotlib drops one that starts with an underscore."""
        names = list(names)
        drop = 3.4 * self.axes.xaxis.label.get_fontproperties().get_size_in_points()
        below = offset_copy(self.axes.transAxes, self.axes.figure, y=-drop, units="points")  # type: ignore[arg-type]
        legend = self.axes.legend(
            handles,
            ["-"] * len(handles),
            loc="upper center",
            bbox_to_anchor=(0.45, 0),
            bbox_transform=below,
            ncols=_legend_columns(names),
            frameon=False,
            handlelength=1.3,
            columnspacing=1.0,
            borderaxespad=0,
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)

    def timeline(self, result: Result) -> np.ndarray:
        """Make the horizontal axis one of time or of periods, and return where each period starts and ends."""
        times = period_edges(result)
        if times is None:
            edges = np.arange(period_count(result) + 1) + 0.5
            self.axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
            self.axes.set_xlabel("Period")
        else:
            edges = date2num((times.tz_convert(None) if times.tz else times).to_numpy())
            marked, labels = _time_ticks(times)
            self.axes.set_xticks(edges[marked], labels)
            days = dict.fromkeys(f"{time:%Y-%m-%d}" for time in (times[0], times[-2]))
            clocks = dict.fromkeys(f"{time:%Z}" for time in (times[0], times[-1]))
            label = " to ".join(days)
            if times.tz:
                label += f" ({', then '.join(clocks)})"
            self.axes.set_xlabel(label)
        self.axes.set_xlim(edges[0], edges[-1])
        return edges

    def row_names(self, names: Mapping[int, str]) -> None:
        """Names beside the rows at these heights. Plain text draws several times faster than tick labels."""
        self.axes.yaxis.set_visible(False)
        beside: dict[str, Any] = {"ha": "right", "va": "center", "size": "small", "parse_math": False}
        for row, name in names.items():
            self.axes.text(-0.015, row, self.name(name, 12), transform=self.axes.get_yaxis_transform(), **beside)

    def stairs(self, edges: np.ndarray, heights: np.ndarray, **style: Any) -> Line2D:
        return self.axes.plot(edges, np.append(heights, heights[-1]), drawstyle="steps-post", **style)[0]

    def band(self, edges: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> Artist:
        return self.axes.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2), lw=0, **style)


def draw_prices(canvas: Canvas, result: Result, prices: pd.DataFrame, pun: pd.DataFrame) -> None:
    """`prices` is a `by_period` table. A few zones get a line each, and many a band with their median."""
    canvas.label("Prices", y="EUR/MWh")
    edges = canvas.timeline(result)
    values = prices.to_numpy()
    lowest, highest = price_bounds(result, prices)
    is_few = prices.shape[1] <= len(COLOURS)
    # Each line is thinner than the last, so that zones with one price all stay visible.
    widths = np.linspace(min(1.5 + 0.25 * prices.shape[1], 3), 1, prices.shape[1])
    handles, names = _lines(canvas, edges, prices, widths) if is_few else _bands_and_median(canvas, edges, prices)
    national = pun.set_index("period")["price"].reindex(prices.index).to_numpy(dtype=float)
    if len(pun):
        handles.append(canvas.stairs(edges, national, color=INK, ls="--", lw=1, label="PUN"))
        names.append("PUN")
    _fit_price_axis(canvas, np.append(values, national), np.append(lowest, highest))
    is_open = ~np.isnan(lowest)
    if is_open.any():
        if is_few:
            for zone in np.flatnonzero(is_open.any(axis=0)):
                canvas.band(edges, lowest[:, zone], highest[:, zone], color=COLOURS[zone], alpha=0.25)
        else:
            bottom = np.fmin.reduce(lowest, axis=1)
            top = np.fmax.reduce(highest, axis=1)
            canvas.band(edges, bottom, top, color=ORANGE, alpha=0.25, zorder=0.9)
        handles.append(Patch(color=GREY if is_few else ORANGE, alpha=0.3, lw=0))
        names.append("Price range")
        if is_few:  # A range of a few cents would not show.
            period = np.nonzero(is_open)[0]
            ring: dict[str, Any] = {"mfc": "white", "mec": INK, "mew": 0.7, "ms": 3.5 if len(prices) < 50 else 2.5}
            handles += canvas.axes.plot((edges[period] + edges[period + 1]) / 2, values[is_open], "o", **ring)
            names.append("Undetermined")
    canvas.legend(handles, names)


def draw_flows(canvas: Canvas, result: Result, flows: pd.DataFrame, title: str = "Flows") -> None:
    canvas.label(title, y="MW")
    handles, names = _lines(canvas, canvas.timeline(result), flows, np.full(flows.shape[1], 1.3))
    if handles:
        canvas.legend(handles, names)


def draw_curves(canvas: Canvas, found: Crossing, when: str) -> None:
    """One zone's supply and demand in one period."""
    axes = canvas.axes
    canvas.label(f"{canvas.name(found.zone, 14)}, {when}", x="MW", y="EUR/MWh")
    handles: list[Artist] = [
        *axes.plot(found.supply.quantity, found.supply.price, color=BLUE, label="Supply"),
        *axes.plot(found.demand.quantity, found.demand.price, color=RED, label="Demand"),
        *axes.plot(found.volume, found.price, "o", color=INK, mec="white", ms=7, clip_on=False, label="Clearing point"),
    ]
    names = ["Supply", "Demand", f"Price {number(found.price)}"]
    if not np.isnan(found.lowest):
        handles.append(axes.axhspan(found.lowest, found.highest, color=ORANGE, alpha=0.25, lw=0))
        names.append(f"Range {price_range(found.lowest, found.highest)}")
    widest, low, high = found.view()
    axes.set(xlim=(0, widest), ylim=(low, high))
    canvas.legend(handles, names)


def draw_surplus_by_zone(canvas: Canvas, result: Result) -> None:
    gains = result.surplus.groupby("zone")[list(_SIDES)].sum().rename(columns=_SIDES)
    title, gains = _largest(gains, "zone")
    income = round(result.congestion_income["income"].sum(), 2)
    if income:
        gains = pd.concat([gains, pd.DataFrame({"Congestion": [income]}, ["Network"])]).fillna(0.0)
    canvas.legend(_bars(canvas, title, gains), gains.columns)


def draw_surplus_by_owner(canvas: Canvas, result: Result) -> None:
    gains = pd.DataFrame({"Surplus": result.owners["surplus"].to_numpy()}, result.owners["owner"].replace("", NO_OWNER))
    title, gains = _largest(gains, "owner")
    _bars(canvas, title, gains)


def draw_surplus_by_period(canvas: Canvas, result: Result) -> None:
    gains = result.surplus.groupby("period")[list(_SIDES)].sum().rename(columns=_SIDES)
    gains["Congestion"] = result.congestion_income.groupby("period")["income"].sum()
    canvas.label("Surplus and congestion income", y="EUR")
    edges = canvas.timeline(result)
    gains = gains.reindex(range(1, len(edges))).fillna(0.0)
    handles: list[Artist] = [
        canvas.axes.bar(edges[:-1], gains[name], np.diff(edges), base, align="edge", color=_BAR_COLOURS[name])[0]
        for name, base in zip(gains.columns, _bases(gains), strict=True)
    ]
    canvas.axes.set_ylim(_extent(gains))
    canvas.legend(handles, gains.columns)


def tick(value: float, _position: int | None = None) -> str:
    suffix = ""
    if abs(value) >= 1e6:
        value = value / 1e6
        suffix = "M"
    return f"{round(value, 9) + 0.0:,.9g}{suffix}".replace("-", "\N{MINUS SIGN}")


def _legend_columns(names: list[str]) -> int:
    four_longest = sorted(map(len, names))[-4:]
    if sum(four_longest) <= _LEGEND_WIDTH:
        return 4
    return 2 if len(names) == 4 else 3


def _time_ticks(times: pd.DatetimeIndex) -> tuple[np.ndarray, list[str]]:
    """Round local times. The axis runs in elapsed time, so an hour that the clock repeats is on it twice."""
    minute = (times.hour * 60 + times.minute).to_numpy()
    rounds = (np.flatnonzero(minute % step == 0) for step in _TICK_MINUTES)
    marked = next((found for found in rounds if len(found) <= _MOST_TICKS), np.flatnonzero(minute == 0))
    if len(marked) <= 1:
        marked = np.arange(len(times))
    marked = marked[:: ceil(len(marked) / _MOST_TICKS)]
    form = "%H:%M"
    if times[-1] - times[0] > pd.Timedelta(hours=26):
        form = "%d %b %Hh" if minute[marked].any() else "%d %b"
    return marked, [f"{time:{form}}" for time in times[marked]]


def _lines(
    canvas: Canvas, edges: np.ndarray, table: pd.DataFrame, widths: np.ndarray
) -> tuple[list[Artist], list[str]]:
    handles: list[Artist] = [
        canvas.stairs(edges, values.to_numpy(), color=COLOURS[place % len(COLOURS)], lw=widths[place], label=name)
        for place, (name, values) in enumerate(table.items())
    ]
    return handles, [canvas.name(name, 12) for name in table.columns]


def _bands_and_median(canvas: Canvas, edges: np.ndarray, prices: pd.DataFrame) -> tuple[list[Artist], list[str]]:
    lowest, low, median, high, highest = prices.T.quantile([0, 0.1, 0.5, 0.9, 1]).to_numpy()
    handles = [canvas.band(edges, lowest, highest, color=BLUE, alpha=0.14)]
    names = [f"{prices.shape[1]:,} zones"]
    if prices.shape[1] <= _MOST_THIN_LINES:
        paths = [np.column_stack([np.repeat(edges, 2)[1:-1], np.repeat(zone, 2)]) for zone in prices.to_numpy().T]
        canvas.axes.add_collection(LineCollection(paths, colors=BLUE, linewidths=0.4, alpha=0.4))
    else:
        handles.append(canvas.band(edges, low, high, color=BLUE, alpha=0.3))
        names.append("Middle 80%")
    return [*handles, canvas.stairs(edges, median, color=BLUE, label="Median")], [*names, "Median"]


def _fit_price_axis(canvas: Canvas, prices: np.ndarray, range_ends: np.ndarray) -> None:
    """A range can reach a price limit, so it may widen the view only so far."""
    if np.isnan(prices).all():
        return
    low = np.nanmin(prices)
    high = np.nanmax(prices)
    reach = max((high - low) / 2, 25.0)
    shown = np.append(np.clip(range_ends[~np.isnan(range_ends)], low - reach, high + reach), [low, high])
    margin = max(np.ptp(shown), 10.0) / 20
    canvas.axes.set_ylim(shown.min() - margin, shown.max() + margin)


def _largest(gains: pd.DataFrame, noun: str) -> tuple[str, pd.DataFrame]:
    order = np.argsort(-gains.sum(axis=1).abs().to_numpy(), kind="stable")[:_MOST_BARS]
    title = f"Surplus by {noun}"
    if len(gains) > _MOST_BARS:
        title += f": the largest {_MOST_BARS} of {len(gains):,}"
    return title, gains.iloc[order]


def _bases(gains: pd.DataFrame) -> np.ndarray:
    """By column, where its bars start. Gains stack one way from zero, and losses the other."""
    values = gains.to_numpy()
    gained = values.clip(min=0)
    lost = values.clip(max=0)
    above = np.cumsum(gained, axis=1) - gained
    below = np.cumsum(lost, axis=1) - lost
    return np.where(values >= 0, above, below).T


def _extent(gains: pd.DataFrame) -> tuple[float, float]:
    """From the largest stack of losses to the largest of gains, with some room."""
    return 1.05 * gains.clip(upper=0).sum(axis=1).min(), 1.05 * gains.clip(lower=0).sum(axis=1).max() or 1.0


def _bars(canvas: Canvas, title: str, gains: pd.DataFrame) -> list[Artist]:
    canvas.label(title, x="EUR")
    rows = np.arange(len(gains))
    handles = []
    for name, base in zip(gains.columns, _bases(gains), strict=True):
        drawn = gains[name].to_numpy() != 0
        drawn[0] = True  # The legend needs one.
        handles.append(canvas.axes.barh(rows[drawn], gains[name][drawn], 0.7, base[drawn], color=_BAR_COLOURS[name])[0])
    canvas.axes.set_xlim(_extent(gains))
    canvas.row_names(dict(enumerate(gains.index)))
    spare = max(4 - len(rows), 0) / 2
    canvas.axes.set_ylim(len(rows) - 0.5 + spare, -0.5 - spare)
    return list(handles)
