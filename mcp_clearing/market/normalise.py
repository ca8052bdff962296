"""Bring the given tables into the one form that the rest of the program reads, checking them on the way.

That form has typed columns with their defaults, numbered periods, power in MW, a row for each line and period, and
the zones and borders that were left to be inferred.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.market.network_checks import check_limits, check_network
from mcp_clearing.market.order_checks import check_orders
from mcp_clearing.market.period_forms import TimedPeriods
from mcp_clearing.market.periods import Spans, count_periods, end_positions, groups, resolve_spans
from mcp_clearing.market.schema import (
    LINES_BY_DIRECTION,
    MAX_PERIODS,
    MAX_ZONE_PERIODS,
    MAX_ZONES,
    ORDERS,
    TABLES,
    ZONE_COLUMNS,
    followers_in,
)
from mcp_clearing.market.settings import ASSUMED_MINUTES, SETTINGS_TABLE, Settings
from mcp_clearing.market.tables.arrays import Columns, Table, row_count
from mcp_clearing.market.tables.columns import blank_column, match_columns, read_matched
from mcp_clearing.market.tables.headers import columns_named, scaled
from mcp_clearing.market.tables.problems import (
    Problems,
    check_known,
    check_unique,
    first_rows,
    is_empty,
    listed,
    share_within_ids,
    shown,
)

_SHARED_WITHIN_IDS = {name: orders.shared for name, orders in ORDERS.items() if orders.shared} | {
    "lines": ("from_zone", "to_zone", "initial_flow", "period_minutes"),
    "line_sets": ("initial_flow",),
    "branches": ("from_zone", "to_zone", "reactance", "phase_shift"),
}
"""By table, the columns in which the rows of one id agree."""
_SAME_BOTH_WAYS = ("tariff", "period_minutes")


@dataclass(frozen=True)
class NormalisedCase:
    """What a `Case` is made of. It is valid only if no fault was reported."""

    tables: dict[str, Columns]
    spans: Spans
    periods: int
    settings: Settings
    """With the start, time zone and period length that timed periods tell."""
    inferred: set[str]
    """The names of the tables that were not given."""


def normalise(arguments: Mapping[str, object], settings: Settings, problems: Problems) -> NormalisedCase:
    given = _GivenTables(arguments, settings, problems)
    tables = given.tables
    settings = given.settings
    _share_values(tables, problems)
    inferred = {name for name in ("zones", "borders") if not row_count(tables[name])}
    if "zones" in inferred:
        tables["zones"] = _zones_named(tables, problems)
    else:
        _check_zone_names(tables, problems)
    problems.with_period_0 = {name for name, columns in tables.items() if np.any(columns.get("period") == 0)}
    for name, table in TABLES.items():
        fill_defaults(table, tables[name])
    _fill_price_limits(tables["zones"], settings, problems)
    minutes = settings.period_minutes or ASSUMED_MINUTES
    spans = resolve_spans(tables, minutes, problems)
    given.finish(tables, spans)
    periods = count_periods(tables, spans, settings.periods, problems)
    _check_size(row_count(tables["zones"]), periods, problems)
    check_orders(tables, spans, periods, minutes, problems)
    check_network(tables, spans, periods, settings.network, problems)
    tables["borders"] = _resolve_borders(tables, minutes, problems)
    spans["borders"] = np.maximum(tables["borders"]["period_minutes"] // minutes, 1)
    check_limits(tables, problems)
    return NormalisedCase(tables, spans, periods, settings, inferred)


def fill_defaults(table: Table, columns: Columns) -> None:
    """Give the empty numbers their defaults, and whole numbers their type."""
    for column in table.columns:
        values = columns[column.name]
        if column.kind == "whole":
            columns[column.name] = np.where(np.isnan(values), 0, values).astype(np.int64)
        elif column.kind == "number" and not column.required:
            values[np.isnan(values)] = column.default
    for _, follower, leader in followers_in(table.name):
        if follower in columns:
            columns[follower] = np.where(np.isnan(columns[follower]), columns[leader], columns[follower])


class _GivenTables:
    """The tables in the standard form, but for what depends on each row's period length, which `finish` does."""

    def __init__(self, given: Mapping[str, object], settings: Settings, problems: Problems) -> None:
        by_direction = _is_by_direction(given.get("lines"))
        schemas = TABLES | {"lines": LINES_BY_DIRECTION} if by_direction else TABLES
        matched = {name: match_columns(table, given.get(name), problems) for name, table in schemas.items()}
        self._periods = TimedPeriods(matched, settings, problems)
        self.settings = self._periods.settings
        self.tables = {name: read_matched(table, problems) for name, table in matched.items()}
        self._in_energy = {name: table.in_energy for name, table in matched.items()}
        self._periods.state_lengths(self.tables)
        if by_direction:
            self.tables["lines"], kept = _joined_directions(self.tables["lines"], problems)
            self._periods.keep_rows("lines", kept)
            self._in_energy["lines"] = ["min_flow", "max_flow"] if self._in_energy["lines"] else []

    def finish(self, tables: dict[str, Columns], spans: Spans) -> None:
        """Number timed periods in their own length, and turn MWh into MW."""
        self._periods.count_in_spans(tables, spans)
        for table, names in self._in_energy.items():
            rows = tables[table]
            for name in names:
                energy = rows[name]
                rows[name] = scaled(energy, 60 / (spans[table] * self._periods.minutes))
                for _, follower, leader in followers_in(table):
                    if leader == name:
                        rows[follower] = np.where(rows[follower] == energy, rows[name], rows[follower])


