"""Periods: how long each row's own period is, which row holds in each period, and which periods have orders.

Zones, orders and lines may have different time resolutions. A row's span is the length of its period, counted in
periods of the case.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from mcp_clearing.market.schema import ALL_PERIODS, DAY_MINUTES, TABLES, order_tables_with
from mcp_clearing.market.tables.arrays import ArrayTable, Columns, positions, row_count
from mcp_clearing.market.tables.problems import Problems, first_rows, positions_in, shown

Spans = dict[str, np.ndarray]
"""By table, the length of each row's period in periods of the case."""


def resolve_spans(tables: dict[str, Columns], minutes: int, problems: Problems) -> Spans:
    """The spans of every table. A length that does not fit is reported, and replaced by the default."""
    spans = {name: np.ones(row_count(columns), dtype=np.int64) for name, columns in tables.items()}
    for name in ("zones", "borders"):
        spans[name] = _stated(name, tables[name], spans[name], "the case's", minutes, problems)
    by_zone = np.append(spans["zones"], 1)

    def of_zone(table: str, column: str = "zone") -> np.ndarray:
        if by_zone.max() == 1:
            return spans[table]
        return by_zone[positions_in(tables["zones"]["zone"], tables[table][column])]

    for name in (*order_tables_with("zone"), "position_limits"):
        spans[name] = of_zone(name)
    zone_of_steps = spans["steps"]
    spans["blocks"] = _common_span(tables["blocks"]["id"], spans["blocks"])
    spans["lines"] = np.lcm(of_zone("lines", "from_zone"), of_zone("lines", "to_zone"))
    for name in (*order_tables_with("period_minutes"), "lines"):
        whose = "its zones'" if name in ("blocks", "lines") else "its zone's"
        spans[name] = _stated(name, tables[name], spans[name], whose, minutes, problems)
    _check_steps(tables["steps"], spans["steps"], zone_of_steps, minutes, problems)
    _check_nesting(tables["zones"], spans["zones"], minutes, problems)
    return spans


def _common_span(ids: np.ndarray, span: np.ndarray) -> np.ndarray:
    """For each row, the shortest span that all rows of its id fit into. A joint block lies in several zones."""
    first = first_rows(ids)
    common = np.ones_like(span)
    np.lcm.at(common, first, span)
    return common[first]


