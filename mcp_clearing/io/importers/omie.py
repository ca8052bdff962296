"""Turn the files that OMIE, the Iberian market operator, publishes for one day into a case.

Each day's files are found among monthly zips and in folders. Spain's borders become a line to Portugal, and steps
that stand for France.
"""

import re
from collections.abc import Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.omie_bids import Bids, read_bids
from mcp_clearing.io.importers.omie_curves import (
    Capacities,
    Day,
    day_from_bids,
    read_capacities,
    read_curves,
    read_series,
)
from mcp_clearing.io.importers.sources import agreed_date, clock_settings, date_in_name, is_archive, members, parse_date
from mcp_clearing.market.settings import Settings
from mcp_clearing.market.tables.problems import listed, shown, warn

File = str | PathLike[str] | None

_PORTUGUESE_BORDER = 2
_FRENCH_BORDER = 3
"""The borders' numbers in the capacity file."""
_LINK = {"id": "ES-PT", "from_zone": "ES", "to_zone": "PT"}

_ORDERS = {"cab", "det", "curves"}
_ALTERNATIVES = {
    "cab": {"curves"},
    "det": {"curves"},
    "curves": {"cab", "det"},
    "france_prices": {"france_exchange"},
    "france_exchange": {"france_prices"},
}
"""What is not taken from a folder once that kind of file is given."""
_NAMES = {
    "cab": "CAB",
    "det": "DET",
    "curves": "curva_pbc",
    "capacity": "capacidad_inter_pbc",
    "france_prices": "france_prices",
    "france_exchange": "france_exchange",
}

_LAST_DAY_OF_NARROW_LIMITS = date(2021, 7, 6)
_NARROW_LIMITS = (0.0, 180.3)
"""The price limits until that day, in EUR/MWh."""


class Files(NamedTuple):
    """One day's files."""

    cab: Path | None = None
    det: Path | None = None
    curves: Path | None = None
    capacity: Path | None = None
    france_prices: Path | None = None
    france_exchange: Path | None = None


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
    """Make a case of one Iberian day from OMIE's bids, or from its aggregate curves.

    Each file may also be a monthly zip or a folder, from which `day` picks one. What the import has to assume is
    given as a `CaseWarning`.

    Args:
        cab: The file of offers, such as `CAB_20250621.1`.
        det: The file of their steps and blocks, such as `DET_20250621.1`.
        curves: The aggregate curves, such as `curva_pbc_20250621.1`, in place of `cab` and `det`. They lack the
            conditions of blocks and complex orders.
        capacity: The file `capacidad_inter_pbc`, of the capacities with Portugal and France. Without it, ES and PT
            are joined without limit.
        france_prices: A CSV file with `period` and `price` (EUR/MWh), at which France buys and sells in ES up to
            its capacities. It needs `capacity`.
        france_exchange: In place of the prices, a CSV file with `period` and a fixed `export_es_to_fr` (MW, imports
            negative).
        folder: A folder or a zip in which to find every other kind of file by its name.
        day: The delivery day, as a date or as text like "2025-06-21". Needed where the files hold several.
        drop_withdrawn: Leave out of the curves the orders that the market withdrew. Only this reads the market's
            result, so the prices of such a case say nothing of how well a clearing predicts.

    Returns:
        A case with the zones ES and PT, and the line ES-PT.

    Raises:
        InputError: The files do not go together, or one has another layout, is of another day or is cut short.

    Examples:
        A made-up hour of curves has 100 MW for sale (V) at 20 EUR/MWh, and a purchase (C) of 60 MW at up to 90. The
        warnings, which are silenced here, say that curves may hold withdrawn orders, and that capacities are lacking.

        >>> import warnings
        >>> from pathlib import Path
        >>> from mcp_clearing import CaseWarning, clear, import_omie
        >>> _ = Path("curva_pbc_20250621.1").write_text('''Hora;Fecha;Pais;Tipo Oferta;Energia;Precio;Ofertada
        ... 1;21/06/2025;MI;V;100,0;20,00;O
        ... 1;21/06/2025;MI;C;60,0;90,00;O
        ... ''')
        >>> with warnings.catch_warnings(action="ignore", category=CaseWarning):
        ...     case = import_omie(curves="curva_pbc_20250621.1")
        >>> case.name
        'OMIE 2025-06-21'
        >>> clear(case).prices.set_index("zone")["price"].round(2).to_dict()
        {'ES': 20.0, 'PT': 20.0}
    """
    given = {
        "cab": cab,
        "det": det,
        "curves": curves,
        "capacity": capacity,
        "france_prices": france_prices,
        "france_exchange": france_exchange,
    }
    days = files_by_day(given, folder, day, curves_only=drop_withdrawn)
    if len(days) > 1:
        raise InputError(f"the files hold {len(days)} days, from {min(days)} to {max(days)}; choose one as the day")
    delivery, files = days.popitem()
    return case_of(files, delivery, drop_withdrawn=drop_withdrawn)


