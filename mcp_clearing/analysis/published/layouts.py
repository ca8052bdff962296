"""A long table, a wide one or ENTSO-E's export, as one price a row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.analysis.published.headers import PRICE, WHEN, ZONE, case_zone, name_of, unit_of, zone_in
from mcp_clearing.errors import InputError
from mcp_clearing.importers.sheets import Cells
from mcp_clearing.tables.cells import as_text
from mcp_clearing.tables.problems import closest, counted, listed, shown
from mcp_clearing.tables.schema import Column
from mcp_clearing.tables.values.labels import parse_label
from mcp_clearing.tables.values.units import conversion, scaled

_NO_PRICE = ("", "-", "n/e", "n/a", "na", "nan", "null", "#n/a")
_LATER_AUCTION = re.compile(r"(?:sequence )*[2-9]")
_BESIDE_PRICES = re.compile(r"currency|sequence|periodminutes|(delivery)?end(time)?")


@dataclass(frozen=True)
class PriceRows:
    when: Cells
    """The columns that tell each price's period or time."""
    zone: np.ndarray
    """As the case names it."""
    price: np.ndarray


def price_rows(cells: Cells, zones: list[str], renamed: Mapping[str, str], notes: list[str]) -> PriceRows:
    """The prices of the case's zones. What is left out goes to `notes`."""
    headers = list(cells.frame.columns)
    if twice := [header for header in headers if headers.count(header) > 1]:
        raise InputError(f"{cells.label}: the column {shown(twice[0])} appears twice")
    cells = _day_ahead_rows(_with_periods_down(cells), notes)
    headers = list(cells.frame.columns)
    when = [header for header in headers if WHEN.fullmatch(name_of(header)) and header not in zones]
    if not when:
        raise InputError(
            f"{cells.label}: no column for the period or time; the header has {listed(map(shown, headers))}"
        )
    names = _zone_names(cells, [header for header in headers if header not in when], zones, renamed)
    meant = {name: case_zone(name, zones, renamed) for each in names.values() for name in pd.unique(each)}
    if unknown := [name for name, zone in meant.items() if zone is None]:
        alike = next(((name, zone) for name in unknown if (zone := closest(name, zones, cutoff=0.5))), None)
        hint = f"; if {alike[0]} is {alike[1]}, use --rename {alike[0]}={alike[1]}" if alike else ""
        lacking = f"{cells.label}: the case has no zone {listed(map(shown, unknown))}"
        if len(unknown) == len(meant):
            raise InputError(f"{lacking}; it has {listed(zones)}{hint or '; match them with --rename OLD=NEW'}")
        notes.append(f"{lacking}, so those prices are not scored{hint}")

    names = {header: np.array([meant[name] for name in each], dtype=object) for header, each in names.items()}
    prices = _numbers(cells, {header: pd.notna(each) for header, each in names.items()})
    rows = {header: np.flatnonzero(~np.isnan(column)) for header, column in prices.items()}
    taken = np.concatenate(list(rows.values()))
    if not len(taken):
        raise InputError(f"{cells.label}: every price is empty")
    lengths = [header for header in headers if name_of(header) == "periodminutes"]
    columns = (np.concatenate([part[header][rows[header]] for header in rows]) for part in (names, prices))
    return PriceRows(_taken(cells, cells.frame[when + lengths], taken), *columns)


def _taken(cells: Cells, frame: pd.DataFrame, positions: np.ndarray) -> Cells:
    """These rows of the frame, which may repeat, under their numbers in the source."""
    numbers = positions + 1 if cells.origin.rows is None else cells.origin.rows[positions]
    return Cells(frame.iloc[positions].reset_index(drop=True), replace(cells.origin, rows=numbers))


def _with_periods_down(cells: Cells) -> Cells:
    """A table with a row for each zone and a column for each period becomes a long one."""
    frame = cells.frame
    periods = [header for header in frame.columns if header.isdecimal() or parse_label(header)]
    if not periods or not any(ZONE.fullmatch(name_of(header)) for header in frame.columns):
        return cells
    long = _taken(cells, frame.drop(columns=periods), np.repeat(np.arange(len(frame)), len(periods)))
    added = long.frame.assign(period=periods * len(frame), price=frame[periods].to_numpy(dtype=object).ravel())
    return Cells(added, long.origin)