def _stated(table: str, rows: Columns, default: np.ndarray, whose: str, minutes: int, problems: Problems) -> np.ndarray:
    """The spans that the rows state, which must be multiples of the default."""
    stated = rows["period_minutes"]
    if not stated.any():
        return default
    least = default * minutes
    misfit = stated % least != 0

    def describe(i: int) -> str:
        remedy = f"; set period_minutes = {stated[i]} in the case's settings" if stated[i] < minutes else ""
        return f"period_minutes is {stated[i]}, which is no multiple of {whose} {least[i]} minutes{remedy}"

    problems.rows(table, misfit, describe)
    uneven = ~misfit & (stated > minutes) & (DAY_MINUTES % np.maximum(stated, 1) != 0)
    problems.rows(table, uneven, lambda i: f"period_minutes is {stated[i]}, which does not divide a day")
    return np.where(misfit | uneven | (stated == 0), default, stated // minutes)


def _check_steps(steps: Columns, span: np.ndarray, of_zone: np.ndarray, minutes: int, problems: Problems) -> None:
    if span.max(initial=1) == 1:
        return
    problems.rows(
        "steps",
        (steps["order"] != "") & (span != of_zone),
        lambda i: (
            f"period_minutes is {span[i] * minutes}, but the steps of a complex order "
            f"have their zone's {of_zone[i] * minutes} minutes"
        ),
    )
    problems.rows(
        "steps",
        steps["pun"] & (span > 1),
        lambda i: f"a PUN step lasts the case's {minutes} minutes, but this one lasts {span[i] * minutes}",
    )


def _check_nesting(zones: Columns, span: np.ndarray, minutes: int, problems: Problems) -> None:
    """Half hours nest in hours, but not in periods of 45 minutes."""
    lengths = np.unique(span)
    for shorter, longer in pairwise(lengths):
        if longer % shorter:
            other = zones["zone"][span == shorter][0]
            message = f"the periods of {shown(other)}, of {shorter * minutes} minutes, do not nest in this zone's"
            problems.rows("zones", span == longer, message)


def count_periods(tables: dict[str, Columns], spans: Spans, stated: int | None, problems: Problems) -> int:
    """The number of the case's periods, in which every row's own period lies whole."""
    ends = {name: columns["period"] * spans[name] for name, columns in tables.items() if "period" in columns}
    periods = stated or max(int(end.max(initial=1)) for end in ends.values())
    for name, end in ends.items():
        _report_late(name, end, spans[name], periods, problems)
    if not problems.errors:
        for name, table in TABLES.items():
            if "period_minutes" in table.names:
                _report_cut_short(name, spans[name], periods, problems)
    return periods


def _report_late(table: str, end: np.ndarray, span: np.ndarray, last: int, problems: Problems) -> None:
    def describe(i: int) -> str:
        coarse = ""
        if span[i] > 1:
            coarse = f", which counts in the row's own length and ends with the case's period {end[i]}"
        return f"period is {end[i] // span[i]}{coarse}, but the case has periods = {last}"

    problems.rows(table, end > last, describe)


def _report_cut_short(table: str, span: np.ndarray, periods: int, problems: Problems) -> None:
    for length in np.unique(span[periods % span != 0]):
        problems.rows(
            table,
            np.arange(len(span)) == np.argmax(span == length),
            f"its period spans {length} of the case's, of which there are {periods}; "
            f"add the missing periods, or set periods to a multiple of {length}",
        )


def in_force(
    table: ArrayTable | pd.DataFrame,
    ids: np.ndarray | pd.Index,
    column: str,
    periods: int,
    missing: float,
    span: np.ndarray | None = None,
) -> np.ndarray:
    """A column by id and the case's period. A row's period is counted in its id's `span`."""
    rows = rows_in_force(table, positions(ids, table["id"]), (len(ids), periods), span)
    return values_at(rows, np.asarray(table[column]), missing)


def rows_in_force(
    table: ArrayTable | pd.DataFrame, element: np.ndarray, shape: tuple[int, int], span: np.ndarray | None = None
) -> np.ndarray:
    """The row that holds, or -1, by element and the case's period. `element` is the one that each row is about.

    A row with a period overrides the row without one.
    """
    rows = np.full(shape, -1)
    period = np.asarray(table["period"])
    all_day = np.flatnonzero(period == ALL_PERIODS)
    own = np.flatnonzero(period != ALL_PERIODS)
    rows[element[all_day]] = all_day[:, None]
    rows[element[own], period[own] - 1] = own
    if span is None:
        return rows
    own_period = np.arange(shape[1]) // span[:, None]
    return np.take_along_axis(rows, own_period, axis=1)


def values_at(rows: np.ndarray, values: np.ndarray, missing: float) -> np.ndarray:
    """The value of each row, and `missing` for the row -1."""
    return np.append(values, missing)[rows]


class Coverage:
    """Where a case has orders, and which zones its network joins.

    Zones are numbered as in the zones table. Arrays of two dimensions are by zone and period.
    """

    def __init__(self, tables: dict[str, Columns], spans: Spans, periods: int) -> None:
        self.zones = tables["zones"]["zone"]
        self.periods = periods
        self.spans = spans
        linked = np.concatenate([end_positions(self.zones, tables[name]).ravel() for name in ("lines", "borders")])
        self.is_linked = np.bincount(linked, minlength=len(self.zones)) > 0
        self.has_orders = np.zeros((len(self.zones), periods), dtype=bool)
        has_volume = self.has_orders.copy()
        in_set_periods = order_tables_with("zone", "period", "quantity")
        for name in in_set_periods:
            orders = tables[name]
            span = spans[name]
            zone = positions_in(self.zones, orders["zone"])
            first = (orders["period"] - 1) * span
            real = orders["quantity"] > 0
            for offset in range(span.max(initial=0)):
                period = first + np.minimum(offset, span - 1)
                self.has_orders[zone, period] = True
                has_volume[zone[real], period[real]] = True
        self.trades = np.asarray(self.has_orders.any(axis=1))
        # Any other order, such as a flexible one, may go to any period, but has no one to trade with in an empty one.
        for name in order_tables_with("zone"):
            if name not in in_set_periods:
                self.trades[positions_in(self.zones, tables[name]["zone"])] = True
        self.priced = has_volume if has_volume.all() else self._within_reach(has_volume, tables)
        """Whether a price rests on orders: the zone's own or, as at a hub, those of zones that it can trade with."""

    def _within_reach(self, has_volume: np.ndarray, tables: dict[str, Columns]) -> np.ndarray:
        lines = tables["lines"]
        line = first_rows(lines["id"])
        ends = end_positions(self.zones, lines)
        has_room = lines["min_flow"] < lines["max_flow"]
        is_general = lines["period"] == ALL_PERIODS
        region = groups(len(self.zones), *end_positions(self.zones, tables["borders"]))
        reached = has_volume.copy()
        for period in np.flatnonzero(~has_volume.all(axis=0)):
            own = lines["period"] == period // self.spans["lines"] + 1
            is_open = has_room & (own | (is_general & ~np.isin(line, line[own])))
            start, end = region[ends[:, is_open]]
            group = groups(region.max() + 1, start, end)[region]
            reached[:, period] = np.bincount(group, has_volume[:, period])[group] > 0
        return reached


def end_positions(zones: np.ndarray, links: Columns) -> np.ndarray:
    """Two rows: the position among the zones of each link's `from_zone`, and of its `to_zone`."""
    return np.array([positions_in(zones, links[end]) for end in ("from_zone", "to_zone")], dtype=np.int64)


def groups(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each of `count` points, the number of the group that the links from `start` to `end` put it in."""
    if not len(start):
        return np.arange(count)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(links.tocsr(), directed=False)[1]
