"""Curves as points of price and cumulative volume, and the steps that join the points."""

import datetime
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.days import MARKET_TIME, hours_in
from mcp_clearing.importers.sheets import Cells
from mcp_clearing.tables.problems import shown

_ROUNDING = 0.11
"""By how many MW a curve that is printed to one decimal may seem to run backwards."""
_SIDES = {
    **dict.fromkeys(("supply", "sell", "sale", "ask", "offer"), "supply"),
    **dict.fromkeys(("demand", "buy", "purchase", "bid"), "demand"),
}
CURVE = ["zone", "period", "side"]


@dataclass(frozen=True)
class Curves:
    """What one file says."""

    label: str
    points: pd.DataFrame
    """zone, period, side, price, volume, and the row in the file."""
    date: datetime.date | None = None
    minutes: int | None = None
    timezone: str = MARKET_TIME
    fixed: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Volumes that trade beside the curves at any price: id, zone, period, side, quantity."""
    spans_limits: bool = False
    """Whether the layout draws every curve from the lowest price allowed to the highest."""


def sides(words: np.ndarray, cells: Cells) -> np.ndarray:
    found = pd.Series(words, dtype=object).str.casefold().map(_SIDES)
    problems = cells.problems()
    problems.rows(cells.label, found.isna().to_numpy(), lambda i: f"the side is {shown(words[i])}, not buy or sell")
    problems.settle()
    return found.to_numpy(object)


def minutes_for(periods: int, date: datetime.date | None) -> int:
    """The longest usual period of which a day has that many."""
    hours = hours_in(date) if date else 25
    return 30 if periods == 2 * hours or 46 <= periods <= 50 else 60 if periods <= 25 else 15


def to_steps(curves: Curves, *, stepwise: bool) -> pd.DataFrame:
    """A step for each rise in volume: along the line from the point before or, if `stepwise`, at the point's price."""
    _check_complete(curves)
    points = curves.points
    merit = points["price"].where(points["side"] == "supply", -points["price"])
    points = points.assign(merit=merit).sort_values([*CURVE, "merit", "volume"], ignore_index=True)
    reached = points.groupby(CURVE)["volume"].cummax()
    if len(backwards := points[points["volume"] < reached - _ROUNDING]):
        point = backwards.iloc[0]
        raise InputError(
            f"{curves.label}, row {point['row']}: the {point['side']} curve of period {point['period']} falls from "
            f"{reached[backwards.index[0]]:g} to {point['volume']:g} MW at {point['price']:g} EUR/MWh; volumes must "
            "be cumulative, so that supply rises with the price and demand falls"
        )
    before = points.assign(volume=reached).groupby(CURVE)[["price", "volume"]].shift()
    steps = points[CURVE].assign(
        price=points["price"] if stepwise else before["price"].fillna(points["price"]),
        price_end=points["price"],
        quantity=(reached - before["volume"].fillna(0)).round(9),
    )
    return steps[steps["quantity"] > 0].reset_index(drop=True)


def _check_complete(curves: Curves) -> None:
    points = curves.points
    if points["zone"].nunique() == 1:
        for period, present in points.groupby("period")["side"].unique().items():
            if len(present) == 1:
                raise InputError(
                    f"{curves.label}: period {period} has only a {present[0]} curve; is the file cut short?"
                )
    if not curves.spans_limits:
        return
    ends = points.groupby(CURVE, sort=False)["price"].agg(["min", "max"])
    others, last = ends.iloc[:-1].drop_duplicates(), ends.iloc[-1]
    if len(ends) > 2 and len(others) == 1 and last["max"] - last["min"] < others["max"].item() - others["min"].item():
        _, period, side = ends.index[-1]
        raise InputError(
            f"{curves.label}: the {side} curve of period {period} runs from {last['min']:g} to {last['max']:g} EUR/MWh "
            f"and all others from {others['min'].item():g} to {others['max'].item():g}; the file is cut short"
        )