def _share_values(tables: dict[str, Columns], problems: Problems) -> None:
    """Give all rows of an id the values that one of them states."""
    limits = ("min_flow", "max_flow", "ramp_up", "ramp_down")
    share_within_ids("line_sets", tables["line_sets"], limits, problems, by_period=True)
    for name, shared in _SHARED_WITHIN_IDS.items():
        if "period_minutes" in shared:
            minutes = tables[name]["period_minutes"]
            minutes[minutes == 0] = np.nan  # A length of 0 states nothing.
        share_within_ids(name, tables[name], shared, problems)


def _zones_named(tables: dict[str, Columns], problems: Problems) -> Columns:
    """The zones that the other tables name."""
    spellings: dict[str, str] = {}
    zones: set[str] = set()
    for table, column in ZONE_COLUMNS:
        names = tables[table][column]
        distinct = [name for name in pd.unique(names) if name]
        zones.update(distinct)
        for name in distinct:
            spellings.setdefault(name.casefold(), name)
        variants = [name for name in distinct if spellings[name.casefold()] != name]
        if variants:
            _report_spellings(table, names, variants, spellings, problems)
    blank = {column.name: blank_column(column, len(zones)) for column in TABLES["zones"].columns}
    return blank | {"zone": np.array(sorted(zones), dtype=object)}


def _report_spellings(
    table: str, names: np.ndarray, variants: list[str], spellings: dict[str, str], problems: Problems
) -> None:
    problems.rows(
        table,
        pd.Index(names, dtype=object).isin(variants),
        lambda i: (
            f"zones {shown(names[i])} and {shown(spellings[names[i].casefold()])} differ only in letter "
            "case; spell them alike or, if they are two zones, list both in a zones table"
        ),
    )


def _check_zone_names(tables: dict[str, Columns], problems: Problems) -> None:
    check_unique("zones", tables["zones"], ("zone",), problems)
    for table, column in ZONE_COLUMNS:
        check_known(table, column, "zones", tables["zones"]["zone"], tables, problems)


