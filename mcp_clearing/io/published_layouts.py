"""Read a table of published prices, from a file or a DataFrame, as one price a row.

The table may be long or wide, ENTSO-E's export or OMIE's `marginalpdbc`. Its headers tell what each column means, and
its names of zones are matched to the case's.
"""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.grid import check_no_totals, read_parquet
from mcp_clearing.io.importers.sources import Cells, Row, SourceSheet, header_key, read_sheets
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.tables.arrays import Column, Table
from mcp_clearing.market.tables.cells import as_text, is_numeral
from mcp_clearing.market.tables.headers import conversion, scaled, split_header
from mcp_clearing.market.tables.problems import Origin, closest, counted, listed, shown
from mcp_clearing.market.tables.times import parse_label, parse_stamp


def _words(column: str, more: str) -> re.Pattern[str]:
    """The headers that a case's own tables take for this column, and more."""
    known = next(each for each in TABLES["steps"].columns if each.name == column)
    return re.compile("|".join([*map(header_key, (column, *known.synonyms)), more]))


PriceSource = pd.DataFrame | pd.Series | str | os.PathLike[str]

_WHEN = _words(
    "period",
    r"(delivery|market|trading)?(date|day|time|datetime|timestamp|start|starttime|hour|period|quarter)(utc|cet|local)?"
    r"|mtu|fecha|datum|data|hora|ora|periodo|stunde|heure|unnamed0|",
)
_ZONE = _words("zone", "area|areaname|mapcode|country|node")
_PRICE = _words("price", "(dayahead|da|spot|published|clearing|marginal|market)price|mcp|precio|prezzo|preis|prix")
_ABOUT_PRICE = re.compile(r"^(?:bzn|ba|mba)\||(?<![a-z])(?:day.?ahead|prices?)(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"wh|€|eur|gbp|usd|chf|pln|nok|sek|dkk", re.IGNORECASE)
# ENTSO-E's names, and those of the exchanges' own files.
_SAME_ZONE = (
    ("delu", "de"),
    ("itnorth", "nord"),
    ("itcentrenorth", "cnor"),
    ("itcentresouth", "csud"),
    ("itsouth", "sud"),
    ("itcalabria", "cala"),
    ("itsicily", "sici"),
    ("itsardinia", "sard"),
    ("spain", "es"),
    ("portugal", "pt"),
)
_OTHER_NAME = dict(_SAME_ZONE) | {short: long for long, short in _SAME_ZONE}

_NO_PRICE = ("", "-", "n/e", "n/a", "na", "nan", "null", "#n/a")
_LATER_AUCTION = re.compile(r"(?:sequence )*[2-9]")
_BESIDE_PRICES = re.compile(r"currency|sequence|periodminutes|(delivery)?end(time)?")
_ANY_TABLE = Table("prices", 20_000_000, ())


@dataclass(frozen=True)
class PriceRows:
    when: Cells
    """The columns that tell each price's period or time."""
    zone: np.ndarray
    """As the case names it."""
    price: np.ndarray


def cells_of(source: PriceSource) -> Cells:
    """The table as it stands in its source. Of a workbook's sheets, one called `prices` goes first."""
    if isinstance(source, pd.Series):
        source = source.to_frame("price" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return _frame_cells(source, "the prices")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the prices are a {type(source).__name__}; give a path or a DataFrame, or a list of them")
    path = Path(source)
    if path.suffix.lower() == ".parquet":
        return _frame_cells(read_parquet(path, _ANY_TABLE, Origin(str(path))).frame, str(path))
    sheets = read_sheets(path)
    if marginal := next(filter(_is_marginalpdbc, sheets), None):
        return _marginalpdbc(marginal)
    headers = [(sheet, _header(sheet)) for sheet in sheets]
    headed = [(sheet, header) for sheet, header in headers if header]
    headed = [(sheet, header) for sheet, header in headed if sheet.label.lower().endswith(" prices")] or headed
    if not headed:
        raise InputError(f"{path}: no header with a period or a time; expected columns such as zone, period, price")
    if len(headed) > 1:
        raise InputError(f"{listed(sheet.label for sheet, _ in headed)}: name the one with the prices 'prices'")
    sheet, header = headed[0]
    cells = sheet.table(header, keep=lambda row: not as_text(row[0]).startswith("```"))
    check_no_totals(cells)  # type: ignore[arg-type]
    return cells


def price_rows(cells: Cells, zones: list[str], renamed: Mapping[str, str], notes: list[str]) -> PriceRows:
    """The prices of the case's zones. What is left out goes to `notes`."""
    headers = list(cells.frame.columns)
    if twice := [header for header in headers if headers.count(header) > 1]:
        raise InputError(f"{cells.label}: the column {shown(twice[0])} appears twice")
    cells = _day_ahead_rows(_with_periods_down(cells), notes)
    headers = list(cells.frame.columns)
    when = [header for header in headers if _WHEN.fullmatch(name_of(header)) and header not in zones]
    if not when:
        raise InputError(
            f"{cells.label}: no column for the period or time; the header has {listed(map(shown, headers))}"
        )
    names = _zone_names(cells, [header for header in headers if header not in when], zones, renamed)
    meant = {name: _case_zone(name, zones, renamed) for each in names.values() for name in pd.unique(each)}
    if unknown := [name for name, zone in meant.items() if zone is None]:
        hint = _rename_hint(unknown, zones)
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
    zone = np.concatenate([names[header][places] for header, places in rows.items()])
    price = np.concatenate([prices[header][places] for header, places in rows.items()])
    return PriceRows(_taken(cells, cells.frame[when + lengths], taken), zone, price)


def name_of(header: str) -> str:
    """A header's letters and digits, without its unit or time zone."""
    return header_key(split_header(header)[0])


def _unit_of(header: str) -> str:
    remark = split_header(header)[1]
    return remark if _UNIT.search(remark) else ""


def _zone_in(header: str) -> str:
    """`BZN|ES`, `price_ES` and `ES [EUR/MWh]` all name ES."""
    unit = _unit_of(header)
    bare = header[: header.rindex(unit)] if unit else header
    return _ABOUT_PRICE.sub("", bare).strip(" _-/()[]")


def _case_zone(name: str, zones: Iterable[str], renamed: Mapping[str, str]) -> str | None:
    """The zone of the case that a published name stands for, if any."""
    zones = list(zones)
    for spelling in (name, _zone_in(name)):
        meant = renamed.get(spelling, spelling)
        if meant in zones:
            return meant
    key = header_key(_zone_in(name))
    for wanted in (key, _OTHER_NAME.get(key)):
        alike = [zone for zone in zones if header_key(zone) == wanted]
        if wanted and len(alike) == 1:
            return alike[0]
    return None


def _rename_hint(unknown: list[str], zones: list[str]) -> str:
    for name in unknown:
        if zone := closest(name, zones, cutoff=0.5):
            return f"; if {name} is {zone}, use --rename {name}={zone}"
    return ""


def _taken(cells: Cells, frame: pd.DataFrame, positions: np.ndarray) -> Cells:
    """These rows of the frame, which may repeat, under their numbers in the source."""
    numbers = positions + 1 if cells.origin.rows is None else cells.origin.rows[positions]
    return Cells(frame.iloc[positions].reset_index(drop=True), replace(cells.origin, rows=numbers))


def _with_periods_down(cells: Cells) -> Cells:
    """A table with a row for each zone and a column for each period becomes a long one."""
    frame = cells.frame
    periods = [header for header in frame.columns if header.isdecimal() or parse_label(header)]
    if not periods or not any(_ZONE.fullmatch(name_of(header)) for header in frame.columns):
        return cells
    long = _taken(cells, frame.drop(columns=periods), np.repeat(np.arange(len(frame)), len(periods)))
    added = long.frame.assign(period=periods * len(frame), price=frame[periods].to_numpy(dtype=object).ravel())
    return Cells(added, long.origin)


def _day_ahead_rows(cells: Cells, notes: list[str]) -> Cells:
    """ENTSO-E lists a zone's local auction, such as EXAA's, as a second sequence."""
    currency = cells.header("currency")
    currencies = cells.frame[currency].unique() if currency else []
    if others := [text for text in map(as_text, currencies) if text.lower() not in ("eur", "€", *_NO_PRICE)]:
        raise InputError(f"{cells.label}: the prices are in {listed(others)}; convert them to EUR/MWh")
    sequence = cells.header("sequence")
    if not sequence:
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
    frame = cells.frame
    every = listed(map(shown, cells.frame.columns))
    by_zone = [h for h in headers if _ZONE.fullmatch(name_of(h))]
    priced = [h for h in headers if _PRICE.fullmatch(name_of(h)) and not _case_zone(h, zones, renamed)]
    by_zone = _at_most_one(by_zone, "zone", cells.label)
    priced = _at_most_one(priced, "price", cells.label)
    if by_zone and priced:
        return {priced[0]: cells.read_headers({by_zone[0]: Column("zone", "text")})["zone"]}
    if priced:
        return {priced[0]: np.full(len(frame), _only_zone(cells, zones, renamed), dtype=object)}
    wide = [header for header in headers if not _BESIDE_PRICES.fullmatch(name_of(header))]
    if by_zone or not wide:
        raise InputError(f"{cells.label}: no column for the price; the header has {every}")
    return {header: np.full(len(frame), header, dtype=object) for header in wide}


def _at_most_one(headers: list[str], what: str, label: str) -> list[str]:
    """Of several headers that could mean `what`, the one that says just that."""
    if len(headers) > 1:
        headers = [header for header in headers if name_of(header) == what] or headers
    if len(headers) > 1:
        raise InputError(f"{label}: {listed(map(shown, headers))} could each be the {what}; keep one")
    return headers


def _only_zone(cells: Cells, zones: list[str], renamed: Mapping[str, str]) -> str:
    """ENTSO-E's older export names its zone in the header of an empty column."""
    if named := [header for header in cells.frame.columns if header.upper().startswith("BZN|")]:
        return _zone_in(named[0])
    stem = Path(cells.label).stem
    if _case_zone(stem, zones, renamed):
        return stem
    if len(zones) > 1:
        advice = f"add a column zone, or name the file or the price column after one of {listed(zones)}"
        raise InputError(f"{cells.label}: nothing says which zone these prices are of; {advice}")
    return zones[0]


def _numbers(cells: Cells, wanted: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """In EUR/MWh. They are NaN in the rows that are not wanted, and where no price was published."""
    columns = {}
    factors = {}
    for header, rows in wanted.items():
        if not rows.any():
            continue
        unit = _unit_of(header)
        converted = conversion(unit, "EUR/MWh") or conversion(unit or "EUR", "EUR")
        if converted is None:
            raise InputError(f"{cells.label}: {shown(header)} is in {shown(unit)}; convert it to EUR/MWh")
        values = cells.frame[header].to_numpy(dtype=object)
        is_given = np.array([as_text(value).lower() not in _NO_PRICE for value in values])
        columns[header] = pd.Series(np.where(rows & is_given, values, ""), dtype=object)
        factors[header] = converted.factor
    read = Cells(pd.DataFrame(columns), cells.origin).read_headers({h: Column(h, "number", np.nan) for h in columns})
    return {header: scaled(read[header], factor) for header, factor in factors.items()}


def _frame_cells(frame: pd.DataFrame, label: str) -> Cells:
    if frame.empty:
        raise InputError(f"{label}: no rows")
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(as_text, name)) if isinstance(name, tuple) else as_text(name) for name in frame.columns]
    return Cells(frame.set_axis(names, axis=1), replace(Origin(label), remedy="give it as a number"))


def _header(sheet: SourceSheet) -> Row | None:
    """The row above the data that names most of the columns. pandas leaves the header of its index empty."""
    best = 0
    found = None
    for number, cells in sheet.head:
        texts = [as_text(cell) for cell in cells]
        names = [name_of(text) for text in texts if text]
        named = sum(any(map(pattern.fullmatch, names)) for pattern in (_WHEN, _ZONE, _PRICE))
        if not named and any(is_numeral(text) or parse_stamp(text) or parse_label(text) for text in texts):
            if found:
                break
            if len(texts) > 1 and is_numeral(texts[-1]) and any(_names_when(row) for _, row in sheet.head):
                raise InputError(f"{sheet.label}, row {number}: this looks like data, but stands above the header")
        weight = 2 * named if texts[0] else 2 * named + 1
        if len(texts) > 1 and weight > best:
            best = weight
            found = (number, cells)
    return found


def _names_when(cells: list[object]) -> bool:
    return any(_WHEN.fullmatch(name_of(text)) for text in map(as_text, cells) if text)


def _filled(cells: list[object]) -> list[str]:
    texts = [as_text(cell) for cell in cells]
    used = [place for place, text in enumerate(texts) if text]
    return texts[used[0] : used[-1] + 1] if used else []


def _is_marginalpdbc(sheet: SourceSheet) -> bool:
    titles = (_filled(cells) for _, cells in sheet.head)
    return any(len(title) == 1 and header_key(title[0]) in ("marginalpdbc", "marginalpdbcpt") for title in titles)


def _marginalpdbc(sheet: SourceSheet) -> Cells:
    """OMIE's rows are year, month, day, period, and the prices of Portugal and then Spain."""
    numbers = []
    rows = []
    for number, cells in sheet.rows():
        texts = _filled(cells)
        if len(texts) <= 1 and not any(map(is_numeral, texts)):  # The title, or the closing star.
            continue
        if len(texts) != 6:
            expected = "year, month, day, period, PT and ES"
            raise InputError(f"{sheet.label}, row {number}: {len(texts)} cells, but marginalpdbc has {expected}")
        numbers.append(number)
        rows.append(["-".join(texts[:3]), *texts[3:]])
    if not rows:
        raise InputError(f"{sheet.label}: no prices")
    return sheet.cells(
        pd.DataFrame(rows, columns=["date (CET)", "period", "PT", "ES"], dtype=object), np.array(numbers)
    )
