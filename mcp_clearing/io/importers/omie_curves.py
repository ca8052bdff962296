"""OMIE's semicolon-separated files: the aggregate curves, the capacities, and the small tables of French figures.

The curves list what was offered (O) and what the market matched (C), which are never added. The delivery day decides
how many periods there are and how long they last.
"""

import datetime
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.csv_files import split_table
from mcp_clearing.io.formats.text import read_text
from mcp_clearing.io.importers.sources import agreed_date, hours_in, parse_date
from mcp_clearing.market.tables.arrays import Column, Columns, Table
from mcp_clearing.market.tables.cells import as_text
from mcp_clearing.market.tables.columns import read_columns
from mcp_clearing.market.tables.problems import Origin, Problems, check_unique, counted, listed, shown, warn

FIRST_QUARTER_HOUR_DAY = datetime.date(2025, 10, 1)
_LONGEST_DAY_HOURS = 25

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

_FIRST_DAY_IN_EUR_PER_MWH = date(2010, 6, 1)
_CURVES = {
    "pais": Column("country", "choice", choices=("mi", "es", "pt")),
    "tipooferta": Column("side", "choice", choices=("c", "v")),
    "(energia|potencia).*": Column("quantity", "number", low=0),
    "precio.*": Column("price", "number"),
    "ofertada.*": Column("curve", "choice", choices=("o", "c")),
    "unidad": Column("unit", "text", ""),
    "tipologia.*": Column("type", "text", ""),
}
_SIMPLE = ("", "S")
_EXCLUSIVE = "C04"
_TYPE_NAMES = {"C01": "blocks", "C02": "scalable orders", _EXCLUSIVE: "exclusive blocks"}
_MARKET = ["zone", "period"]
_STEP = [*_MARKET, "side", "price", "quantity"]


