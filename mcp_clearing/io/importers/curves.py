"""Turn a file of cumulative bid curves into a case, and read the layout of Nord Pool's system price workbook.

That workbook has a column of labels and one of values for each period. Labels can be missing, and the rows before
the curves differ from year to year. So values are found by their place: six figures at the top, and prices and
volumes in turn under `Buy curve` and `Sell curve`.
"""

import datetime
import re
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.curve_points import CurvePoints, read_henex, read_plain, to_steps
from mcp_clearing.io.importers.epex import read_blocks, read_epex, without_executed
from mcp_clearing.io.importers.sources import (
    MARKET_TIME,
    Row,
    SourceSheet,
    clock_settings,
    header_key,
    hours_in,
    midnight,
    only_date,
    read_sheets,
    unzipped,
)
from mcp_clearing.market.settings import Settings
from mcp_clearing.market.tables.arrays import Column
from mcp_clearing.market.tables.cells import as_text
from mcp_clearing.market.tables.problems import listed, shown, warn

_LOWEST_PRICE_CAP = 2000
"""In EUR/MWh. Curves that end below it do not show the market's price limits."""

_TOTALS = {"accepted-blocks-buy": "blocksbuy", "accepted-blocks-sell": "blockssell", "net-import": "netflow"}
_TOP_ROWS = 3 + len(_TOTALS)
_MOST_ROWS_WITHOUT_CURVES = 20

_label_key = lru_cache(maxsize=100)(header_key)


class _Entry(NamedTuple):
    """A row of one period in Nord Pool's workbook."""

    number: int
    label: str
    """As `header_key` gives it."""
    value: Any


def import_curves(
    path: str | PathLike[str], *, blocks: str | PathLike[str] | None = None, stepwise: bool = False
) -> Case:
    """Make a case from the cumulative bid curves of Nord Pool, EPEX or HEnEx, or from a plain table of them.

    The content of the file tells its layout. Each rise in volume becomes a step. What the import has to assume is
    given as a `CaseWarning`.

    Args:
        path: A text file or a workbook, which may be zipped. A plain table has the columns `side`, `price`
            (EUR/MWh) and cumulative `volume` (MW), and may have `zone`, `period` and `date`.
        blocks: EPEX's file of block bids of the same day. The executed blocks are taken off the curves, and the
            clearing decides all blocks afresh.
        stepwise: Bid the volume that a point adds at that point's price. By default, the step is interpolated along
            the straight line from the point before.

    Returns:
        A case with the curves as its steps, and with `start` and `timezone` if the file tells the day.

    Raises:
        InputError: A file has another layout, is of another day or is cut short, or volumes are not cumulative.

    Examples:
        Sellers offer 50 MW at 10 EUR/MWh and 50 MW more at 30, and buyers take 80 MW at up to 100.

        >>> from pathlib import Path
        >>> from mcp_clearing import clear, import_curves
        >>> _ = Path("curves.csv").write_text('''side,price,volume
        ... sell,10,50
        ... sell,30,100
        ... buy,100,80
        ... ''')
        >>> case = import_curves("curves.csv", stepwise=True)
        >>> case.steps["quantity"].tolist()
        [80.0, 50.0, 50.0]
        >>> clear(case).prices["price"].round(2).tolist()
        [30.0]

        Along the straight line, the price rises by 20 EUR/MWh over those 50 MW, of which 30 are needed.

        >>> clear(import_curves("curves.csv")).prices["price"].round(2).tolist()
        [22.0]
    """
    layout, curves = _read(unzipped(Path(path)))
    legs = None
    if blocks:
        if layout != "EPEX":
            raise InputError(f"{blocks}: a block file goes with EPEX's curves, and {path} has another layout")
        legs = read_blocks(unzipped(Path(blocks)), curves)
        curves = without_executed(curves, legs)
        legs = legs.drop(columns="executed")
    steps = to_steps(curves, stepwise=stepwise)
    low, high = _price_limits(curves, legs)
    if len(curves.fixed):
        fixed = curves.fixed[curves.fixed["quantity"] > 0]
        price_takers = fixed.assign(price=np.where(fixed["side"] == "supply", low, high))
        steps = pd.concat([steps, price_takers], ignore_index=True)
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