def _fill_price_limits(zones: Columns, settings: Settings, problems: Problems) -> None:
    # With faulty settings the limits are unknown; NaN then passes every comparison with a price.
    if SETTINGS_TABLE not in problems.incomplete and problems.is_sound("zones"):
        zones["price_min"][np.isnan(zones["price_min"])] = settings.price_min
        zones["price_max"][np.isnan(zones["price_max"])] = settings.price_max
    low = zones["price_min"]
    high = zones["price_max"]
    crossed = low >= high
    problems.rows("zones", crossed, lambda i: f"price_min {low[i]:g} must be below price_max {high[i]:g}")
    low[crossed] = np.nan
    high[crossed] = np.nan


def _check_size(zones: int, periods: int, problems: Problems) -> None:
    if not zones and not problems.errors:
        problems.add("steps", "no rows, and no other table names a zone: there is no market to clear")
    if periods > MAX_PERIODS:
        problems.add("steps", f"the rows reach to the case's period {periods:,}, and the limit is {MAX_PERIODS:,}")
    if zones > MAX_ZONES:
        problems.add("zones", f"{zones:,} zones, and the limit is {MAX_ZONES:,}")
    elif zones * periods > MAX_ZONE_PERIODS:
        size = f"{zones:,} zones over {periods:,} periods"
        problems.add("zones", f"{size} make more than the limit of {MAX_ZONE_PERIODS:,} prices")


def _resolve_borders(tables: dict[str, Columns], minutes: int, problems: Problems) -> Columns:
    """The pairs of zones that may exchange power in the flow-based region.

    They are the borders as given, else the branches' ends, else all pairs of the zones in the PTDF table.
    """
    borders = tables["borders"]
    branches = tables["branches"]
    ptdf = tables["ptdf"]
    has_ends = branches["from_zone"] != ""
    if row_count(borders):
        start = borders["from_zone"]
        end = borders["to_zone"]
        problems.rows("borders", start == end, lambda i: f"from_zone and to_zone are both {shown(start[i])}")
        if row_count(branches) and not row_count(ptdf) and not problems.errors:
            _check_islands(tables, problems)
    elif has_ends.any():
        start = branches["from_zone"][has_ends]
        end = branches["to_zone"][has_ends]
    else:
        start, end = _all_pairs(np.sort(pd.unique(ptdf["zone"])), problems)
    cut_off = set(pd.unique(ptdf["zone"])) - set(start) - set(end)
    if cut_off:
        message = f"{listed(sorted(cut_off))}: on no border, so with no flow-based exchange; see the borders table"
        problems.add_warning("ptdf", message)
    if not len(start):
        return borders
    first = _first_of_pair(start, end)
    new = first == np.arange(len(first))
    stated = borders["period_minutes"] if row_count(borders) else np.zeros(len(start), dtype=np.int64)
    length = np.where(stated == 0, minutes, stated)
    problems.rows(
        "borders",
        length != length[first],
        lambda i: f"row {problems.row_number('borders', first[i])} gives this border another period_minutes",
    )
    return {"from_zone": start[new], "to_zone": end[new], "period_minutes": stated[new]}


