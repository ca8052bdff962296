"""A zone's supply and demand curves in one period, and the point where they clear."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mcp_clearing.case import Case
from mcp_clearing.pages.chart import BLUE, INK, RED, Chart, Sheet
from mcp_clearing.pages.page import Part, number
from mcp_clearing.result import Result

_CAPTION = (
    "Simple steps stand at their own prices. Imports, exports and what was accepted of block, flexible, "
    "complex, indivisible and PUN orders count as price-taking, so the curves cross at the clearing point."
)
_PRICE_WINDOW = 100.0
_BESIDE: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "bottom", "weight": "bold"}


@dataclass(frozen=True, eq=False)
class Curve:
    """Corners, from the first MW to the last."""

    quantity: np.ndarray
    price: np.ndarray


@dataclass(frozen=True, eq=False)
class Crossing:
    zone: str
    period: int
    supply: Curve
    demand: Curve
    volume: float
    price: float


def curve_parts(case: Case, result: Result, prices: pd.DataFrame) -> list[Part]:
    crossings = {
        label: crossing(case, result, zone, period) for (zone, period), label in _telling_cells(result, prices).items()
    }
    return [Chart("curves", _CAPTION, partial(_draw, crossings))] if crossings else []


def crossing(case: Case, result: Result, zone: str, period: int) -> Crossing:
    def here(table: pd.DataFrame) -> pd.DataFrame:
        now = table[table["period"] == period]
        return now[now["zone"] == zone]

    steps, limits = here(result.steps), case.zones.set_index("zone").loc[zone]
    simple = (steps["order"] == "") & ~steps["pun"] & ~steps["indivisible"]
    blocks = here(case.blocks).merge(result.blocks[["id", "ratio"]], on="id")
    placed = case.flexible.merge(result.flexible[["id", "period", "ratio"]], on="id")
    legs = [blocks, here(placed.assign(period=placed["period"] + placed["offset"]))]
    exports = here(result.net_positions)["net_position"].item()

    curves, volume = [], 0.0
    for side, sign, traded in (("supply", 1, max(-exports, 0)), ("demand", -1, max(exports, 0))):
        own = steps["side"] == side
        taken = traded + steps["accepted"][own & ~simple].sum()
        taken += sum((leg["quantity"] * leg["ratio"])[leg["side"] == side].sum() for leg in legs)
        first, last = np.array([limits["price_min"], limits["price_max"]], dtype=float)[::sign]
        curves.append(_curve(steps[own & simple], sign, taken, first, last))
        volume = taken + steps["accepted"][own & simple].sum()
    return Crossing(zone, period, curves[0], curves[1], volume, here(result.prices)["price"].item())


def _curve(steps: pd.DataFrame, sign: int, taken: float, first: float, last: float) -> Curve:
    """A flat step is a jump in quantity at its price; an interpolated one is a slope between two prices."""
    start, end = sign * steps["price"].to_numpy(), sign * steps["price_end"].to_numpy()
    quantity, flat = steps["quantity"].to_numpy(), end - start < 1e-9
    price = np.unique(np.concatenate([start, end, [sign * first, sign * last]]))

    def at(prices: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(price, prices), amounts, len(price))

    jump, rate = at(start, quantity * flat), ~flat * quantity / np.where(flat, 1, end - start)
    slope = np.cumsum(at(start, rate) - at(end, rate))
    after = taken + np.cumsum(jump) + np.append(0, np.cumsum(slope[:-1] * np.diff(price)))
    corners = np.column_stack([after - jump, after]).ravel()
    return Curve(np.append(0, corners), sign * np.append(price[0], np.repeat(price, 2)))


def _telling_cells(result: Result, prices: pd.DataFrame) -> dict[tuple[str, int], str]:
    """Up to three zones and periods, among those with steps. Ties in price go to the larger volume."""
    volume = result.steps.groupby(["zone", "period"])["accepted"].sum().sort_values(ascending=False, kind="stable")
    zones, periods = (volume.index.get_level_values(level) for level in (0, 1))
    price = prices.to_numpy()[prices.index.get_indexer(zones), periods.to_numpy() - 1].round(6)
    volume, price = volume[~np.isnan(price)], price[~np.isnan(price)]
    if volume.empty:
        return {}
    cells: dict[tuple[str, int], str] = {}
    for label, position in (("Largest volume", 0), ("Highest price", price.argmax()), ("Lowest price", price.argmin())):
        cells.setdefault((zones[position], int(periods[position])), label)
    return cells


def _draw(crossings: dict[str, Crossing], sheet: Sheet) -> None:
    width = 7.05 / len(crossings)
    for position, (label, found) in enumerate(crossings.items()):
        title = f"{sheet.name(found.zone)}, period {found.period} (EUR/MWh)"
        axes = sheet.panel(position * width + 0.5, (position + 1) * width, title, f"MW · {label.lower()}")
        lines = [
            axes.plot(curve.quantity, curve.price, color=colour)[0]
            for curve, colour in ((found.supply, BLUE), (found.demand, RED))
        ]
        (point,) = axes.plot(found.volume, found.price, "o", color=INK, mec="white", ms=6, clip_on=False)
        _zoom(axes, found)
        axes.annotate(number(found.price), (found.volume, found.price), (-7, 2), **_BESIDE)
    corner = {"bbox_to_anchor": (0.04, 0), "bbox_transform": sheet.figure.transFigure, "borderaxespad": 0}
    sheet.legend(axes, [*lines, point], ["Supply", "Demand", "Clearing point"], loc="lower left", ncols=3, **corner)


def _zoom(axes: Axes, found: Crossing) -> None:
    """Price limits would flatten everything near the clearing point."""
    quantity = np.append(found.supply.quantity, found.demand.quantity)
    price = np.append(found.supply.price, found.demand.price)
    near = np.append(price[np.abs(price - found.price) <= max(_PRICE_WINDOW, abs(found.price))], found.price)
    margin = max(np.ptp(near), 10.0) / 10
    axes.set_ylim(near.min() - margin, near.max() + margin)
    widest = min(quantity.max(), 2 * found.volume) if found.volume > 0 else quantity.max()
    axes.set_xlim(0, 1.08 * widest or 1)
