"""Axes with what every plot needs: colours, names, a legend and a time axis."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy

from mcp_clearing.display.outcome import Outcome
from mcp_clearing.display.tables import period_count, period_edges

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PINK, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
INK, GREY = "#1f2933", "#7b8794"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "#6b4c9a", GREY)

_DAY = 24 * 60
_TICK_MINUTES = (15, 30, 60, 120, 180, 240, 360, 720, _DAY)
_MOST_TICKS = 6


def shortened(name: str, longest: int = 14) -> str:
    tail = (longest - 1) // 2
    return name if len(name) <= longest else f"{name[: longest - 1 - tail]}…{name[-tail:]}"


def tick(value: float, _position: int | None = None) -> str:
    scaled, suffix = (value / 1e6, "M") if abs(value) >= 1e6 else (value, "")
    return f"{round(scaled, 9) + 0.0:,.9g}{suffix}".replace("-", "\N{MINUS SIGN}")


@dataclass(frozen=True)
class Canvas:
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
            ncols=4 if sum(sorted(map(len, names))[-4:]) <= 34 else 2 if len(names) == 4 else 3,
            frameon=False,
            handlelength=1.3,
            columnspacing=1.0,
            borderaxespad=0,
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)

    def timeline(self, result: Outcome) -> np.ndarray:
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
            self.axes.set_xlabel(" to ".join(days) + (f" ({', then '.join(clocks)})" if times.tz else ""))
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


def _time_ticks(times: pd.DatetimeIndex) -> tuple[np.ndarray, list[str]]:
    """Round local times. The axis runs in elapsed time, so an hour that the clock repeats is on it twice."""
    minute = (times.hour * 60 + times.minute).to_numpy()
    rounds = (np.flatnonzero(minute % step == 0) for step in _TICK_MINUTES)
    marked = next((found for found in rounds if len(found) <= _MOST_TICKS), np.flatnonzero(minute == 0))
    marked = marked if len(marked) > 1 else np.arange(len(times))
    marked = marked[:: -(-len(marked) // _MOST_TICKS)]
    is_long = times[-1] - times[0] > pd.Timedelta(hours=26)
    form = "%H:%M" if not is_long else "%d %b %Hh" if minute[marked].any() else "%d %b"
    return marked, [f"{time:{form}}" for time in times[marked]]
