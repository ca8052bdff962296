"""Heat maps by period, and a schematic map of the network."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from mcp_clearing.pages.chart import Sheet
from mcp_clearing.plots.canvas import INK, RED, Canvas
from mcp_clearing.result import Result

_NAMED_ROWS = 20


def heat_map(
    sheet: Sheet, result: Result, title: str, table: pd.DataFrame, **colouring: Any
) -> tuple[Canvas, np.ndarray]:
    """The table has a column for each period, and its row `i` lies at height `i`. Of many rows, only some are named."""
    canvas, count = sheet.canvas(0.75, 3.05, legend=False), len(table)
    canvas.label(title)
    edges = canvas.timeline(result)
    extent = edges[0], edges[-1], count - 0.5, -0.5
    image = canvas.axes.imshow(table.to_numpy(), aspect="auto", extent=extent, interpolation="nearest", **colouring)
    named = range(0, count, 1 if count <= _NAMED_ROWS else -(-count // (_NAMED_ROWS - 5)))
    canvas.row_names({row: table.index[row] for row in named})
    canvas.axes.spines[:].set_visible(False)
    sheet.colour_bar(image, 3.12)
    return canvas, edges


def mark_cells(canvas: Canvas, edges: np.ndarray, marked: np.ndarray) -> None:
    row, period = np.nonzero(marked)
    style: dict[str, Any] = {"mfc": "white", "mec": INK, "mew": 0.3, "ms": 2.6 if max(marked.shape) < 50 else 1.4}
    canvas.axes.plot((edges[period] + edges[period + 1]) / 2, row, "o", scalex=False, scaley=False, **style)


def draw_map(links: pd.DataFrame, prices: pd.DataFrame, sheet: Sheet) -> None:
    links, zones = links.iloc[::-1], prices.columns  # The most congested of parallel links is drawn last.
    start, end = (zones.get_indexer(pd.Index(links[column])) for column in ("from_zone", "to_zone"))
    place, share = _layout(len(zones), start, end), links["periods_at_limit"].to_numpy() / len(prices)
    axes = sheet.area(0.1, 3.05)
    axes.set_title("Mean price (EUR/MWh) and congested links")
    axes.set_axis_off()
    segments = list(np.stack([place[start], place[end]], axis=1))
    colours = [RED if part else "#c3cad2" for part in share]
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=0.9 + 3.5 * share, zorder=1))
    means = prices.mean().to_numpy()
    dots = axes.scatter(place[:, 0], place[:, 1], 90, means, edgecolors="white", zorder=2)
    backing = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 0.6}
    for zone, (x, y) in zip(zones, place, strict=True):
        axes.text(x, y + 0.045, sheet.name(zone, 10), ha="center", size=6.5, bbox=backing)
    axes.set(xlim=(-0.12, 1.12), ylim=(-0.06, 1.12))
    if not np.isnan(means).all():
        sheet.colour_bar(dots, 3.12)


def _layout(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Places in the unit square whose distances follow the number of hops, by stress majorisation."""
    hops = np.full((count, count), np.inf)
    hops[start, end] = hops[end, start] = 1
    np.fill_diagonal(hops, 0)
    for via in range(count):
        hops = np.minimum(hops, hops[:, [via]] + hops[[via]])
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1

    centring = np.eye(count) - 1 / count
    sizes, directions = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    angle = np.arange(count) * 2.4  # Parts the zones that have the same neighbours.
    place = directions[:, :-3:-1] * np.sqrt(np.abs(sizes[:-3:-1])) + np.c_[np.cos(angle), np.sin(angle)] / 10
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(100):
        pull = weight * hops / np.maximum(np.linalg.norm(place[:, None] - place, axis=2), 1e-9)
        place = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ place
    extent = np.ptp(place, axis=0)
    return 0.5 + (place - place.min(axis=0) - extent / 2) / np.maximum(extent, extent.max() / 2)
