"""The length of each row's own period, where zones, orders and lines have different time resolutions."""

from itertools import pairwise

import numpy as np

from mcp_clearing.market.keys import first_rows, positions_in
from mcp_clearing.tables.problems import Problems, shown
from mcp_clearing.tables.schema import Columns, row_count

DAY_MINUTES = 24 * 60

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

    for name in ("flexible", "position_limits"):
        spans[name] = of_zone(name)
    block = first_rows(tables["blocks"]["id"])
    of_legs = spans["blocks"].copy()
    np.lcm.at(of_legs, block, of_zone("blocks"))
    defaults = {
        "steps": (of_zone("steps"), "its zone's"),
        "blocks": (of_legs[block], "its zones'"),
        "lines": (np.lcm(of_zone("lines", "from_zone"), of_zone("lines", "to_zone")), "its zones'"),
    }
    for name, (default, whose) in defaults.items():
        spans[name] = _stated(name, tables[name], default, whose, minutes, problems)
    _check_steps(tables["steps"], spans["steps"], defaults["steps"][0], minutes, problems)
    _check_nesting(tables["zones"], spans["zones"], minutes, problems)
    return spans


def _stated(table: str, rows: Columns, default: np.ndarray, whose: str, minutes: int, problems: Problems) -> np.ndarray:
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
    periods = stated or max(1, *(int(end.max(initial=0)) for end in ends.values()))
    for name, end in ends.items():
        _report_late(name, end, spans[name], periods, problems)
    if not problems.errors:
        for name in ("zones", "steps", "blocks", "lines", "borders"):
            _report_cut_short(name, spans[name], periods, problems)
    return periods


def _report_late(table: str, end: np.ndarray, span: np.ndarray, last: int, problems: Problems) -> None:
    def describe(i: int) -> str:
        coarse = f", which counts in the row's own length and ends with the case's period {end[i]}" * int(span[i] > 1)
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
