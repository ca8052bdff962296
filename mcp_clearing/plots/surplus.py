"""Who gains: by zone, by period or by owner."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist

from mcp_clearing.display.outcome import Outcome
from mcp_clearing.plots.canvas import BLUE, GREEN, RED, Canvas

NO_OWNER = "(no owner)"
_MOST_BARS = 15
_COLOURS = {"Consumers": RED, "Producers": BLUE, "Congestion": GREEN, "Surplus": BLUE}
_SIDES = {"consumer": "Consumers", "producer": "Producers"}


def draw_surplus_by_zone(canvas: Canvas, result: Outcome) -> None:
    gains = result.surplus.groupby("zone")[list(_SIDES)].sum().rename(columns=_SIDES)
    title, gains = _largest(gains, "zone")
    if income := round(result.congestion_income["income"].sum(), 2):
        gains = pd.concat([gains, pd.DataFrame({"Congestion": [income]}, ["Network"])]).fillna(0.0)
    canvas.legend(_bars(canvas, title, gains), gains.columns)


def draw_surplus_by_owner(canvas: Canvas, result: Outcome) -> None:
    gains = pd.DataFrame({"Surplus": result.owners["surplus"].to_numpy()}, result.owners["owner"].replace("", NO_OWNER))
    _bars(canvas, *_largest(gains, "owner"))


def draw_surplus_by_period(canvas: Canvas, result: Outcome) -> None:
    gains = result.surplus.groupby("period")[list(_SIDES)].sum().rename(columns=_SIDES)
    gains["Congestion"] = result.congestion_income.groupby("period")["income"].sum()
    canvas.label("Surplus and congestion income", y="EUR")
    edges = canvas.timeline(result)
    gains = gains.reindex(range(1, len(edges))).fillna(0.0)
    handles: list[Artist] = [
        canvas.axes.bar(edges[:-1], gains[name], np.diff(edges), base, align="edge", color=_COLOURS[name])[0]
        for name, base in zip(gains.columns, _bases(gains), strict=True)
    ]
    canvas.axes.set_ylim(_extent(gains))
    canvas.legend(handles, gains.columns)


def _largest(gains: pd.DataFrame, noun: str) -> tuple[str, pd.DataFrame]:
    order = np.argsort(-gains.sum(axis=1).abs().to_numpy(), kind="stable")[:_MOST_BARS]
    title = f"Surplus by {noun}" + f": the largest {_MOST_BARS} of {len(gains):,}" * (len(gains) > _MOST_BARS)
    return title, gains.iloc[order]


def _bases(gains: pd.DataFrame) -> np.ndarray:
    """By column, where its bars start. Gains stack one way from zero, and losses the other."""
    values = gains.to_numpy()
    above, below = (np.cumsum(part, axis=1) - part for part in (values.clip(min=0), values.clip(max=0)))
    return np.where(values >= 0, above, below).T


def _extent(gains: pd.DataFrame) -> tuple[float, float]:
    """From the largest stack of losses to the largest of gains, with some room."""
    return 1.05 * gains.clip(upper=0).sum(axis=1).min(), 1.05 * gains.clip(lower=0).sum(axis=1).max() or 1.0


def _bars(canvas: Canvas, title: str, gains: pd.DataFrame) -> list[Artist]:
    canvas.label(title, x="EUR")
    rows, handles = np.arange(len(gains)), []
    for name, base in zip(gains.columns, _bases(gains), strict=True):
        drawn = gains[name].to_numpy() != 0
        drawn[0] = True  # The legend needs one.
        handles.append(canvas.axes.barh(rows[drawn], gains[name][drawn], 0.7, base[drawn], color=_COLOURS[name])[0])
    canvas.axes.set_xlim(_extent(gains))
    canvas.row_names(dict(enumerate(gains.index)))
    spare = max(4 - len(rows), 0) / 2
    canvas.axes.set_ylim(len(rows) - 0.5 + spare, -0.5 - spare)
    return list(handles)
