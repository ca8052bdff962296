"""Bring the given tables into the one form that the rest of the program reads, checking them on the way."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.market.borders import settle_borders
from mcp_clearing.market.forms.reading import GivenTables
from mcp_clearing.market.keys import check_known, check_unique, share_within_ids
from mcp_clearing.market.resolution import Spans, count_periods, resolve_spans
from mcp_clearing.market.rules.families import check_families
from mcp_clearing.market.rules.limits import check_limits
from mcp_clearing.market.rules.network import check_network
from mcp_clearing.market.rules.orders import check_orders
from mcp_clearing.market.schema import FOLLOWERS, MAX_PERIODS, MAX_ZONE_PERIODS, MAX_ZONES, TABLES, ZONE_COLUMNS
from mcp_clearing.market.settings import ASSUMED_MINUTES, SETTINGS_TABLE, Settings
from mcp_clearing.tables.columns import blank_column
from mcp_clearing.tables.problems import Problems, shown
from mcp_clearing.tables.schema import Columns, Table, row_count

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
    tables, settings = given.tables, given.settings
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
    low, high = zones["price_min"], zones["price_max"]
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
