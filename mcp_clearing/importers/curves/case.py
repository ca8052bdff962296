"""Turn a file of cumulative bid curves into a case."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.importers.archives import unzipped
from mcp_clearing.importers.curves.epex import read_blocks, read_epex, without_executed
from mcp_clearing.importers.curves.nord_pool import read_nord_pool
from mcp_clearing.importers.curves.point_tables import read_henex, read_plain
from mcp_clearing.importers.curves.points import Curves, to_steps
from mcp_clearing.importers.days import clock_settings, hours_in
from mcp_clearing.importers.sheets import read_sheets
from mcp_clearing.market.settings import Settings
from mcp_clearing.tables.problems import listed, warn

_LAYOUTS = {"Nord Pool": read_nord_pool, "EPEX": read_epex, "HEnEx": read_henex, "Curves": read_plain}
_LOWEST_PRICE_CAP = 2000


def import_curves(
    path: str | PathLike[str], *, blocks: str | PathLike[str] | None = None, stepwise: bool = False
) -> Case:
    """A case from the curves of Nord Pool, EPEX or HEnEx, or from a plain table; the content tells which.

    With EPEX's file of `blocks`, these are decided afresh. Points are joined by straight lines or, if `stepwise`,
    each point's added volume is bid at its own price.
    """
    layout, curves = _read(unzipped(Path(path)))
    legs = None
    if blocks:
        if layout != "EPEX":
            raise InputError(f"{blocks}: a block file goes with EPEX's curves, and {path} has another layout")
        legs = read_blocks(unzipped(Path(blocks)), curves)
        curves, legs = without_executed(curves, legs), legs.drop(columns="executed")
    steps = to_steps(curves, stepwise=stepwise)
    low, high = _price_limits(curves, legs)
    if len(curves.fixed):
        fixed = curves.fixed[curves.fixed["quantity"] > 0]
        steps = pd.concat(
            [steps, fixed.assign(price=np.where(fixed["side"] == "supply", low, high))], ignore_index=True
        )
    _check_day(curves)
    return Case(
        steps,
        blocks=legs,
        name=f"{layout} {curves.date or ''}".strip(),
        period_minutes=curves.minutes,
        price_min=low,
        price_max=high,
        **clock_settings(curves.date, curves.timezone),
    )


def _read(path: Path) -> tuple[str, Curves]:
    sheets = read_sheets(path)
    for layout, read in _LAYOUTS.items():
        if found := [curves for sheet in sheets if (curves := read(sheet))]:
            if len(found) > 1:
                raise InputError(f"{listed(curves.label for curves in found)}: each has curves; keep one in the file")
            return layout, found[0]
    for sheet in sheets:
        if sheet.header("blockid"):
            raise InputError(f"{path}: this is EPEX's block file; give it as the blocks, beside the file of curves")
        if sheet.header("tipooferta"):
            raise InputError(f"{path}: these are OMIE's curves, which `import omie --curves` reads")
    raise InputError(
        f"{path}: not the bid curves of Nord Pool, EPEX or HEnEx, nor a table with the columns side, price and volume"
    )


def _price_limits(curves: Curves, legs: pd.DataFrame | None) -> tuple[float, float]:
    """The ends of curves that span the market's limits; else the usual limits, widened to hold every bid."""
    prices = np.concatenate([curves.points["price"], [] if legs is None else legs["price"]])
    low, high = float(prices.min()), float(prices.max())
    if curves.spans_limits and low < 0 and high >= _LOWEST_PRICE_CAP:
        return low, high
    return min(low, Settings.price_min), max(high, Settings.price_max)


def _check_day(curves: Curves) -> None:
    if not curves.date or not curves.minutes:
        return
    periods, count = curves.points["period"].unique(), hours_in(curves.date) * 60 // curves.minutes
    if periods.max() > count:
        raise InputError(f"{curves.label}: has period {periods.max()}, but {curves.date} has only {count}")
    if len(missing := np.setdiff1d(np.arange(1, count + 1), periods)):
        warn(f"{curves.label}: no curves in period {listed(missing)} of {curves.date}; is the file cut short?")
