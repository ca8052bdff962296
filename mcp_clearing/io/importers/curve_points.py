"""Curves as points of price and cumulative volume, and the steps that join the points.

Two layouts are just a table with a row per point, and are read here: HEnEx's sheet, and a plain table.
"""

import datetime
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.sources import MARKET_TIME, Cells, SourceSheet, hours_in, only_date
from mcp_clearing.market.schema import MAX_PERIODS
from mcp_clearing.market.tables.arrays import Column
from mcp_clearing.market.tables.problems import listed, shown, warn

_ROUNDING_MW = 0.11
"""By how many MW a curve that is printed to one decimal may seem to run backwards."""
_SIDES = {
    **dict.fromkeys(("supply", "sell", "sale", "ask", "offer"), "supply"),
    **dict.fromkeys(("demand", "buy", "purchase", "bid"), "demand"),
}
CURVE = ["zone", "period", "side"]

_PERIOD = Column("period", "whole", np.nan, low=1, high=MAX_PERIODS)
_VOLUME = Column("volume", "number", low=0)
_PRICE = Column("price", "number")
_HENEX = {
    "sidedescr": Column("side", "text"),
    "sort": Column("period", "whole", low=1, high=100),
    "quantity": _VOLUME,
    "unitprice": _PRICE,
    "dday": Column("date", "text", ""),
    "deliverymtu": Column("time", "text", ""),
    "deliveryduration": Column("minutes", "whole", np.nan, low=1, high=60),
}
_SIDE_WORDS = "side|direction|curve|type|buysell|salepurchase"
_PRICE_WORDS = "price(eur)?(per)?(mwh)?"
_VOLUME_WORDS = "(cum|cumulative|cumulated)?(volume|quantity)(cumulative)?(mwh?)?|cumulative(mwh?)?"
_PLAIN = {
    _SIDE_WORDS: Column("side", "text"),
    _PRICE_WORDS: _PRICE,
    _VOLUME_WORDS: _VOLUME,
    "period|hour|mtu": _PERIOD,
    "(bidding)?(zone|area)": Column("zone", "text", ""),
    "date|day": Column("date", "text", ""),
}


@dataclass(frozen=True)
class CurvePoints:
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


def to_steps(curves: CurvePoints, *, stepwise: bool) -> pd.DataFrame:
    """A step for each rise in volume: along the line from the point before or, if `stepwise`, at the point's price."""
    _check_complete(curves)
    points = curves.points
    points = points.assign(merit=merit_of(points)).sort_values([*CURVE, "merit", "volume"], ignore_index=True)
    reached = points.groupby(CURVE)["volume"].cummax()
    backwards = points[points["volume"] < reached - _ROUNDING_MW]
    if len(backwards):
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


def _check_complete(curves: CurvePoints) -> None:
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
    others = ends.iloc[:-1].drop_duplicates()
    if len(ends) <= 2 or len(others) != 1:
        return
    last = ends.iloc[-1]
    usual = others.iloc[0]
    if last["max"] - last["min"] < usual["max"] - usual["min"]:
        _, period, side = ends.index[-1]
        raise InputError(
            f"{curves.label}: the {side} curve of period {period} runs from {last['min']:g} to {last['max']:g} EUR/MWh "
            f"and all others from {usual['min']:g} to {usual['max']:g}; the file is cut short"
        )


def read_henex(sheet: SourceSheet) -> CurvePoints | None:
    header = sheet.header("sidedescr", "unitprice")
    if not header:
        return None
    cells = sheet.table(header)
    columns = cells.read(_HENEX)
    periods = columns["period"].astype(int)
    date = None
    if "date" in columns:
        date = only_date(columns["date"], sheet.label)
    elif "time" in columns:
        # The last periods may fall on the next date by the Greek clock.
        date = only_date(columns["time"][periods == periods.min()], sheet.label)
    stated = set(columns.get("minutes", ())) & {15, 30, 60}
    minutes = int(stated.pop()) if len(stated) == 1 else minutes_for(periods.max(), date)
    warn(f"{sheet.label}: HEnEx's curves lack the blocks and the coupled flows, so prices differ from the market's")
    points = {"zone": "GR", "period": periods, "side": sides(columns["side"], cells), "row": cells.origin.rows}
    points |= {name: columns[name] for name in ("price", "volume")}
    return CurvePoints(sheet.label, pd.DataFrame(points), date, minutes, "Europe/Athens")


def read_plain(sheet: SourceSheet) -> CurvePoints | None:
    header = sheet.header(_PRICE_WORDS, _VOLUME_WORDS)
    if not header:
        return None
    cells = sheet.table(header)
    columns = cells.read(_PLAIN)
    periods = columns.get("period", np.ones(len(cells.frame)))
    zones = columns.get("zone", np.array(["A"]))
    problems = cells.problems()
    problems.rows(cells.label, np.isnan(periods), "period is empty")
    problems.rows(cells.label, zones == "", "zone is empty")
    problems.raise_or_warn()
    used = {cells.header(pattern) for pattern in _PLAIN}
    if unused := [shown(name) for name in cells.frame.columns if name and name not in used]:
        warn(f"{sheet.label}: the column {listed(unused)} is ignored")
    date = only_date(columns["date"], sheet.label) if "date" in columns else None
    points = pd.DataFrame(
        {"price": columns["price"], "volume": columns["volume"], "side": sides(columns["side"], cells)}
    )
    points = points.assign(zone=columns.get("zone", "A"), period=periods.astype(int), row=cells.origin.rows)
    minutes = minutes_for(int(periods.max()), date) if date else None
    return CurvePoints(sheet.label, points, date, minutes)


def sides(words: np.ndarray, cells: Cells) -> np.ndarray:
    found = pd.Series(words, dtype=object).str.casefold().map(_SIDES)
    problems = cells.problems()
    problems.rows(cells.label, found.isna().to_numpy(), lambda i: f"the side is {shown(words[i])}, not buy or sell")
    problems.raise_or_warn()
    return found.to_numpy(object)


def minutes_for(periods: int, date: datetime.date | None) -> int:
    """The longest usual period of which a day has that many."""
    hours = hours_in(date) if date else 25
    if periods == 2 * hours or 46 <= periods <= 50:
        return 30
    return 60 if periods <= 25 else 15


def merit_of(rows: pd.DataFrame) -> pd.Series:
    """The price, negated for demand, so that the lowest on either side is the first to be accepted."""
    return rows["price"].where(rows["side"] == "supply", -rows["price"])