def _read(path: Path) -> tuple[str, CurvePoints]:
    """The name of the file's layout, and its curves."""
    readers = {"Nord Pool": _read_nord_pool, "EPEX": read_epex, "HEnEx": read_henex, "Curves": read_plain}
    sheets = read_sheets(path)
    for layout, read in readers.items():
        found = [curves for curves in map(read, sheets) if curves]
        if len(found) > 1:
            raise InputError(f"{listed(curves.label for curves in found)}: each has curves; keep one in the file")
        if found:
            return layout, found[0]
    for sheet in sheets:
        if sheet.header("blockid"):
            raise InputError(f"{path}: this is EPEX's block file; give it as the blocks, beside the file of curves")
        if sheet.header("tipooferta"):
            raise InputError(f"{path}: these are OMIE's curves, which `import omie --curves` reads")
    raise InputError(
        f"{path}: not the bid curves of Nord Pool, EPEX or HEnEx, nor a table with the columns side, price and volume"
    )


def _price_limits(curves: CurvePoints, legs: pd.DataFrame | None) -> tuple[float, float]:
    """The ends of curves that span the market's limits; else the usual limits, widened to hold every bid."""
    prices = np.concatenate([curves.points["price"], [] if legs is None else legs["price"]])
    low = float(prices.min())
    high = float(prices.max())
    if curves.spans_limits and low < 0 and high >= _LOWEST_PRICE_CAP:
        return low, high
    return min(low, Settings.price_min), max(high, Settings.price_max)


def _check_day(curves: CurvePoints) -> None:
    if not curves.date or not curves.minutes:
        return
    periods = curves.points["period"].unique()
    count = hours_in(curves.date) * 60 // curves.minutes
    if periods.max() > count:
        raise InputError(f"{curves.label}: has period {periods.max()}, but {curves.date} has only {count}")
    missing = np.setdiff1d(np.arange(1, count + 1), periods)
    if len(missing):
        warn(f"{curves.label}: no curves in period {listed(missing)} of {curves.date}; is the file cut short?")


def _read_nord_pool(sheet: SourceSheet) -> CurvePoints | None:
    if not (sheet.header("buycurve|sellcurve") or sheet.header("bidcurvechartdata.*")):
        return None
    rows = list(sheet.rows())
    timed_rows = (place for place, (_, cells) in enumerate(rows) if any(map(_clock, cells)))
    first = next(timed_rows, None)
    if first is None:
        raise InputError(f"{sheet.label}: like a Nord Pool workbook, but with no time such as 14.02.2017 00:00:00")
    times = {place: cell for place, cell in enumerate(rows[first][1]) if _clock(cell)}
    if 0 in times:
        raise InputError(f"{sheet.label}: the first column holds values, and in Nord Pool's workbooks their labels")
    date = only_date(map(as_text, times.values()), sheet.label)
    columns = {place: _entries(rows[first:], place) for place in times}
    # In spring, the hour that the clocks skip may have a column without curves.
    for place, entries in columns.items():
        if len(entries) <= _MOST_ROWS_WITHOUT_CURVES and _is_skipped(date, _clock(times[place])):
            del times[place]
    periods, minutes = _periods(date, [_clock(time) for time in times.values()], sheet.label)
    points = []
    fixed = []
    for period, place in zip(periods, times, strict=True):
        zone, totals, curves = _read_period(sheet, columns[place], as_text(times[place]))
        points.append(curves.assign(zone=zone, period=period))
        for name, supplied in totals.items():
            side = "supply" if supplied > 0 else "demand"
            fixed.append((f"{name}-{period}", zone, period, side, abs(supplied)))
    table = pd.DataFrame(fixed, columns=["id", "zone", "period", "side", "quantity"])
    return CurvePoints(sheet.label, pd.concat(points), date, minutes, "Europe/Oslo", fixed=table, spans_limits=True)


def _clock(cell: object) -> str:
    """The time of day of a cell that holds a date and a time."""
    match = re.match(r"\d{1,4}[./-]\d{1,2}[./-]\d{2,4}[ T]+(\d{1,2})[:.](\d\d)", as_text(cell))
    return f"{match[1]:0>2}:{match[2]}" if match else ""


def _clocks_of(date: datetime.date, minutes: int) -> list[str]:
    start = midnight(date)
    end = midnight(date + datetime.timedelta(days=1))
    starts = pd.date_range(start, end, freq=f"{minutes}min", inclusive="left", tz=MARKET_TIME)
    return list(starts.strftime("%H:%M"))