def case_of(files: Files, delivery: str, *, drop_withdrawn: bool) -> Case:
    """The case of one day's files. `delivery` is their day in ISO form, or empty where nothing has told it yet."""
    _check_choice(files, drop_withdrawn)
    dates = {str(path): date_in_name(path) for path in (files.cab, files.det) if path}
    dates["the day asked for"] = parse_date(delivery)
    capacities = None
    curves = None
    if files.capacity:
        capacities, capacity_date = read_capacities(files.capacity)
        dates[str(files.capacity)] = capacity_date
    if files.curves:
        curves = read_curves(files.curves, drop_withdrawn=drop_withdrawn)
        agreed_date(dates | {str(files.curves): curves.day.date})
        bids = Bids(curves.steps)
        day = curves.day
        periods = int(bids.periods.max())  # A curve file may hold a single hour.
    else:
        assert files.cab and files.det
        bids = read_bids(files.cab, files.det)
        day = day_from_bids(dates, bids.last_submitted, bids.periods, str(files.det))
        bids = bids.until(day.periods)
        periods = day.periods

    traded = np.unique(bids.periods)
    if not curves and len(traded) < periods:
        empty = np.setdiff1d(np.arange(1, periods + 1), traded)
        warn(f"{files.det}: no bids in period {listed(empty)} of {day}")
    prices = read_series(files.france_prices, "price", day, traded) if files.france_prices else None
    exchange = read_series(files.france_exchange, "export_es_to_fr", day, traded) if files.france_exchange else None
    limits = _price_limits(day, [bids.steps["price"], bids.blocks["price"], prices])
    france = _france_steps(capacities, prices, exchange, limits)
    if curves and curves.matched_exports is not None:
        line = _matched_line(curves.matched_exports, periods)
    else:
        pooled = curves.pooled if curves else np.zeros(0, dtype=int)
        line = _portugal_line(capacities, periods, traded, pooled)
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
    low = every.min(initial=0)
    high = every.max(initial=0)
    if day.date and day.date <= _LAST_DAY_OF_NARROW_LIMITS and low >= 0 and high <= _NARROW_LIMITS[1]:
        return _NARROW_LIMITS
    return min(Settings.price_min, low), max(Settings.price_max, high)


def _portugal_line(capacities: Capacities | None, periods: int, traded: np.ndarray, pooled: np.ndarray) -> pd.DataFrame:
    """The link from ES to PT. It has no limit in `pooled` periods, whose bids name no country."""
    if capacities is None:
        return pd.DataFrame([_LINK | {"min_flow": -np.inf, "max_flow": np.inf}])
    every = np.arange(1, periods + 1)
    limits = capacities.of(_PORTUGUESE_BORDER, "Portugal", np.setdiff1d(traded, pooled)).reindex(every, fill_value=0.0)
    free = np.isin(every, pooled)
    low = np.where(free, -np.inf, limits["low"])
    high = np.where(free, np.inf, limits["high"])
    return pd.DataFrame(_LINK | {"period": every, "min_flow": low, "max_flow": high})


def _matched_line(exports: pd.Series, periods: int) -> pd.DataFrame:
    """The link held at what ES `exports` in the periods in which the market split, and free in the others."""
    flow = exports.reindex(np.arange(1, periods + 1))
    limits = {"period": flow.index, "min_flow": flow.fillna(-np.inf), "max_flow": flow.fillna(np.inf)}
    return pd.DataFrame(_LINK | limits)


def _france_steps(
    capacities: Capacities | None, prices: pd.Series | None, exchange: pd.Series | None, limits: tuple[float, float]
) -> pd.DataFrame | None:
    """France as a buyer and seller in ES: at its own price within the capacities, or a fixed exchange."""
    offers: list[tuple[str, str, pd.Series | float, pd.Series]]
    if exchange is not None:
        fixed = exchange
        offers = []
    elif prices is not None and capacities is not None:
        export = capacities.of(_FRENCH_BORDER, "France", prices.index.to_numpy())
        # Capacities that exclude 0 force a flow, whatever the prices.
        fixed = export["low"].clip(lower=0) + export["high"].clip(upper=0)
        offers = [
            ("import", "supply", prices, fixed - export["low"]),
            ("export", "demand", prices, export["high"] - fixed),
        ]
    else:
        return None
    price_min, price_max = limits
    offers += [("fixed-import", "supply", price_min, -fixed), ("fixed-export", "demand", price_max, fixed)]
    tables = []
    for role, side, price, quantity in offers:
        ids = [f"FR-{role}-{period}" for period in fixed.index]
        bid = {"side": side, "price": price, "quantity": quantity, "id": ids}
        tables.append(pd.DataFrame({"zone": "ES", "period": fixed.index, **bid}))
    steps = pd.concat(tables)
    return steps[steps["quantity"] > 0]


