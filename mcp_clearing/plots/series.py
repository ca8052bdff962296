"""Prices and flows through the day."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from mcp_clearing.display.outcome import Outcome
from mcp_clearing.display.tables import price_bounds
from mcp_clearing.plots.canvas import BLUE, COLOURS, GREY, INK, ORANGE, Canvas

_MOST_THIN_LINES = 20


def draw_prices(canvas: Canvas, result: Outcome, prices: pd.DataFrame, pun: pd.DataFrame) -> None:
    """`prices` is a `by_period` table. A few zones get a line each, and many a band with their median."""
    canvas.label("Prices", y="EUR/MWh")
    edges, values = canvas.timeline(result), prices.to_numpy()
    lowest, highest = price_bounds(result, prices)
    is_few = prices.shape[1] <= len(COLOURS)
    # Each line is thinner than the last, so that zones with one price all stay visible.
    widths = np.linspace(min(1.5 + 0.25 * prices.shape[1], 3), 1, prices.shape[1])
    handles, names = _lines(canvas, edges, prices, widths) if is_few else _crowd(canvas, edges, prices)
    national = pun.set_index("period")["price"].reindex(prices.index).to_numpy(dtype=float)
    if len(pun):
        handles.append(canvas.stairs(edges, national, color=INK, ls="--", lw=1, label="PUN"))
        names.append("PUN")
    _frame(canvas, np.append(values, national), np.append(lowest, highest))
    if (is_open := ~np.isnan(lowest)).any():
        if is_few:
            for zone in np.flatnonzero(is_open.any(axis=0)):
                canvas.band(edges, lowest[:, zone], highest[:, zone], color=COLOURS[zone], alpha=0.25)
        else:
            canvas.band(
                edges,
                np.fmin.reduce(lowest, axis=1),
                np.fmax.reduce(highest, axis=1),
                color=ORANGE,
                alpha=0.25,
                zorder=0.9,
            )
        handles.append(Patch(color=GREY if is_few else ORANGE, alpha=0.3, lw=0))
        names.append("Price range")
        if is_few:  # A range of a few cents would not show.
            period = np.nonzero(is_open)[0]
            ring: dict[str, Any] = {"mfc": "white", "mec": INK, "mew": 0.7, "ms": 3.5 if len(prices) < 50 else 2.5}
            handles += canvas.axes.plot((edges[period] + edges[period + 1]) / 2, values[is_open], "o", **ring)
            names.append("Undetermined")
    canvas.legend(handles, names)


def draw_flows(canvas: Canvas, result: Outcome, flows: pd.DataFrame, title: str = "Flows") -> None:
    canvas.label(title, y="MW")
    handles, names = _lines(canvas, canvas.timeline(result), flows, np.full(flows.shape[1], 1.3))
    if handles:
        canvas.legend(handles, names)


def _lines(
    canvas: Canvas, edges: np.ndarray, table: pd.DataFrame, widths: np.ndarray
) -> tuple[list[Artist], list[str]]:
    handles: list[Artist] = [
        canvas.stairs(edges, values.to_numpy(), color=COLOURS[place % len(COLOURS)], lw=widths[place], label=name)
        for place, (name, values) in enumerate(table.items())
    ]
    return handles, [canvas.name(name, 12) for name in table.columns]


def _crowd(canvas: Canvas, edges: np.ndarray, prices: pd.DataFrame) -> tuple[list[Artist], list[str]]:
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


def _frame(canvas: Canvas, prices: np.ndarray, range_ends: np.ndarray) -> None:
    """A range can reach a price limit, so it may widen the view only so far."""
    if np.isnan(prices).all():
        return
    low, high = np.nanmin(prices), np.nanmax(prices)
    reach = max((high - low) / 2, 25.0)
    shown = np.append(np.clip(range_ends[~np.isnan(range_ends)], low - reach, high + reach), [low, high])
    margin = max(np.ptp(shown), 10.0) / 20
    canvas.axes.set_ylim(shown.min() - margin, shown.max() + margin)