@dataclass(frozen=True)
class Day:
    """A delivery day, with the number of its periods and their length."""

    date: datetime.date | None
    periods: int
    minutes: int

    @classmethod
    def of(cls, date: datetime.date) -> "Day":
        minutes = 15 if date >= FIRST_QUARTER_HOUR_DAY else 60
        return cls(date, hours_in(date) * 60 // minutes, minutes)

    @property
    def most_periods(self) -> int:
        """Standing offers carry rows for the longest day of the year, whatever the date."""
        return _LONGEST_DAY_HOURS * 60 // self.minutes

    def check_periods(self, periods: np.ndarray | pd.Series, label: str, last: int | None = None) -> None:
        if periods.max() > (last or self.periods):
            raise InputError(f"{label}: has period {periods.max():.0f}, which does not fit {self}")

    def __str__(self) -> str:
        return f"{self.date or 'the day'} ({self.periods} periods of {self.minutes} minutes)"


@dataclass(frozen=True)
class Capacities:
    """The least and the most that Spain can export over each border, in MW."""

    label: str
    table: pd.DataFrame

    def of(self, border: int, name: str, periods: np.ndarray) -> pd.DataFrame:
        """The columns `low` and `high`, by period."""
        rows = self.table[self.table["border"] == border].set_index("period")
        missing = np.setdiff1d(periods, rows.index)
        if len(missing):
            raise InputError(f"{self.label}: no capacity with {name} (border {border}) in period {listed(missing)}")
        return rows.loc[periods, ["low", "high"]]


@dataclass(frozen=True)
class AggregateCurves:
    steps: pd.DataFrame
    day: Day
    pooled: np.ndarray
    """The periods whose rows name no country. Their steps stand in ES."""
    matched_exports: pd.Series | None
    """With the withdrawn orders dropped: what ES's matched curves leave for PT, in the other periods."""


def read_curves(path: Path, *, drop_withdrawn: bool) -> AggregateCurves:
    columns, delivery, _ = _read_rows(path, "curve", _CURVES)
    day = Day.of(delivery)
    day.check_periods(columns["period"], str(path))
    in_cents = delivery < _FIRST_DAY_IN_EUR_PER_MWH
    rows = pd.DataFrame(
        {
            "zone": pd.Series(columns["country"], dtype=object).str.upper(),
            "period": columns["period"].astype(int),
            "side": np.where(columns["side"] == "v", "supply", "demand"),
            "price": np.round(columns["price"] * 10, 9) if in_cents else columns["price"],
            "quantity": columns["quantity"],
            "unit": columns["unit"],
            "type": pd.Series(columns["type"], dtype=object).str.upper(),
        }
    )
    offered = _without_doubles(rows[columns["curve"] == "o"])
    matched = _without_doubles(rows[columns["curve"] == "c"])
    if offered.empty:
        raise InputError(f"{path}: no offered (O) rows; the matched (C) ones are the market's result, not bids")
    steps = _as_matched(offered, matched, path) if drop_withdrawn else _as_offered(offered, path)
    pooled = steps["period"][steps["zone"] == "MI"].unique()
    steps = steps[_STEP].assign(zone=steps["zone"].replace("MI", "ES")).reset_index(drop=True)
    exports = _exports(matched[matched["zone"] == "ES"]) if drop_withdrawn else None
    return AggregateCurves(steps, day, pooled, exports)


def read_capacities(path: Path) -> tuple[Capacities, date]:
    """The capacities alone. The columns on their use are the market's result."""
    columns, day, problems = _read_rows(path, "capacity", _CAPACITIES)
    low = columns["import_capacity"]
    high = columns["export_capacity"]
    check_unique(str(path), columns, ("date", "border", "period"), problems)
    problems.rows(str(path), low > high, "the import capacity is above the export capacity; imports are negative")
    problems.raise_or_warn()
    periods = columns["period"].astype(int)
    borders = columns["border"].astype(int)
    table = pd.DataFrame({"period": periods, "border": borders, "low": low, "high": high})
    return Capacities(str(path), table), day


def read_series(path: Path, name: str, day: Day, periods: np.ndarray) -> pd.Series:
    """The column `name` of a table with a row per period, for the given periods."""
    problems = Problems()
    label = str(path)
    table = Table(label, 1_000, (_PERIOD, Column(name, "number")))
    raw = split_table(read_text(path), table, Origin(label, remedy=_REMEDY), problems)
    problems.origins[label] = raw.origin
    columns = read_columns(table, raw.frame, problems)
    check_unique(label, columns, ("period",), problems)
    problems.raise_or_warn()
    series = pd.Series(columns[name], index=columns["period"].astype(int)).sort_index()
    per_hour = 60 // day.minutes
    if per_hour > 1 and list(series.index) == list(range(1, day.periods // per_hour + 1)):
        series = pd.Series(series.to_numpy().repeat(per_hour), index=np.arange(1, day.periods + 1))
    missing = np.setdiff1d(periods, series.index)
    if len(missing):
        raise InputError(f"{path}: no {name} for period {listed(missing)} of {day}")
    day.check_periods(series.index.to_numpy(), label)
    return series.loc[periods]


def day_from_bids(
    dates: Mapping[str, datetime.date | None], last_submitted: datetime.date | None, periods: np.ndarray, label: str
) -> Day:
    """The day that the files name, else the day after the last bid came in, else what the bids fill."""
    if date := agreed_date(dates):
        day = Day.of(date)
        day.check_periods(periods, label, day.most_periods)
        return day
    guess = Day.of(last_submitted + datetime.timedelta(days=1)) if last_submitted else None
    if guess is None or periods.max() > guess.most_periods:
        bids = np.bincount(periods)
        is_filled = bids >= np.median(bids[bids > 0]) / 10
        last = int(np.flatnonzero(is_filled)[-1])
        guess = Day(None, last, 15 if last > _LONGEST_DAY_HOURS else 60)
    warn(f"{label}: no date in the file's name, as in DET_20250621.1; taking it to be {guess}")
    return guess


def _read_rows(path: Path, kind: str, wanted: dict[str, Column]) -> tuple[Columns, date, Problems]:
    """The period and the `wanted` columns of a file, and its day."""
    problems = Problems()
    label = str(path)
    wanted = _WHEN | wanted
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
    problems.raise_or_warn()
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
    if "Fecha Emisi" not in text[:200]:
        return False
    last_line = text.rstrip("\n` ").rpartition("\n")[2]
    return bool(last_line.strip(';,|\t "'))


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


def _without_doubles(rows: pd.DataFrame) -> pd.DataFrame:
    """Where a period has both, the pooled curve is the sum of the two countries' and would count twice."""
    pooled = rows["zone"] == "MI"
    return rows[~(pooled & rows["period"].isin(rows["period"][~pooled]))]


def _signed(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Negated for demand. Of prices so signed, the lower is the first to be matched."""
    return values.where(rows["side"] == "supply", -values)


def _as_offered(offered: pd.DataFrame, path: Path) -> pd.DataFrame:
    warn(
        f"{path}: the offered curves include complex orders and blocks that the market withdrew, so prices can be "
        "tens of EUR/MWh too low; import the bids (--cab and --det), or use --drop-withdrawn, which reads the "
        "market's result"
    )
    exclusive = offered[offered["type"] == _EXCLUSIVE]
    best_first = exclusive.loc[_signed(exclusive, exclusive["price"]).sort_values(kind="stable").index]
    alternatives = best_first[best_first.duplicated([*_MARKET, "side", "unit"])]
    if len(alternatives):
        warn(
            f"{path}: every alternative of an exclusive group (C04) is listed, so only the best-priced one of each "
            f"unit and period is kept, and {counted(len(alternatives), 'row')} left out"
        )
    kept = offered.drop(index=alternatives.index)
    types = kept["type"][~kept["type"].isin(_SIMPLE)].value_counts().sort_index()
    if len(types):
        kinds = (
            f"{counted(count, 'row')} of {_TYPE_NAMES.get(str(code), 'type')} {code}" for code, count in types.items()
        )
        warn(f"{path}: the file lacks their conditions, so these clear as plain steps: {listed(kinds)}")
    return kept


def _as_matched(offered: pd.DataFrame, matched: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The matched rows, and the simple offers that the market's price did not reach.

    An offer that the price did reach, and that was not matched, must have been withdrawn.
    """
    markets = pd.MultiIndex.from_frame(offered[_MARKET])
    prices = _market_prices(offered, matched).reindex(markets).set_axis(offered.index)
    missing = offered["period"][prices.isna()].unique()
    if len(missing):
        raise InputError(f"{path}: period {listed(missing)} lacks the matched (C) curves that show what was withdrawn")
    warn(f"{path}: this case uses the market's result, so its prices say nothing of how well a clearing predicts")
    distance = _signed(offered, offered["price"] - prices)
    simple = offered["type"].isin(_SIMPLE)
    keys = [*_MARKET, "side", "price"]
    at_price = offered[distance == 0].groupby(keys)["quantity"].sum()
    matched_at_price = matched.groupby(keys)["quantity"].sum().reindex(at_price.index, fill_value=0)
    rest = (at_price - matched_at_price).round(6)
    steps = pd.concat([matched, rest.reset_index(), offered[simple & (distance > 0)]])
    return steps[steps["quantity"] > 0].sort_values([*_MARKET, "side"], kind="stable")


def _market_prices(offered: pd.DataFrame, matched: pd.DataFrame) -> pd.Series:
    """The price of the offer that was cut where the matched curves end, or else the middle between their ends."""
    merit = _signed(matched, matched["price"])
    curve = [matched[name] for name in (*_MARKET, "side")]
    last = matched[merit == merit.groupby(curve).transform("max")]
    is_cut = ~pd.MultiIndex.from_frame(last[_STEP]).isin(pd.MultiIndex.from_frame(offered[_STEP]))
    is_offered = pd.MultiIndex.from_frame(last[_STEP[:-1]]).isin(pd.MultiIndex.from_frame(offered[_STEP[:-1]]))
    ends = last.drop_duplicates([*_MARKET, "side"]).groupby(_MARKET)["price"]
    cut = last[is_cut & is_offered].drop_duplicates([*_MARKET, "side"]).groupby(_MARKET)["price"].mean()
    return cut.combine_first(ends.mean()).where(ends.size() == 2)


def _exports(matched: pd.DataFrame) -> pd.Series:
    return _signed(matched, matched["quantity"]).groupby(matched["period"]).sum().round(6)
