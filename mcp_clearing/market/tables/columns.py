"""Match a table's header to its schema, and read its columns."""

from collections.abc import Collection
from dataclasses import dataclass, field
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from mcp_clearing.market.tables.arrays import MAX_COLUMNS, Column, Columns, Table
from mcp_clearing.market.tables.cells import CellReader, as_text, distinct_texts, is_flag, is_numeral
from mcp_clearing.market.tables.headers import (
    FALLBACK,
    OWN_NAME,
    Conversion,
    Naming,
    columns_named,
    conversion,
    meant_name,
    misnamed,
    naming,
    plain_name,
    scaled,
    split_header,
)
from mcp_clearing.market.tables.problems import Problems, closest, listed, shown

_EMPTY_CELLS = {"text": "", "choice": "", "flag": False, "whole": np.nan, "number": np.nan}
_EXACT = OWN_NAME - 1
"""The rank of a header that is the column's name but for case and spacing."""


@dataclass
class Matched:
    """A table's cells as they were given, with the known columns under their proper names."""

    table: Table
    cells: Columns = field(default_factory=dict)
    further: Columns = field(default_factory=dict)
    conversions: dict[str, Conversion] = field(default_factory=dict)
    renamed: set[str] = field(default_factory=set)
    """The columns that a synonym names."""
    zone: str | None = None
    """The time zone that the header or the type of the periods states."""

    @property
    def in_energy(self) -> list[str]:
        """The columns that are read as MWh, and that the caller has to turn into MW."""
        return [name for name, conversion in self.conversions.items() if conversion.is_energy]

    def further_named(self, words: Collection[str]) -> str | None:
        return next((header for header in self.further if split_header(header)[0] in words), None)


def read_columns(table: Table, frame: object, problems: Problems) -> Columns:
    """Every column of the schema, typed, with empty cells still empty. Steps keep their further columns."""
    return read_matched(match_columns(table, frame, problems), problems)


def read_matched(matched: Matched, problems: Problems) -> Columns:
    table = matched.table
    cells = dict(matched.cells)
    further = _carried(table, cells, matched.further, problems) if cells else {}
    length = len(next(iter(cells.values()), ()))
    for column in table.columns:
        if column.is_addition and column.name in cells and _holds_something_else(column, cells[column.name]):
            kind = "true or false" if column.kind == "flag" else "numbers"
            advice = f"is ignored, as it does not hold {kind}; correct it or, if it means something else, rename it"
            problems.add_warning(table.name, f"the column {column.name!r} {advice}")
            del cells[column.name]
    numeric = [c.name for c in table.columns if c.kind in ("number", "whole") and c.name in cells]
    reader = CellReader(table.name, cells | further, numeric, problems)
    columns = {c.name: reader.read(c) if c.name in cells else blank_column(c, length) for c in table.columns}
    columns |= {name: scaled(columns[name], c.factor) for name, c in matched.conversions.items() if c.factor != 1}
    return columns | {name: reader.read(Column(name, "text", "")) for name in further}


def _holds_something_else(column: Column, cells: np.ndarray) -> bool:
    """Whether a column has only words that are not ours, as in a case written before it had a meaning."""
    if column.kind == "text" or cells.dtype != object:
        return False
    texts = set(distinct_texts(cells)[1]) - {""}
    return bool(texts) and not any(is_flag(text) if column.kind == "flag" else is_numeral(text) for text in texts)


def blank_column(column: Column, length: int) -> np.ndarray:
    empty = _EMPTY_CELLS[column.kind]
    cells = np.empty(length, dtype=object if isinstance(empty, str) else type(empty))
    cells.fill(empty)
    return cells


def match_columns(table: Table, frame: object, problems: Problems) -> Matched:
    matched = Matched(table)
    if frame is None:
        return matched
    if fault := _unfit(table, frame):
        problems.add(table.name, fault)
        problems.incomplete.add(table.name)
        return matched
    assert isinstance(frame, pd.DataFrame)
    if frame.index.names != [None]:
        frame = _with_index_as_columns(frame, table)
    chosen = _chosen(table, frame, problems)
    for place, (header, series) in enumerate(frame.items()):
        named = chosen.get(place)
        found = matched.cells if named else matched.further
        key = named.column.name if named else as_text(header)
        if key and key in found:
            problems.add(table.name, f"the column {shown(key)} appears twice")
        found[key] = _cells(series)
        if named:
            matched.conversions[key] = named.conversion
            if named.rank != OWN_NAME:
                matched.renamed.add(key)
            _warn_of_rate(table, as_text(header), named.column, problems)
            if key == "period":
                matched.zone = named.zone or _zone_name(series)
    _check_absent(matched, frame, problems)
    return matched


def _warn_of_rate(table: Table, header: str, column: Column, problems: Problems) -> None:
    """Format 1 takes `(MW)` after any name, so on a rate per minute it cannot be an error."""
    stated = split_header(header)[1]
    if column.unit == "MW per minute" and stated and not conversion(stated, column.unit):
        reading = f"is read in {column.unit}; if it is per period, divide its numbers by the period's minutes"
        problems.add_warning(table.name, f"the column {shown(header)} {reading}")