def _warn_of_borders(*, has_capacities: bool, has_france: bool) -> None:
    if not has_capacities:
        france = "" if has_france else ", and France is left out"
        warn(f"no capacity file: ES and PT are joined without limit{france}")
    elif not has_france:
        warn("no French prices or exchange: France is left out")


def files_by_day(
    given: Mapping[str, File], folder: File, day: date | str | None, *, curves_only: bool
) -> dict[str, Files]:
    """The files of each day, by its ISO date. Single files with no `day` come under an empty one."""
    paths = {kind: Path(path) for kind, path in given.items() if path}
    found = {kind: _versions(_within(path), kind) for kind, path in paths.items() if path.is_dir() or is_archive(path)}
    if empty := [kind for kind, days in found.items() if not days]:
        raise InputError(*(f"{paths[kind]}: holds no file named like {_NAMES[kind]}_20250621.1" for kind in empty))
    single = {kind: path for kind, path in paths.items() if kind not in found}
    optional = _in_folder(Path(folder), set(paths), curves_only) if folder else {}
    names = [_iso(day)] if day else _days(single, found | optional)
    result = {}
    for name in names:
        for kind, days in found.items():
            if name not in days:
                raise InputError(f"{paths[kind]}: no file of {name}; it has {min(days)} to {max(days)}")
        own = {kind: days[name] for kind, days in optional.items() if name in days}
        if folder and not (own.keys() | paths.keys()) & _ORDERS:
            raise InputError(f"{folder}: no bids or curves of {name}")
        picked = {kind: days[name] for kind, days in found.items()}
        result[name] = Files(**(_preferred(own) | picked | single))
    return result


def _days(single: dict[str, Path], found: dict[str, dict[str, Path]]) -> list[str]:
    """The day that a single file is named after, or else every day with orders."""
    if not found:
        return [""]
    for path in single.values():
        if named := date_in_name(path):
            return [named.isoformat()]
    kinds = (found.keys() & _ORDERS) or found.keys()
    days = sorted({name for kind in kinds for name in found[kind]})
    if single and len(days) > 1:
        raise InputError(f"{next(iter(single.values()))} is of one day, and the other files of several; give the day")
    return days or [""]


def _iso(day: date | str) -> str:
    if parsed := parse_date(str(day)):
        return parsed.isoformat()
    raise InputError(f"the day is {shown(day)}, not a date like 2025-06-21")


def _in_folder(folder: Path, given: set[str], curves_only: bool) -> dict[str, dict[str, Path]]:
    """Each kind of file that was not given in another way."""
    if not folder.is_dir() and not is_archive(folder):
        raise InputError(f"{folder}: not a folder or a zip archive")
    excluded = set(given)
    for kind in given:
        excluded |= _ALTERNATIVES.get(kind, set())
    files = _within(folder)
    kinds = ["curves"] if curves_only else list(_NAMES)
    found = {kind: _versions(files, kind) for kind in kinds if kind not in excluded}
    if not given & _ORDERS and not any(found.get(kind) for kind in _ORDERS):
        raise InputError(f"{folder}: holds no file named like DET_20250621.1 or curva_pbc_20250621.1")
    return found


def _preferred(files: dict[str, Path]) -> dict[str, Path]:
    """Of what a folder has for a day, the bids go before the curves, and French prices before a fixed exchange."""
    has_prices = {"france_prices", "capacity"} <= files.keys()
    unused = {
        "curves": {"cab", "det"} <= files.keys(),
        "france_exchange": has_prices,
        "france_prices": not has_prices and "france_exchange" in files,
    }
    return {kind: path for kind, path in files.items() if not unused.get(kind)}


def _within(path: Path) -> list[Path]:
    if is_archive(path):
        return members(path)
    files = []
    for file in sorted(path.rglob("*")):
        files += members(file) if is_archive(file) else [file]
    return files


def _versions(files: list[Path], kind: str) -> dict[str, Path]:
    """The highest version of each day's file. Its number follows the dot: `DET_20250621.2`."""
    pattern = re.compile(rf"{_NAMES[kind]}(?:_uof)?_\d{{8}}\.(\d*)(?:\.?(?:txt|csv))?", re.IGNORECASE)
    versions = []
    for file in files:
        match = pattern.fullmatch(file.name)
        day = date_in_name(file) if match else None
        if match and day:
            versions.append((int(match[1] or 0), day, file))
    versions.sort(key=lambda version: version[0])
    return {day.isoformat(): file for _, day, file in versions}
