"""Bring the given tables into the one form that the rest of the program reads, checking them on the way."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.market.network_checks import check_limits, check_network
from mcp_clearing.market.order_checks import check_families, check_orders
from mcp_clearing.market.period_forms import TimedPeriods
from mcp_clearing.market.periods import Spans, count_periods, resolve_spans
from mcp_clearing.market.schema import (
    FOLLOWERS,
    LINES_BY_DIRECTION,
    MAX_PERIODS,
    MAX_ZONE_PERIODS,
    MAX_ZONES,
    TABLES,
    ZONE_COLUMNS,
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
    positions_in,
    share_within_ids,
    shown,
)

# The pairs of zones that may exchange power in the flow-based region.


def settle_borders(tables: dict[str, Columns], minutes: int, problems: Problems) -> Columns:
    """The borders as given, else the branches' ends, else all pairs of the zones in the PTDF table."""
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
        problems.doubt("ptdf", message)
    if not len(start):
        return borders
    ascending = start < end
    first = first_rows(np.where(ascending, start, end), np.where(ascending, end, start))
    new = first == np.arange(len(first))
    stated = borders["period_minutes"] if row_count(borders) else np.zeros(len(start), dtype=np.int64)
    length = np.where(stated == 0, minutes, stated)
    problems.rows(
        "borders",
        length != length[first],
        lambda i: f"row {problems.row_number('borders', first[i])} gives this border another period_minutes",
    )
    return {"from_zone": start[new], "to_zone": end[new], "period_minutes": stated[new]}


def _all_pairs(zones: np.ndarray, problems: Problems) -> tuple[np.ndarray, np.ndarray]:
    limit = TABLES["borders"].max_rows
    if len(zones) * (len(zones) - 1) // 2 > limit:
        problems.add("ptdf", f"all pairs of {len(zones):,} zones exceed {limit:,} borders; add a borders table")
        zones = zones[:0]
    start, end = np.triu_indices(len(zones), k=1)
    return zones[start], zones[end]


def _check_islands(tables: dict[str, Columns], problems: Problems) -> None:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    zones = tables["zones"]["zone"]
    borders = tables["borders"]

    def ends(table: str) -> tuple[np.ndarray, np.ndarray]:
        return positions_in(zones, tables[table]["from_zone"]), positions_in(zones, tables[table]["to_zone"])

    grid = coo_array((np.ones(row_count(tables["branches"])), ends("branches")), shape=(len(zones), len(zones)))
    island = connected_components(grid.tocsr(), directed=False)[1]
    start, end = ends("borders")
    problems.rows(
        "borders",
        island[start] != island[end],
        lambda i: (
            f"no branches connect {shown(borders['from_zone'][i])} with {shown(borders['to_zone'][i])}; "
            "use a line between separate grids"
        ),
    )


# Lines from capacities that are given as one row per direction.

_COMMON = ("tariff", "period_minutes")


def is_by_direction(lines: object) -> bool:
    """Whether the table has a capacity in place of the two flow limits."""
    if not isinstance(lines, pd.DataFrame):
        return False
    headers = [*lines.columns, *lines.index.names]
    has_limits = columns_named(headers, TABLES["lines"]) & {"min_flow", "max_flow"}
    return not has_limits and "capacity" in columns_named(headers, LINES_BY_DIRECTION)


def joined_directions(rows: Columns, problems: Problems) -> tuple[Columns, np.ndarray]:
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
        found = [row_of.get((line[k], forward, period[k]), row_of.get((line[k], forward, 0), -1)) for k in kept]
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
    for name in _COMMON:
        lines[name] = _common(name, taken(name, there), taken(name, back), problems)
    # A row for all periods is no gap where every period has its own the other way, but that is not known yet.
    lacks = ((there < 0) | (back < 0)) & ((period[kept] > 0) | ~np.isin(first, first[period[kept] > 0]))
    if lacks.any():
        ends = np.where(there < 0, [start[first], end[first]], [end[first], start[first]])[:, lacks]
        missing = listed(dict.fromkeys(f"from {shown(one)} to {shown(other)}" for one, other in ends.T))
        problems.doubt("lines", f"a row is missing {missing}, so nothing can flow that way; add it, with 0 if meant")
    return lines, kept


