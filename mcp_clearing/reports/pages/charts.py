"""The charts of pages and papers: their sheets, their files, heat maps and a schematic map of the network.

A chart looks the same whatever the caller's matplotlib settings, and leaves those alone.
Layouts are fixed and in inches: an automatic one measures every label, which doubles the time.
"""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from math import ceil
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox, TransformedBbox

from mcp_clearing.reports.plots import GREY, INK, RED, Canvas, shortened, tick
from mcp_clearing.result import Result

MARKERS = "os^Dv"

_WIDTH = 7.2
_NARROW = 3.6
_MARGIN_ABOVE = 0.3
_MARGIN_BELOW = 0.58
_MARGIN_FOR_LEGEND = 0.8
_NAMED_ROWS = 20
_FONT = "DejaVu Sans"
_WIDER_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")
_STYLE = {
    "font.size": 7.5,
    "font.sans-serif": [_FONT, "Verdana", "Arial"],
    "text.parse_math": False,
    "text.color": INK,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e7eb",
    "grid.linewidth": 0.6,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "svg.fonttype": "none",
    "svg.hashsalt": "mcp-clearing",
    "pdf.fonttype": 42,
}
_UNDATED: dict[str, dict[str, Any]] = {
    "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
    "pdf": {"CreationDate": None},
    "png": {},
}
# Matplotlib's settings belong to the whole process.
_DRAWING = threading.Lock()


class Sheet:
    """A figure being drawn, with one row of panels."""

    def __init__(self, width: float, height: float, fonts: Sequence[str]) -> None:
        self.figure = Figure(figsize=(width, height))
        self._fonts = fonts
        self._width = width
        self._height = height

    def area(self, left: float, right: float, below: float = _MARGIN_BELOW) -> Axes:
        """Bare axes between two distances from the left edge."""
        height = self._height - _MARGIN_ABOVE - below
        box = left / self._width, below / self._height, (right - left) / self._width, height / self._height
        return self.figure.add_axes(box)

    def canvas(self, left: float = 0.58, right: float = 3.4, *, legend: bool = True) -> Canvas:
        """The one panel of a narrow chart, for the drawing code that `result.plot` uses too."""
        below = _MARGIN_FOR_LEGEND if legend else _MARGIN_BELOW
        axes = self.area(left, right, below)
        axes.xaxis.set_label_coords(0.5, -0.21 / (self._height - _MARGIN_ABOVE - below))
        axes.yaxis.set_label_coords((0.14 - left) / (right - left), 0.5)
        return Canvas(axes, self.name)

    def panel(self, left: float, right: float, title: str, x: str = "", whole: str = "") -> Axes:
        """Axes with a grid. The title names the vertical axis; `whole` lists axes that count, as "xy"."""
        axes = self.area(left, right)
        axes.set_title(title)
        axes.grid(axis="y")
        if x:
            axes.set_xlabel(x)
            axes.xaxis.set_label_coords(0.5, -0.24 / (self._height - _MARGIN_ABOVE - _MARGIN_BELOW))
        axes.yaxis.set_label_coords(0, 0.5)
        x_bins = 4 if right - left < 2.2 else 6
        for name, axis, bins in (("x", axes.xaxis, x_bins), ("y", axes.yaxis, 5)):
            locator = MaxNLocator(bins, steps=[1, 2, 5, 10], integer=name in whole, min_n_ticks=1)
            axis.set_major_locator(locator)
            axis.set_major_formatter(FuncFormatter(tick))
        return axes

    def colour_bar(self, image: ScalarMappable, left: float) -> None:
        """Drawn without axes, since matplotlib's own takes as long as the chart beside it."""
        low, high = image.get_clim()
        if not high > low:
            low -= 1
            high += 1
        image.set_clim(low, high)
        box = Bbox([[left, _MARGIN_BELOW], [left + 0.08, self._height - _MARGIN_ABOVE]])
        inches = self.figure.dpi_scale_trans
        bar = BboxImage(TransformedBbox(box, inches), cmap=image.get_cmap(), origin="lower")
        bar.set_data(np.linspace(0, 1, 64)[:, None])
        self.figure.add_artist(bar)
        for value in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high):
            if low <= value <= high:
                height = box.y0 + box.height * (value - low) / (high - low)
                self.figure.text(box.x1 + 0.03, height, tick(value), va="center", size="small", transform=inches)

    def legend(self, axes: Axes, handles: Sequence[Artist], names: Iterable[str], **placing: Any) -> None:
        """Names are filled in afterwards, since matplotlib drops one that starts with an underscore."""
        legend = axes.legend(handles, ["-"] * len(handles), handlelength=1.4, **placing)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)

    def name(self, text: str, longest: int = 14) -> str:
        """A name from a user's file, shortened in the middle. What no font has becomes a code point."""
        shown = "".join(c if c.isprintable() and self._has_glyph(c) else f"\\u{ord(c):04x}" for c in text)
        return shortened(shown, longest)

    def _has_glyph(self, character: str) -> bool:
        if character.isascii() or not self._fonts:
            return True
        fonts = (font_manager.get_font(font_manager.findfont(family)) for family in self._fonts)
        return any(font.get_char_index(ord(character)) for font in fonts)


