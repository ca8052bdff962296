"""Turn the files that OMIE, the Iberian market operator, publishes for one day into a case."""

from datetime import date

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.importers.days import agreed_date, clock_settings, date_in_name, parse_date
from mcp_clearing.importers.omie.bids import Bids, read_bids
from mcp_clearing.importers.omie.borders import france_steps, matched_line, portugal_line
from mcp_clearing.importers.omie.calendar import Day, day_from_bids
from mcp_clearing.importers.omie.curves import read_curves
from mcp_clearing.importers.omie.files import File, Files, files_by_day
from mcp_clearing.importers.omie.tables import read_capacities, read_series
from mcp_clearing.market.settings import Settings
from mcp_clearing.tables.problems import listed, warn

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
    folder: File = None,
    day: date | str | None = None,
    drop_withdrawn: bool = False,
) -> Case:
    """A case with the zones ES and PT, from the bids (`cab` and `det`) or from the aggregate `curves`.

    `capacity` limits the link with Portugal. France trades in ES, either at `france_prices` up to its
    capacities, or by the fixed `france_exchange`. Each may be a monthly zip or a folder, of which `day` picks one
    day; `folder` finds every kind by OMIE's file names.

    What the market matched is read only with `drop_withdrawn`, which takes the withdrawn orders out of the curves.
    """
    given = dict(zip(Files._fields, (cab, det, curves, capacity, france_prices, france_exchange), strict=True))
    days = files_by_day(given, folder, day, curves_only=drop_withdrawn)
    if len(days) > 1:
        raise InputError(f"the files hold {len(days)} days, from {min(days)} to {max(days)}; choose one as the day")
    ((delivery, files),) = days.items()
    return case_of(files, delivery, drop_withdrawn=drop_withdrawn)


def case_of(files: Files, delivery: str, *, drop_withdrawn: bool) -> Case:
    """The case of one day's files. `delivery` is their day in ISO form, or empty where nothing has told it yet."""
    _check_choice(files, drop_withdrawn)
    dates = {str(path): date_in_name(path) for path in (files.cab, files.det) if path}
    dates["the day asked for"] = parse_date(delivery)
    capacities, curves = None, None
    if files.capacity:
        capacities, dates[str(files.capacity)] = read_capacities(files.capacity)
    if files.curves:
        curves = read_curves(files.curves, drop_withdrawn=drop_withdrawn)
        agreed_date(dates | {str(files.curves): curves.day.date})
        bids, day = Bids(curves.steps), curves.day
        periods = int(bids.periods.max())  # A curve file may hold a single hour.
    else:
        assert files.cab and files.det
        bids = read_bids(files.cab, files.det)
        day = day_from_bids(dates, bids.last_submitted, bids.periods, str(files.det))
        bids, periods = bids.until(day.periods), day.periods

    traded = np.unique(bids.periods)
    if not curves and len(traded) < periods:
        warn(f"{files.det}: no bids in period {listed(np.setdiff1d(np.arange(1, periods + 1), traded))} of {day}")
    prices = read_series(files.france_prices, "price", day, traded) if files.france_prices else None
    exchange = read_series(files.france_exchange, "export_es_to_fr", day, traded) if files.france_exchange else None
    limits = _price_limits(day, [bids.steps["price"], bids.blocks["price"], prices])
    france = france_steps(capacities, prices, exchange, limits)
    if curves and curves.matched_exports is not None:
        line = matched_line(curves.matched_exports, periods)
    else:
        line = portugal_line(capacities, periods, traded, curves.pooled if curves else traded[:0])
        _warn_of_borders(has_capacities=capacities is not None, has_france=france is not None)
    return Case(
        pd.concat([bids.steps, france], ignore_index=True),
        zones=pd.DataFrame({"zone": ["ES", "PT"]}),
        blocks=bids.blocks if len(bids.blocks) else None,
        complex=bids.complex,
        lines=line,
        name=f"OMIE {day.date or ''}" + (" (uses the market's result)" if drop_withdrawn else ""),
        periods=periods,
        period_minutes=day.minutes,
        price_min=limits[0],
        price_max=limits[1],
        **clock_settings(day.date, "Europe/Madrid"),
    )


def _check_choice(files: Files, drop_withdrawn: bool) -> None:
    cab, det, curves, capacity, prices, exchange = files
    faults = {
        "give the bid files (cab and det) or a file of curves": not (cab or det or curves),
        "give the bid files (cab and det) or a file of curves, not both": curves and (cab or det),
        "the bids need both files, cab and det": not curves and bool(cab) != bool(det),
        "give the French prices or the French exchange, not both": prices and exchange,
        "the French prices need the capacity file, which says how much France can trade": prices and not capacity,
        "withdrawn orders are dropped from curves only; from the bids, the clearing decides them": (
            drop_withdrawn and not curves
        ),
        "the matched curves hold the flows at every border, so give no capacities and nothing for France": (
            drop_withdrawn and curves and (capacity or prices or exchange)
        ),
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