def _lines(rows: Columns) -> np.ndarray:
    """The first row of each row's line. Ids tell parallel lines apart, unless they just name the two directions."""
    start = rows["from_zone"]
    end = rows["to_zone"]
    pair = first_rows(np.where(start < end, start, end), np.where(start < end, end, start))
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


# Read the given tables, in whichever form, as typed columns.


class GivenTables:
    """The tables in the standard form, but for what depends on each row's period length, which `finish` does."""

    def __init__(self, given: Mapping[str, object], settings: Settings, problems: Problems) -> None:
        by_direction = is_by_direction(given.get("lines"))
        schemas = TABLES | {"lines": LINES_BY_DIRECTION} if by_direction else TABLES
        matched = {name: match_columns(table, given.get(name), problems) for name, table in schemas.items()}
        self._periods = TimedPeriods(matched, settings, problems)
        self.settings = self._periods.settings
        self.tables = {name: read_matched(table, problems) for name, table in matched.items()}
        self._in_energy = {name: table.in_energy for name, table in matched.items()}
        self._periods.state_lengths(self.tables)
        if by_direction:
            self.tables["lines"], kept = joined_directions(self.tables["lines"], problems)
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
                for _, follower, _ in (entry for entry in FOLLOWERS if entry[::2] == (table, name)):
                    rows[follower] = np.where(rows[follower] == energy, rows[name], rows[follower])


_SHARED_WITHIN_IDS = {
    "blocks": ("side", "price", "min_ratio", "parent", "exclusive_group", "period_minutes", "loop", "merit", "owner"),
    "flexible": ("zone", "side", "price", "min_ratio", "owner"),
    "lines": ("from_zone", "to_zone", "initial_flow", "period_minutes"),
    "line_sets": ("initial_flow",),
    "branches": ("from_zone", "to_zone", "reactance", "phase_shift"),
}


@dataclass(frozen=True)
class Market:
    tables: dict[str, Columns]
    spans: Spans
    periods: int
    settings: Settings
    """With the start, time zone and period length that timed periods tell."""
    inferred: set[str]
    """The names of the tables that were not given."""


def normalise(arguments: Mapping[str, object], settings: Settings, problems: Problems) -> Market:
    given = GivenTables(arguments, settings, problems)
    tables = given.tables
    settings = given.settings
    for name in ("blocks", "lines"):
        tables[name]["period_minutes"][tables[name]["period_minutes"] == 0] = np.nan
    limits = ("min_flow", "max_flow", "ramp_up", "ramp_down")
    share_within_ids("line_sets", tables["line_sets"], limits, problems, by_period=True)
    for name, shared in _SHARED_WITHIN_IDS.items():
        share_within_ids(name, tables[name], shared, problems)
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
    check_families(tables, problems)
    check_network(tables, spans, periods, settings.network, problems)
    tables["borders"] = settle_borders(tables, minutes, problems)
    spans["borders"] = np.maximum(tables["borders"]["period_minutes"] // minutes, 1)
    check_limits(tables, problems)
    return Market(tables, spans, periods, settings, inferred)


def fill_defaults(table: Table, columns: Columns) -> None:
    """Give the empty numbers their defaults, and whole numbers their type."""
    for column in table.columns:
        values = columns[column.name]
        if column.kind == "whole":
            columns[column.name] = np.where(np.isnan(values), 0, values).astype(np.int64)
        elif column.kind == "number" and not column.required:
            values[np.isnan(values)] = column.default
    for name, follower, leader in FOLLOWERS:
        if name == table.name and follower in columns:
            columns[follower] = np.where(np.isnan(columns[follower]), columns[leader], columns[follower])


def _zones_named(tables: dict[str, Columns], problems: Problems) -> Columns:
    """The zones that the other tables name."""
    spellings: dict[str, str] = {}
    zones: set[str] = set()
    for table, column in ZONE_COLUMNS:
        names = tables[table][column]
        distinct = [name for name in pd.unique(names) if name]
        zones.update(distinct)
        variants = [name for name in distinct if spellings.setdefault(name.casefold(), name) != name]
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
    low[crossed] = high[crossed] = np.nan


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
