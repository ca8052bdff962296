"""EPEX SPOT's files of aggregated curves and of block bids."""

import datetime
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.curve_points import CURVE, CurvePoints, merit_of, minutes_for, sides
from mcp_clearing.io.importers.sources import (
    Cells,
    SourceSheet,
    agreed_date,
    date_in_name,
    header_key,
    hours_in,
    only_date,
    parse_date,
    read_sheets,
)
from mcp_clearing.market.tables.arrays import Column
from mcp_clearing.market.tables.cells import as_text
from mcp_clearing.market.tables.problems import listed, shown, warn

_CURVES = {
    "(delivery)?date": Column("date", "text"),
    "hour": Column("hour", "text"),
    "quarter(hour)?": Column("quarter", "whole", np.nan, low=1, high=4),
    "price(eur.*)?": Column("price", "number"),
    "volume(mwh?)?": Column("volume", "number", low=0),
    "salepurchase": Column("side", "text"),
}
_BLOCKS = {
    "blockid": Column("id", "text"),
    "blocktype": Column("type", "choice", choices=("c01", "c02", "c04", "c88")),
    "blockcodeprm": Column("relation", "text", ""),
    "limitprice": Column("price", "number"),
    "mar": Column("min_ratio", "number", np.nan, low=0, high=1),
    "aar": Column("accepted", "number", np.nan, low=0, high=1),
    "execution": Column("execution", "text", ""),
}
_EXECUTED_ROUNDING_MW = 1
_HOUR = re.compile(r"(?:volume[ _]?)?h?(\d{1,3})(?:\.0)?([ab]?)(?:[ _]?q([1-4]))?")


def read_epex(sheet: SourceSheet) -> CurvePoints | None:
    header = sheet.header("salepurchase", "hour")
    if not header:
        return None
    cells = sheet.table(header)
    columns = cells.read(_CURVES)
    date = only_date(columns["date"], sheet.label)
    names = pd.Series(columns["hour"], dtype=object)
    if "quarter" in columns:
        names = names + [f"Q{quarter:.0f}" for quarter in columns["quarter"]]
    numbers, minutes = _periods(list(names.unique()), date)
    periods = names.map(numbers).to_numpy()
    problems = cells.problems()
    problems.rows(cells.label, periods == 0, lambda i: f"{date} has no hour {shown(names[i])}")
    problems.raise_or_warn()
    points = {"zone": "EPEX", "period": periods, "side": sides(columns["side"], cells), "row": cells.origin.rows}
    points |= {name: columns[name] for name in ("price", "volume")}
    return CurvePoints(sheet.label, pd.DataFrame(points), date, minutes, "Europe/Paris", spans_limits=True)


def read_blocks(path: Path, curves: CurvePoints) -> pd.DataFrame:
    """The legs of the blocks, with the volume that the market accepted of each in `executed`."""
    assert curves.date
    cells = _block_rows(path, curves)
    columns = cells.read(_BLOCKS)
    volumes, minutes = _volumes(cells, curves.date)
    if minutes != curves.minutes:
        raise InputError(f"{path}: has periods of {minutes} minutes, and {curves.label} of {curves.minutes}")
    kind = columns["type"]
    ids = _codes(columns["id"])
    relation = _codes(columns.get("relation", np.full(len(ids), "")))
    buys = (volumes > 0).any(axis=1).to_numpy()
    sells = (volumes < 0).any(axis=1).to_numpy()
    problems = cells.problems()
    ids = _usable_ids(ids, kind, cells, path)
    faults = {
        "an earlier row has this BlockID": pd.Index(ids).duplicated(),
        "the block both buys and sells": buys & sells,
        "BlockCodePRM is empty, but only a C01 block stands alone": (kind != "c01") & (relation == ""),
    }
    for fault, wrong in faults.items():
        problems.rows(cells.label, wrong, fault)
    orphans = (kind == "c02") & (relation != "") & ~np.isin(relation, ids[buys | sells])
    problems.rows(cells.label, orphans, lambda i: f"no parent {shown(relation[i])}; is the file cut short?")
    problems.raise_or_warn()
    blocks = pd.DataFrame(
        {
            "id": ids,
            "side": np.where(buys, "demand", "supply"),
            "price": columns["price"],
            "min_ratio": columns.get("min_ratio", 1.0),
            "parent": np.where(kind == "c02", relation, ""),
            "exclusive_group": np.where(kind == "c04", relation, ""),
            "loop": np.where(kind == "c88", relation, ""),
            "executed": _accepted_ratios(columns, cells),
        }
    )
    block, place = np.nonzero(volumes.to_numpy())
    legs = blocks.iloc[block].assign(period=volumes.columns[place], quantity=np.abs(volumes.to_numpy()[block, place]))
    return legs.assign(zone=curves.points["zone"].iloc[0], executed=legs["executed"] * legs["quantity"])


def without_executed(curves: CurvePoints, legs: pd.DataFrame) -> CurvePoints:
    """The curves less the blocks that the market accepted, which sit in their price-taking part."""
    if absent := sorted(set(legs["period"]) - set(curves.points["period"])):
        raise InputError(f"{curves.label}: no curves in period {listed(absent)}, which has blocks; is it cut short?")
    executed = legs.groupby(CURVE, as_index=False)["executed"].sum()
    points = curves.points.merge(executed, on=CURVE, how="left").fillna({"executed": 0})
    # A curve may be drawn from the axis, with a first point at no volume.
    left = points["volume"] - points["executed"]
    merit = merit_of(points)
    best_merit = points.assign(merit=merit).groupby(CURVE)["merit"].transform("min")
    price_taking = points.assign(left=left)[merit == best_merit].groupby(CURVE)["left"].max()
    short = price_taking[price_taking < -_EXECUTED_ROUNDING_MW]
    if len(short):
        _, period, side = short.index[0]
        raise InputError(
            f"{curves.label}: in period {period}, the executed {side} blocks exceed the curve's price-taking volume "
            f"by {-short.iloc[0]:g} MW; is the block file of another day or market?"
        )
    return replace(curves, points=points.assign(volume=left.clip(lower=0)))


