"""Curves as a table with a row per point: HEnEx's sheets, and a plain table."""

import numpy as np
import pandas as pd

from mcp_clearing.importers.curves.points import Curves, minutes_for, sides
from mcp_clearing.importers.days import only_date
from mcp_clearing.importers.sheets import Sheet
from mcp_clearing.market.schema import MAX_PERIODS
from mcp_clearing.tables.problems import listed, shown, warn
from mcp_clearing.tables.schema import Column

_PERIOD = Column("period", "whole", np.nan, low=1, high=MAX_PERIODS)
_VOLUME, _PRICE = Column("volume", "number", low=0), Column("price", "number")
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


def read_henex(sheet: Sheet) -> Curves | None:
    header = sheet.header("sidedescr", "unitprice")
    if not header:
        return None
    cells = sheet.table(header)
    columns = cells.read(_HENEX)
    periods = columns["period"].astype(int)
    # The last periods may fall on the next date by the Greek clock.
    dates = columns["date"] if "date" in columns else columns.get("time", periods[:0])
    if "date" not in columns and "time" in columns:
        dates = dates[periods == periods.min()]
    date = only_date(dates, sheet.label) if len(dates) else None
    stated = set(columns.get("minutes", ())) & {15, 30, 60}
    minutes = int(stated.pop()) if len(stated) == 1 else minutes_for(periods.max(), date)
    warn(f"{sheet.label}: HEnEx's curves lack the blocks and the coupled flows, so prices differ from the market's")
    points = {"zone": "GR", "period": periods, "side": sides(columns["side"], cells), "row": cells.origin.rows}
    points |= {name: columns[name] for name in ("price", "volume")}
    return Curves(sheet.label, pd.DataFrame(points), date, minutes, "Europe/Athens")


def read_plain(sheet: Sheet) -> Curves | None:
    header = sheet.header(_PRICE_WORDS, _VOLUME_WORDS)
    if not header:
        return None
    cells = sheet.table(header)
    columns = cells.read(_PLAIN)
    periods, zones = columns.get("period", np.ones(len(cells.frame))), columns.get("zone", np.array(["A"]))
    problems = cells.problems()
    problems.rows(cells.label, np.isnan(periods), "period is empty")
    problems.rows(cells.label, zones == "", "zone is empty")
    problems.settle()
    used = {cells.header(pattern) for pattern in _PLAIN}
    if unused := [shown(name) for name in cells.frame.columns if name and name not in used]:
        warn(f"{sheet.label}: the column {listed(unused)} is ignored")
    date = only_date(columns["date"], sheet.label) if "date" in columns else None
    points = {name: columns[name] for name in ("price", "volume")} | {"side": sides(columns["side"], cells)}
    table = pd.DataFrame(points).assign(
        zone=columns.get("zone", "A"), period=periods.astype(int), row=cells.origin.rows
    )
    return Curves(sheet.label, table, date, minutes_for(int(periods.max()), date) if date else None)