def _is_skipped(date: datetime.date, clock: str) -> bool:
    return clock not in _clocks_of(date, 15)


def _periods(date: datetime.date, clocks: list[str], label: str) -> tuple[list[int], int]:
    """In autumn, the second column with a time is the repeated hour."""
    past_the_hour = [int(clock[3:]) for clock in clocks]
    minutes = int(np.gcd.reduce([60, *past_the_hour]))
    free = _clocks_of(date, minutes)
    periods = []
    for clock in clocks:
        if clock not in free:
            raise InputError(f"{label}: has one column too many for {clock} on {date}")
        periods.append(free.index(clock) + 1)
        free[periods[-1] - 1] = ""
    return periods, minutes


def _entries(rows: list[Row], place: int) -> list[_Entry]:
    """The values in the column `place`, with the labels to their left. Empty rows are left out."""
    entries = []
    for number, cells in rows:
        label = _label_key(cells[place - 1]) if place <= len(cells) else ""
        has_value = place < len(cells) and as_text(cells[place]) != ""
        if label or has_value:
            entries.append(_Entry(number, label, cells[place] if has_value else ""))
    return entries


def _read_period(sheet: SourceSheet, entries: list[_Entry], time: str) -> tuple[str, dict[str, float], pd.DataFrame]:
    """The zone, what blocks and imports supply on balance, and the points of both curves."""
    starts = _curve_starts(entries, f"{sheet.label}: the column of {time}")
    top = entries[: min(starts.values())]
    currency = as_text(top[1].value) if len(top) > 1 else ""
    zone = as_text(top[2].value) if len(top) > 2 else ""
    if currency.upper() != "EUR":
        raise InputError(f"{sheet.label}: the currency of {time} is {shown(currency)}, and only EUR is read")
    totals = {}
    for place, (name, words) in enumerate(_TOTALS.items(), start=3):
        labelled = [entry for entry in top if words in entry.label]
        unlabelled = [entry for entry in top[place : place + 1] if not entry.label]
        figures = labelled + unlabelled
        if not figures:
            raise InputError(f"{sheet.label}: the column of {time} has no figure for {name.replace('-', ' ')}")
        totals[name] = _numbers(sheet, figures[:1])[0]
    totals["accepted-blocks-buy"] *= -1
    curves = []
    for side, start in starts.items():
        end = min((other for other in starts.values() if other > start), default=len(entries))
        listing = [entry for entry in entries[start:end] if entry.value != "" or not entry.label.endswith("curve")]
        _check_turns(sheet, listing, f"the {side} curve of {time}")
        values = _numbers(sheet, listing)
        rows = [entry.number for entry in listing[1::2]]
        curves.append(pd.DataFrame({"side": side, "price": values[::2], "volume": values[1::2], "row": rows}))
    return zone or "SP1", totals, pd.concat(curves)


def _curve_starts(entries: list[_Entry], column: str) -> dict[str, int]:
    """Where each curve's entries begin. Without its label, a curve begins after an empty row."""
    labels = [entry.label for entry in entries]
    gaps = [i for i in range(_TOP_ROWS, len(entries)) if entries[i].number > entries[i - 1].number + 1]
    sell = labels.index("sellcurve") if "sellcurve" in labels else max(gaps, default=0)
    buy = labels.index("buycurve") if "buycurve" in labels else max((i for i in gaps if i < sell), default=0)
    if not buy or not sell or ("sellcurve" not in labels and sell < buy):
        raise InputError(f"{column} lacks its buy curve or its sell curve; is the file cut short?")
    return {"demand": buy, "supply": sell}


def _check_turns(sheet: SourceSheet, listing: list[_Entry], curve: str) -> None:
    for place, (number, label, _) in enumerate(listing):
        if label.startswith("price" if place % 2 else "volume"):
            raise InputError(f"{sheet.label}, row {number}: in {curve}, prices and volumes do not take turns")
    if not listing or len(listing) % 2:
        raise InputError(f"{sheet.label}: {curve} does not end with a volume; is the file cut short?")


def _numbers(sheet: SourceSheet, wanted: list[_Entry]) -> np.ndarray:
    frame = pd.DataFrame({"value": pd.Series([entry.value for entry in wanted], dtype=object)})
    cells = sheet.cells(frame, np.array([entry.number for entry in wanted]))
    return cells.read({"value": Column("value", "number")})["value"]