def _first_of_pair(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each row, the first row that joins the same two zones, in either direction."""
    ascending = start < end
    return first_rows(np.where(ascending, start, end), np.where(ascending, end, start))


def _all_pairs(zones: np.ndarray, problems: Problems) -> tuple[np.ndarray, np.ndarray]:
    limit = TABLES["borders"].max_rows
    if len(zones) * (len(zones) - 1) // 2 > limit:
        problems.add("ptdf", f"all pairs of {len(zones):,} zones exceed {limit:,} borders; add a borders table")
        zones = zones[:0]
    start, end = np.triu_indices(len(zones), k=1)
    return zones[start], zones[end]


def _check_islands(tables: dict[str, Columns], problems: Problems) -> None:
    zones = tables["zones"]["zone"]
    borders = tables["borders"]
    island = groups(len(zones), *end_positions(zones, tables["branches"]))
    start, end = end_positions(zones, borders)
    problems.rows(
        "borders",
        island[start] != island[end],
        lambda i: (
            f"no branches connect {shown(borders['from_zone'][i])} with {shown(borders['to_zone'][i])}; "
            "use a line between separate grids"
        ),
    )


def _is_by_direction(lines: object) -> bool:
    """Whether the table has a capacity in place of the two flow limits."""
    if not isinstance(lines, pd.DataFrame):
        return False
    headers = [*lines.columns, *lines.index.names]
    has_limits = columns_named(headers, TABLES["lines"]) & {"min_flow", "max_flow"}
    return not has_limits and "capacity" in columns_named(headers, LINES_BY_DIRECTION)


def _joined_directions(rows: Columns, problems: Problems) -> tuple[Columns, np.ndarray]:
    """A row per line and period, in the direction of the line's first row, and the given row of each."""
    start = rows["from_zone"]
    end = rows["to_zone"]
    period = np.nan_to_num(rows["period"])
    line = _lines(rows)
    is_forward = start == start[line]
    check_unique("lines", rows | {"period": period.astype(int)}, ("from_zone", "to_zone", "id", "period"), problems)
    kept = np.flatnonzero(first_rows(line, period) == np.arange(len(line)))
    row_of = {key: row for row, key in enumerate(zip(line, is_forward, period, strict=True))}

    def rows_going(forward: bool) -> np.ndarray:
        found = []
        for row in kept:
            all_day = row_of.get((line[row], forward, 0), -1)
            found.append(row_of.get((line[row], forward, period[row]), all_day))
        return np.array(found, dtype=np.int64)

    def taken(name: str, source: np.ndarray, absent: float = np.nan) -> np.ndarray:
        return np.where(source >= 0, rows[name][source], absent)

    there = rows_going(True)
    back = rows_going(False)
    first = line[kept]
    lines = {column.name: blank_column(column, len(kept)) for column in TABLES["lines"].columns} | {
        "id": np.where(rows["id"][first] == "", start[first] + "-" + end[first], rows["id"][first]),
        "from_zone": start[first],
        "to_zone": end[first],
        "period": rows["period"][kept],
        "max_flow": taken("capacity", there, 0),
        "min_flow": 0 - taken("capacity", back, 0),
        "loss": taken("loss", there),
    }
    loss_back = np.nan_to_num(taken("loss", back))
    lines["loss_backward"] = np.where((back >= 0) & (loss_back != np.nan_to_num(lines["loss"])), loss_back, np.nan)
    # From here on, a fault is told of the first row of its line and period.
    problems.keep_rows("lines", kept)
    for name in _SAME_BOTH_WAYS:
        lines[name] = _common(name, taken(name, there), taken(name, back), problems)
    # A row for all periods is no gap where every period has its own the other way, but that is not known yet.
    has_period = period[kept] > 0
    is_all_day_line = ~np.isin(first, first[has_period])
    lacks = ((there < 0) | (back < 0)) & (has_period | is_all_day_line)
    if lacks.any():
        ends = np.where(there < 0, [start[first], end[first]], [end[first], start[first]])[:, lacks]
        missing = listed(dict.fromkeys(f"from {shown(one)} to {shown(other)}" for one, other in ends.T))
        problems.add_warning(
            "lines", f"a row is missing {missing}, so nothing can flow that way; add it, with 0 if meant"
        )
    return lines, kept


def _lines(rows: Columns) -> np.ndarray:
    """The first row of each row's line. Ids tell parallel lines apart, unless they just name the two directions."""
    start = rows["from_zone"]
    end = rows["to_zone"]
    pair = _first_of_pair(start, end)
    named = first_rows(pair, rows["id"])
    way = first_rows(start, end)
    has_parallels = np.isin(pair, pair[named != named[way]])
    return np.where(has_parallels, named, pair)


def _common(name: str, there: np.ndarray, back: np.ndarray, problems: Problems) -> np.ndarray:
    problems.rows(
        "lines",
        ~is_empty(there) & ~is_empty(back) & (there != back),
        lambda i: f"{name} is {shown(there[i])} one way and {shown(back[i])} the other, but a line has one for both",
    )
    return np.where(is_empty(there), back, there)