def _periods(names: list[str], date: datetime.date) -> tuple[dict[str, int], int]:
    """The period of each name, or 0 where the day has no such hour, and the length of a period.

    Hours go by the clock: spring has no hour 3, and autumn has 3A and 3B. Files that count them through are read too.
    """
    parts = {}
    for name in names:
        if match := _HOUR.fullmatch(name.casefold()):
            hour, letter, quarter = match.groups()
            parts[name] = (int(hour), letter, int(quarter or 0))
    hours = {hour for hour, _, _ in parts.values()}
    length = hours_in(date)
    if max(hours, default=0) > 25:
        minutes = minutes_for(max(hours), date)
        counted = {name: hour for name, (hour, _, _) in parts.items() if hour <= length * 60 // minutes}
        return dict.fromkeys(names, 0) | counted, minutes
    clock = [(hour, "") for hour in range(1, length + 1)]
    if length == 23 and (24 in hours or 3 not in hours):
        clock = [(hour, "") for hour in range(1, 25) if hour != 3]
    elif length == 25 and 25 not in hours:
        clock = [*clock[:3], (3, "b"), *clock[3:-1]]
    per_hour = 4 if any(quarter for _, _, quarter in parts.values()) else 1
    periods = dict.fromkeys(names, 0)
    for name, (hour, letter, quarter) in parts.items():
        key = (hour, letter.replace("a", ""))
        if key in clock:
            periods[name] = clock.index(key) * per_hour + max(quarter, 1)
    return periods, 60 // per_hour


def _usable_ids(ids: np.ndarray, kind: np.ndarray, cells: Cells, path: Path) -> np.ndarray:
    """Where a spreadsheet has rounded the ids, as to 1E+13, blocks that stand alone can go by their rows."""
    rounded = [name for name in ids if re.search(r"\dE\+", name.upper())]
    if not rounded:
        return ids
    if not (kind == "c01").all():
        raise InputError(
            f"{path}: a spreadsheet has rounded the block ids, as in {rounded[0]}, so that linked blocks and "
            "groups cannot be told apart; use the file as EPEX gives it"
        )
    warn(f"{path}: a spreadsheet has rounded the block ids, as in {rounded[0]}; the blocks go by their rows")
    problems = cells.problems()
    return np.array([f"row-{problems.row_number(cells.label, i)}" for i in range(len(ids))], dtype=object)


def _codes(texts: np.ndarray) -> np.ndarray:
    """A table library writes whole numbers with a point in a column that has gaps."""
    return np.array([text.removesuffix(".0") for text in texts], dtype=object)


def _block_rows(path: Path, curves: CurvePoints) -> Cells:
    """All rows but those that state the day (ST) and count the lines (AL)."""
    for sheet in read_sheets(path):
        header = sheet.header("blockid", "limitprice")
        if not header:
            continue
        rows = [cells for _, cells in sheet.rows()]
        marks = [as_text(cells[0]).upper() for cells in rows]
        day_rows = [cells for cells, mark in zip(rows, marks, strict=True) if mark == "ST" and len(cells) > 1]
        stated = parse_date(as_text(day_rows[0][1])) if day_rows else None
        agreed_date({curves.label: curves.date, str(path): stated or date_in_name(path)})
        if any(header_key(cells[0]) == "datatypeal" for cells in rows) and "AL" not in marks:
            raise InputError(f"{path}: lacks the closing AL line that its comments announce; the file is cut short")
        return sheet.table(header, lambda cells: as_text(cells[0]).upper() not in ("ST", "AL"))
    raise InputError(f"{path}: not an EPEX block file, whose header has BlockID and Limit Price")


def _volumes(cells: Cells, date: datetime.date) -> tuple[pd.DataFrame, int]:
    """A row per block and a column per period, in which purchases are positive."""
    names = [name for name in cells.frame.columns if _HOUR.fullmatch(name.casefold())]
    periods, minutes = _periods(names, date)
    volumes = pd.DataFrame(cells.read_headers({name: Column(name, "number", np.nan) for name in names})).fillna(0)
    if not names:
        raise InputError(f"{cells.label}: no volume columns such as H01")
    if absent := [name for name in names if not periods[name] and volumes[name].any()]:
        raise InputError(f"{cells.label}: has volumes in {listed(absent)}, which {date} lacks; is it of another day?")
    return volumes[[name for name in names if periods[name]]].rename(columns=periods), minutes


def _accepted_ratios(columns: dict[str, np.ndarray], cells: Cells) -> np.ndarray:
    """AAR or, in files from before blocks could be curtailed, whether the block was executed."""
    stated = columns.get("accepted", np.full(len(cells.frame), np.nan))
    marks = pd.Series(columns.get("execution", ""), index=range(len(stated))).str.upper()
    ratios = np.where(np.isnan(stated), marks.map({"Y": 1.0, "N": 0.0}), stated)
    problems = cells.problems()
    problems.rows(cells.label, np.isnan(ratios), "AAR is empty, and Execution is neither Y nor N")
    problems.raise_or_warn()
    return ratios
