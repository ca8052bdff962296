"""The pictures of a score and of a change."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mcp_clearing.display.tables import CENT, chosen
from mcp_clearing.errors import InputError
from mcp_clearing.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, Canvas

if TYPE_CHECKING:
    from mcp_clearing.analysis.change import Change
    from mcp_clearing.analysis.score import Score

_MOST_BARS = 12
_KINDS = {"determined": BLUE, "undetermined": ORANGE, "unknown": GREY}


def new_canvas(axes: Axes | None, synthetic: bool) -> Canvas:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(figsize=(7.2, 4.0), layout="constrained")[1]
        axes.spines[["top", "right"]].set_visible(False)
    if synthetic:
        axes.set_title("Synthetic data", loc="right", size="small", color=GREY)
    return Canvas(axes)


def draw_score(canvas: Canvas, score: "Score", zone: str | None) -> None:
    zones = score.by_zone.set_index("zone")["mean_absolute_error"]
    zone = str(zones.idxmax()) if zone is None else chosen(zone, score.result.prices["zone"].unique(), "zone")[0]
    rows = score.prices[score.prices["zone"] == zone]
    if rows.empty:
        raise InputError(f"no price of {zone} was scored")
    canvas.label(f"Prices in {canvas.name(zone, 14)}", y="EUR/MWh")
    edges = canvas.timeline(score.result)
    first, span = rows["period"].to_numpy() - 1, int(rows["minutes"].iloc[0]) // (score.result.period_minutes or 60)

    def spread(column: str) -> np.ndarray:
        values = np.full(len(edges) - 1, np.nan)
        values[first[:, None] + np.arange(span)] = rows[column].to_numpy()[:, None]
        return values

    handles: dict[str, Artist] = {"Ours": canvas.stairs(edges, spread("price"), color=BLUE)}
    middle, missed = (edges[first] + edges[first + span]) / 2, ~rows["matched"].to_numpy()
    for name, own, mark, colour in (("Published", ~missed, "o", INK), ("Missed", missed, "x", RED)):
        if own.any():
            handles[name] = canvas.axes.plot(middle[own], rows["published"][own], mark, color=colour, ms=3.5)[0]
    if (rows["kind"] == "undetermined").any():
        view = canvas.axes.get_ylim()  # A range can reach the price limit.
        handles["Range"] = canvas.band(edges, spread("lowest"), spread("highest"), color=ORANGE, alpha=0.4)
        canvas.axes.set_ylim(view)
    canvas.legend(list(handles.values()), handles)


def draw_errors(canvas: Canvas, score: "Score") -> None:
    canvas.label("Our price less the published one", y="EUR/MWh")
    edges, handles = canvas.timeline(score.result), {}
    canvas.axes.axhline(0, color=GREY, lw=0.6)
    for kind, rows in score.prices.groupby("kind"):
        first = rows["period"].to_numpy() - 1
        middle = (edges[first] + edges[first + rows["minutes"].to_numpy() // (score.result.period_minutes or 60)]) / 2
        name = "No price range" if kind == "unknown" else str(kind).capitalize()
        mark = "D" if kind == "undetermined" else "o"
        handles[name] = canvas.axes.plot(middle, rows["error"].round(3), mark, color=_KINDS[str(kind)], ms=3.5)[0]
    canvas.legend(list(handles.values()), handles)


def draw_gains(canvas: Canvas, change: "Change") -> None:
    gains = change._gains()
    if gains.empty:
        raise InputError("who gains is not known, since a result was stored without its surplus; give the cases")
    shown = gains[gains.abs().rank(ascending=False, method="first") <= _MOST_BARS]
    largest = f"; the {len(shown)} largest of {len(gains):,}" if len(shown) < len(gains) else ""
    canvas.label("Gains and losses", x=f"EUR{largest}")
    rows = -np.arange(len(shown))
    canvas.axes.barh(rows, shown.where(shown.abs() >= CENT, 0), color=[GREEN if gain > 0 else RED for gain in shown])
    canvas.axes.axvline(0, color=INK, lw=0.6)
    canvas.axes.set_yticks(rows, [canvas.name(name, 20) for name in shown.index], parse_math=False)
