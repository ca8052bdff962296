"""Turn the files that OMIE, the Iberian market operator, publishes for one day into a case."""

from datetime import date
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.importers.omie.bids import Bids, read_bids
from mcp_clearing.importers.omie.borders import france_steps, portugal_line
from mcp_clearing.importers.omie.calendar import Day, agreed_date, date_in_name, day_from_bids
from mcp_clearing.importers.omie.tables import read_capacities, read_curves, read_series
from mcp_clearing.market.settings import Settings
from mcp_clearing.tables.problems import listed, warn

File = str | PathLike[str] | None

_LAST_DAY_OF_NARROW_LIMITS = date(2021, 7, 6)
_NARROW_LIMITS = (0.0, 180.3)


def import_omie(
    *,
    cab: File = None,
    det: File = None,
    curves: File = None,
    capacity: File = None,
    france_prices: File = None,
    france_exchange: File = None,
) -> Case:
    """A case with the zones ES and PT, from the bids (`cab` and `det`) or from the aggregate `curves`.

    `capacity` limits the link with Portugal. France trades in ES, either at `france_prices` up to its
    capacities, or by the fixed `france_exchange`. What the market matched is never read.
    """
    _check_choice(cab, det, curves, capacity, france_prices, france_exchange)
    dates = {str(path): date_in_name(Path(path)) for path in (cab, det) if path}
    capacities = None
    if capacity:
        capacities, dates[str(capacity)] = read_capacities(Path(capacity))
    if curves:
        steps, delivery = read_curves(Path(curves))
        agreed_date(dates | {str(curves): delivery})
        bids, day = Bids(steps), Day.of(delivery)
        day.check_periods(steps["period"], str(curves))
        periods = int(steps["period"].max())  # A curve file may hold a single hour.
        pooled = steps["period"][steps["zone"] == "MI"].unique()
        steps["zone"] = steps["zone"].replace("MI", "ES")
    else:
        assert cab and det
        bids = read_bids(Path(cab), Path(det))
        day = day_from_bids(dates, bids.last_submitted, bids.periods, str(det))
        bids, periods, pooled = bids.until(day.periods), day.periods, np.array([], dtype=int)

    traded = np.unique(bids.periods)
    if not curves and len(traded) < periods:
        warn(f"{det}: no bids in period {listed(np.setdiff1d(np.arange(1, periods + 1), traded))} of {day}")
    prices = read_series(Path(france_prices), "price", day, traded) if france_prices else None
    exchange = read_series(Path(france_exchange), "export_es_to_fr", day, traded) if france_exchange else None
    limits = _price_limits(day, [bids.steps["price"], bids.blocks["price"], prices])
    line = portugal_line(capacities, periods, traded, pooled)
    france = france_steps(capacities, prices, exchange, limits)
    _warn_of_borders(has_capacities=capacities is not None, has_france=france is not None)
    return Case(
        pd.concat([bids.steps, france], ignore_index=True),
        zones=pd.DataFrame({"zone": ["ES", "PT"]}),
        blocks=bids.blocks if len(bids.blocks) else None,
        complex=bids.complex,
        lines=line,
        name=f"OMIE {day.date or ''}",
        periods=periods,
        period_minutes=day.minutes,
        price_min=limits[0],
        price_max=limits[1],
    )


def _check_choice(cab: File, det: File, curves: File, capacity: File, prices: File, exchange: File) -> None:
    faults = {
        "give the bid files (cab and det) or a file of curves": not (cab or det or curves),
        "give the bid files (cab and det) or a file of curves, not both": curves and (cab or det),
        "the bids need both files, cab and det": not curves and bool(cab) != bool(det),
        "give the French prices or the French exchange, not both": prices and exchange,
        "the French prices need the capacity file, which says how much France can trade": prices and not capacity,
    }
    if found := [message for message, applies in faults.items() if applies]:
        raise InputError(*found)


def _price_limits(day: Day, prices: list[pd.Series | None]) -> tuple[float, float]:
    """The limits of the time, widened where a bid lies beyond them."""
    every = np.concatenate([series.to_numpy(float) for series in prices if series is not None])
    low, high = every.min(initial=0), every.max(initial=0)
    if day.date and day.date <= _LAST_DAY_OF_NARROW_LIMITS and low >= 0 and high <= _NARROW_LIMITS[1]:
        return _NARROW_LIMITS
    return min(Settings.price_min, low), max(Settings.price_max, high)


def _warn_of_borders(*, has_capacities: bool, has_france: bool) -> None:
    if not has_capacities:
        france = "" if has_france else ", and France is left out"
        warn(f"no capacity file: ES and PT are joined without limit{france}")
    elif not has_france:
        warn("no French prices or exchange: France is left out")
