"""One zone's supply and demand in one period."""

import numpy as np
from matplotlib.artist import Artist

from mcp_clearing.display.curves import Crossing
from mcp_clearing.display.market import price_range
from mcp_clearing.display.summary import number
from mcp_clearing.plots.canvas import BLUE, INK, ORANGE, RED, Canvas


def draw_curves(canvas: Canvas, found: Crossing, when: str) -> None:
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
