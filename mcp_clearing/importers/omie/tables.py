"""OMIE's semicolon-separated files, curves and capacities, and the small tables of French figures."""

import re
import unicodedata
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.days import parse_date
from mcp_clearing.importers.omie.calendar import Day
from mcp_clearing.market.keys import check_unique
from mcp_clearing.tables.cells import as_text
from mcp_clearing.tables.columns import read_columns
from mcp_clearing.tables.formats.delimited import split_table
from mcp_clearing.tables.formats.text import read_text
from mcp_clearing.tables.problems import Origin, Problems, listed, shown, warn
from mcp_clearing.tables.schema import Column, Columns, Table

_MAX_ROWS = 5_000_000
_QUARTER_HOUR = re.compile(r"H([0-9]{1,2})Q([1-4])", re.IGNORECASE)
_PERIOD = Column("period", "whole", low=1, high=100)

# Each column that we read, under a pattern for its header in lower case without accents or spaces.
_WHEN = {"hora|periodo": _PERIOD, "fecha": Column("date", "text")}
_CAPACITIES = {
    "frontera": Column("border", "whole"),
    "capacidad(de)?importacion.*": Column("import_capacity", "number"),
    "capacidad(de)?exportacion.*": Column("export_capacity", "number"),
}
_HEADER_WORDS = Table("", _MAX_ROWS, (Column("fecha", "text"), Column("hora", "text"), Column("periodo", "text", "")))
_REMEDY = "write it with a decimal part, such as 1000.0"


@dataclass(frozen=True)
class Capacities:
    """The least and the most that Spain can export over each border, in MW."""

    label: str
    table: pd.DataFrame

    def of(self, border: int, name: str, periods: np.ndarray) -> pd.DataFrame:
        """The columns `low` and `high`, by period."""
        rows = self.table[self.table["border"] == border].set_index("period")
        if len(missing := np.setdiff1d(periods, rows.index)):
            raise InputError(f"{self.label}: no capacity with {name} (border {border}) in period {listed(missing)}")
        return rows.loc[periods, ["low", "high"]]


def read_capacities(path: Path) -> tuple[Capacities, date]:
    """The capacities alone. The columns on their use are the market's result."""
    columns, day, problems = read_rows(path, "capacity", _CAPACITIES)
    low, high = columns["import_capacity"], columns["export_capacity"]
    check_unique(str(path), columns, ("date", "border", "period"), problems)
    problems.rows(str(path), low > high, "the import capacity is above the export capacity; imports are negative")
    problems.settle()
    table = pd.DataFrame(
        {name: columns[name].astype(int) for name in ("period", "border")} | {"low": low, "high": high}
    )
    return Capacities(str(path), table), day


def read_rows(path: Path, kind: str, wanted: dict[str, Column]) -> tuple[Columns, date, Problems]:
    """The period and the `wanted` columns of a file, and its day."""
    problems, label, wanted = Problems(), str(path), _WHEN | wanted
    text = read_text(path, guess_quietly=True)
    raw = split_table(text, _HEADER_WORDS, Origin(label, remedy=_REMEDY), problems)
    problems.origins[label] = replace(raw.origin, usual_decimal=raw.origin.usual_decimal or ",")
    headers = [re.sub("[^a-z]", "", unicodedata.normalize("NFKD", name.lower())) for name in raw.frame.columns]
    cells = {}
    for pattern, column in wanted.items():
        place = next((place for place, header in enumerate(headers) if re.fullmatch(pattern, header)), None)
        if place is None and not column.required:
            continue
        if place is None:
            found = listed(map(shown, raw.frame.columns)) or "nothing"
            raise InputError(f"{path}: not an OMIE {kind} file, as it has no {column.name} column; it has {found}")
        cells[column.name] = raw.frame.iloc[:, place]
    written = cells["period"].unique()
    cells["period"] = cells["period"].map({name: _period_number(name) for name in written})
    columns = read_columns(Table(label, _MAX_ROWS, tuple(wanted.values())), pd.DataFrame(cells), problems)
    dates = {text: parse_date(text) for text in pd.unique(columns["date"])}
    undated = pd.Index(columns["date"]).isin([text for text, day in dates.items() if day is None])
    problems.rows(label, undated, lambda i: f"{shown(columns['date'][i])} is not a date like 21/06/2025")
    is_open = _lacks_closing_line(text)
    if is_open and problems.errors and not text.endswith("\n"):
        problems.add(label, "ends within a row; the file is cut short")
    problems.settle()
    days = sorted(set(filter(None, dates.values())))
    if len(days) != 1:
        raise InputError(f"{path}: expected the rows of one day, but found {listed(days) or 'none'}")
    if Day.of(days[0]).minutes == 60 and any(_QUARTER_HOUR.fullmatch(as_text(name)) for name in written):
        raise InputError(f"{path}: has quarter hours, which does not fit {Day.of(days[0])}")
    if is_open:
        _check_end(columns["period"], Day.of(days[0]), label)
    return columns, days[0], problems


def _lacks_closing_line(text: str) -> bool:
    """OMIE's files open with a title and close with a line of empty cells, which a spreadsheet may drop."""
    return "Fecha Emisi" in text[:200] and bool(text.rstrip("\n` ").rpartition("\n")[2].strip(';,|\t "'))


def _check_end(periods: np.ndarray, day: Day, label: str) -> None:
    """Whether a file without its closing line has lost more than that. OMIE also serves single hours."""
    rows = np.unique(periods, return_counts=True)[1]
    ending = f"{label}: ends in period {periods[-1]:.0f} of {day}, without OMIE's closing line of semicolons"
    if len(rows) > 1 and (rows[-1] < 0.75 * rows[:-1].min() or 2 < len(rows) < day.periods):
        raise InputError(f"{ending}; the file is cut short")
    if len(rows) < day.periods:
        warn(f"{ending}; is the file cut short?")


def _period_number(text: str) -> str:
    """H2Q1, the first quarter of the second hour, is period 5."""
    match = _QUARTER_HOUR.fullmatch(as_text(text))
    return str(4 * (int(match[1]) - 1) + int(match[2])) if match else text


def read_series(path: Path, name: str, day: Day, periods: np.ndarray) -> pd.Series:
    """The column `name` of a table with a row per period, for the given periods."""
    problems, label = Problems(), str(path)
    table = Table(label, 1_000, (_PERIOD, Column(name, "number")))
    raw = split_table(read_text(path), table, Origin(label, remedy=_REMEDY), problems)
    problems.origins[label] = raw.origin
    columns = read_columns(table, raw.frame, problems)
    check_unique(label, columns, ("period",), problems)
    problems.settle()
    series = pd.Series(columns[name], index=columns["period"].astype(int)).sort_index()
    per_hour = 60 // day.minutes
    if per_hour > 1 and list(series.index) == list(range(1, day.periods // per_hour + 1)):
        series = pd.Series(series.to_numpy().repeat(per_hour), index=np.arange(1, day.periods + 1))
    if len(missing := np.setdiff1d(periods, series.index)):
        raise InputError(f"{path}: no {name} for period {listed(missing)} of {day}")
    day.check_periods(series.index.to_numpy(), label)
    return series.loc[periods]