def _cells(series: pd.Series) -> np.ndarray:
    if series.dtype.kind == "M":  # As text at once, which spares making an object of each time.
        codes, times = pd.factorize(series)
        return np.array([*map(str, times), ""], dtype=object)[codes]
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf"
    return series.to_numpy() if plain else np.asarray(series.array, dtype=object)


def _zone_name(series: pd.Series) -> str | None:
    name = str(series.dtype.tz) if isinstance(series.dtype, pd.DatetimeTZDtype) else ""
    return name if name and name in available_timezones() else None


def _chosen(table: Table, frame: pd.DataFrame, problems: Problems) -> dict[int, Naming]:
    """By place in the header, the best name that each column has there."""
    headers = list(frame.columns)
    namings = [naming(header, table) for header in headers]
    named = {place: found for place, found in enumerate(namings) if found}
    chosen: dict[int, Naming] = {}
    for column in sorted(table.columns, key=lambda column: not column.required):
        ranks = {
            place: _EXACT if plain_name(headers[place]) == column.name else found.rank
            for place, found in named.items()
            if found.column is column
        }
        if not ranks:
            continue
        rank = min(ranks.values())
        if rank == FALLBACK and not column.required and not _needs_more_keys(table, frame, chosen):
            continue
        best = [place for place in ranks if ranks[place] == rank]
        if len(best) > 1 and rank != _EXACT:
            both = " and ".join(shown(as_text(headers[place])) for place in best)
            problems.add(table.name, f"the columns {both} may each be {column.name!r}; give that name to the one meant")
            problems.incomplete.add(table.name)
            problems.unusable.add(table.name)
            del best[1:]
        chosen |= {place: named[place] for place in best}
    return chosen


def _needs_more_keys(table: Table, frame: pd.DataFrame, chosen: dict[int, Naming]) -> bool:
    """Where rows do not repeat, a case of format 1 clears without a column such as `time`, and keeps its meaning."""
    places = [place for place, found in chosen.items() if found.column.kind == "text"]
    keys = {place: distinct_texts(_cells(frame.iloc[:, place]))[0] for place in places}
    return table.is_addition or bool(pd.DataFrame(keys).duplicated().any())


def _check_absent(matched: Matched, frame: pd.DataFrame, problems: Problems) -> None:
    table = matched.table
    # A typo for an added column is only warned of, since cases of format 1 must keep clearing.
    absent = {c.name: c for c in table.columns if c.name not in matched.cells and not c.is_addition}
    unusable = False
    for header in list(matched.further):
        meant = meant_name(plain_name(header), absent) or _required_named(split_header(header)[0], absent, table)
        if meant:
            problems.add(table.name, misnamed(header, absent[meant]))
            problems.incomplete.add(table.name)
            unusable |= absent.pop(meant).required
            del matched.further[header]
    missing = [name for name, column in absent.items() if column.required]
    if missing and (len(frame) or len(frame.columns)):
        found_names = listed(shown(as_text(header)) for header in frame.columns)
        problems.add(table.name, f"no column {', '.join(map(repr, missing))}; the header has {found_names}")
        unusable = True
    if unusable:
        problems.incomplete.add(table.name)
        problems.unusable.add(table.name)


def _required_named(word: str, absent: dict[str, Column], table: Table) -> str | None:
    found = naming(word, table)
    return found.column.name if found and found.column.required and found.column.name in absent else None


def _carried(table: Table, known: Columns, unknown: Columns, problems: Problems) -> Columns:
    """Warn of columns that play no part. Those of the steps are kept, as the result lists the steps again."""
    # A result's own `accepted` would clash with the next result's.
    keeps = table.name == "steps"
    kept = {name: cells for name, cells in unknown.items() if keeps and plain_name(name) not in ("", "accepted")}
    for name in unknown:
        fate = "is copied to the result, but plays no part in the clearing" if name in kept else "is ignored"
        what = f"the unknown column {shown(name)}" if name else "a column without a name"
        problems.add_warning(table.name, f"{what} {fate}{_hint(name, table, known)}")
    return kept


def _hint(header: str, table: Table, known: Columns) -> str:
    found = naming(header, table)
    near = found.column.name if found else closest(plain_name(header), table.names)
    if not near:
        return ""
    return f" ({near!r} is the one in use)" if near in known else f"; did you mean {near!r}?"


def _with_index_as_columns(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """An index named like a column, as `set_index("id")` leaves it, is that column."""
    wanted = set(table.names) - columns_named(frame.columns, table)
    levels = [level for level, name in enumerate(frame.index.names) if columns_named([name], table) & wanted]
    return frame.reset_index(level=levels, allow_duplicates=True) if levels else frame


def _unfit(table: Table, frame: object) -> str | None:
    if not isinstance(frame, pd.DataFrame):
        return f"expected a pandas DataFrame, not {type(frame).__name__}"
    if len(frame) > table.max_rows:
        return f"{len(frame):,} rows, and the limit is {table.max_rows:,}"
    if len(frame.columns) > MAX_COLUMNS:
        return f"{len(frame.columns):,} columns, and the limit is {MAX_COLUMNS}"
    return None