def _day_ahead_rows(cells: Cells, notes: list[str]) -> Cells:
    """ENTSO-E lists a zone's local auction, such as EXAA's, as a second sequence."""
    currencies = cells.frame[currency].unique() if (currency := cells.header("currency")) else []
    if others := [text for text in map(as_text, currencies) if text.lower() not in ("eur", "€", *_NO_PRICE)]:
        raise InputError(f"{cells.label}: the prices are in {listed(others)}; convert them to EUR/MWh")
    if not (sequence := cells.header("sequence")):
        return cells
    is_later = np.array([bool(_LATER_AUCTION.fullmatch(as_text(cell).lower())) for cell in cells.frame[sequence]])
    if is_later.all():
        raise InputError(f"{cells.label}: all rows are of a second auction; the coupled market is sequence 1")
    if is_later.any():
        notes.append(f"{cells.label}: sequence 1 is scored, and not the {counted(is_later.sum(), 'row')} of others")
    return cells.where(~is_later)


def _zone_names(
    cells: Cells, headers: list[str], zones: list[str], renamed: Mapping[str, str]
) -> dict[str, np.ndarray]:
    """For each column of prices, the published name of each row's zone."""
    frame, every = cells.frame, listed(map(shown, cells.frame.columns))
    by_zone = [h for h in headers if ZONE.fullmatch(name_of(h))]
    priced = [h for h in headers if PRICE.fullmatch(name_of(h)) and not case_zone(h, zones, renamed)]
    for found, what in ((by_zone, "zone"), (priced, "price")):
        if len(found) > 1 and (own := [h for h in found if name_of(h) == what]):
            found[:] = own
        if len(found) > 1:
            raise InputError(f"{cells.label}: {listed(map(shown, found))} could each be the {what}; keep one")
    if by_zone and priced:
        return {priced[0]: cells.read_headers({by_zone[0]: Column("zone", "text")})["zone"]}
    if priced:
        return {priced[0]: np.full(len(frame), _only_zone(cells, zones, renamed), dtype=object)}
    wide = [header for header in headers if not _BESIDE_PRICES.fullmatch(name_of(header))]
    if by_zone or not wide:
        raise InputError(f"{cells.label}: no column for the price; the header has {every}")
    return {header: np.full(len(frame), header, dtype=object) for header in wide}


def _only_zone(cells: Cells, zones: list[str], renamed: Mapping[str, str]) -> str:
    """ENTSO-E's older export names its zone in the header of an empty column."""
    if named := [header for header in cells.frame.columns if header.upper().startswith("BZN|")]:
        return zone_in(named[0])
    stem = Path(cells.label).stem
    if case_zone(stem, zones, renamed):
        return stem
    if len(zones) > 1:
        advice = f"add a column zone, or name the file or the price column after one of {listed(zones)}"
        raise InputError(f"{cells.label}: nothing says which zone these prices are of; {advice}")
    return zones[0]


def _numbers(cells: Cells, wanted: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """In EUR/MWh. They are NaN in the rows that are not wanted, and where no price was published."""
    columns, factors = {}, {}
    for header, rows in wanted.items():
        if not rows.any():
            continue
        unit = unit_of(header)
        converted = conversion(unit, "EUR/MWh") or conversion(unit or "EUR", "EUR")
        if converted is None:
            raise InputError(f"{cells.label}: {shown(header)} is in {shown(unit)}; convert it to EUR/MWh")
        values = cells.frame[header].to_numpy(dtype=object)
        is_given = np.array([as_text(value).lower() not in _NO_PRICE for value in values])
        columns[header], factors[header] = (
            pd.Series(np.where(rows & is_given, values, ""), dtype=object),
            converted.factor,
        )
    read = Cells(pd.DataFrame(columns), cells.origin).read_headers({h: Column(h, "number", np.nan) for h in columns})
    return {header: scaled(read[header], factor) for header, factor in factors.items()}