@dataclass(frozen=True)
class Chart:
    name: str
    """Its file name, without a suffix."""
    caption: str
    draw: Callable[[Sheet], None]
    height: float = 2.7
    narrow: bool = False
    """Half as wide, and so legible on a phone without scrolling."""

    def svg(self, synthetic: bool) -> bytes:
        """Text stays text, so the reader's browser finds the fonts."""
        with _style({}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            return _saved(self._figure(synthetic, ()), "svg")

    def files(self, synthetic: bool) -> dict[str, bytes]:
        installed = set(font_manager.fontManager.get_font_names())
        fonts = [_FONT, *(family for family in _WIDER_FONTS if family in installed)]
        with _style({"font.family": fonts}):
            figure = self._figure(synthetic, fonts)
            return {f"{self.name}.{kind}": _saved(figure, kind) for kind in ("png", "pdf")}

    def _figure(self, synthetic: bool, fonts: Sequence[str]) -> Figure:
        sheet = Sheet(_NARROW if self.narrow else _WIDTH, self.height, fonts)
        self.draw(sheet)
        if synthetic:
            height = 1 - 0.1 / self.height if self.narrow else 0.05 / self.height
            sheet.figure.text(0.995, height, "Synthetic data", ha="right", size=6.5, color=GREY)
        return sheet.figure


def note_if_empty(axes: Axes, count: int, note: str) -> None:
    if not count:
        axes.text(0.5, 0.5, note, ha="center", color=GREY, transform=axes.transAxes)


def heat_map(
    sheet: Sheet, result: Result, title: str, table: pd.DataFrame, **colouring: Any
) -> tuple[Canvas, np.ndarray]:
    """The table has a column for each period, and its row `i` lies at height `i`. Of many rows, only some are named."""
    canvas = sheet.canvas(0.75, 3.05, legend=False)
    count = len(table)
    canvas.label(title)
    edges = canvas.timeline(result)
    extent = edges[0], edges[-1], count - 0.5, -0.5
    image = canvas.axes.imshow(table.to_numpy(), aspect="auto", extent=extent, interpolation="nearest", **colouring)
    stride = 1 if count <= _NAMED_ROWS else ceil(count / (_NAMED_ROWS - 5))
    canvas.row_names({row: table.index[row] for row in range(0, count, stride)})
    canvas.axes.spines[:].set_visible(False)
    sheet.colour_bar(image, 3.12)
    return canvas, edges


def mark_cells(canvas: Canvas, edges: np.ndarray, marked: np.ndarray) -> None:
    row, period = np.nonzero(marked)
    style: dict[str, Any] = {"mfc": "white", "mec": INK, "mew": 0.3, "ms": 2.6 if max(marked.shape) < 50 else 1.4}
    canvas.axes.plot((edges[period] + edges[period + 1]) / 2, row, "o", scalex=False, scaley=False, **style)


def draw_map(links: pd.DataFrame, prices: pd.DataFrame, sheet: Sheet) -> None:
    links = links.iloc[::-1]  # The most congested of parallel links is drawn last.
    zones = prices.columns
    start = zones.get_indexer(pd.Index(links["from_zone"]))
    end = zones.get_indexer(pd.Index(links["to_zone"]))
    place = _layout(len(zones), start, end)
    share = links["periods_at_limit"].to_numpy() / len(prices)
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


@contextmanager
def _style(extra: dict[str, Any]) -> Iterator[None]:
    with _DRAWING:
        # Setting a value checks it, so only those that differ are set.
        defaults = dict(dict.items(matplotlib.rcParamsDefault))
        present = dict(dict.items(matplotlib.rcParams))
        changed = {key: value for key, value in defaults.items() if key != "backend" and present.get(key) != value}
        settings: Any = changed | _STYLE | extra
        with matplotlib.rc_context(settings):
            yield


def _saved(figure: Figure, kind: str) -> bytes:
    file = BytesIO()
    figure.savefig(file, format=kind, dpi=300 if kind == "png" else 150, metadata=_UNDATED[kind])
    return file.getvalue()
