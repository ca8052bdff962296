"""What makes the limits on net positions and line sets, and the long-term rights, consistent."""

import numpy as np

from mcp_clearing.market.coverage import groups
from mcp_clearing.market.keys import check_known, check_unique, positions_in
from mcp_clearing.tables.problems import Problems, listed, shown
from mcp_clearing.tables.schema import Columns, row_count


def check_limits(tables: dict[str, Columns], problems: Problems) -> None:
    """Needs the settled borders."""
    _check_positions(tables, problems)
    check_known("line_sets", "line", "lines", tables["lines"]["id"], tables, problems)
    check_unique("line_sets", tables["line_sets"], ("id", "line", "period"), problems)
    _check_order("line_sets", tables["line_sets"], "min_flow", "max_flow", problems)
    if row_count(tables["lta"]):
        _check_rights(tables, problems)


def _check_order(table: str, rows: Columns, lower: str, upper: str, problems: Problems) -> None:
    low, high = rows[lower], rows[upper]
    problems.rows(table, low > high, lambda i: f"{lower} {shown(low[i])} is above {upper} {shown(high[i])}")


def _check_positions(tables: dict[str, Columns], problems: Problems) -> None:
    zones, limits = tables["zones"], tables["position_limits"]
    low, high = -zones["max_import"], zones["max_export"]
    problems.rows(
        "zones",
        low > high,
        lambda i: (
            f"max_import {shown(-low[i])} and max_export {shown(high[i])} leave no net position; "
            "both are usually positive"
        ),
    )
    if (low > 0).any():
        forced = listed(map(shown, zones["zone"][low > 0]))
        problems.doubt("zones", f"zone {forced}: a negative max_import forces exports; a limit on imports is positive")
    zone = check_known("position_limits", "zone", "zones", zones["zone"], tables, problems)
    check_unique("position_limits", limits, ("zone", "period"), problems)
    _check_order("position_limits", limits, "min_position", "max_position", problems)
    low, high = np.append(low, -np.inf)[zone], np.append(high, np.inf)[zone]
    problems.rows(
        "position_limits",
        (limits["min_position"] > high) | (limits["max_position"] < low),
        lambda i: (
            f"these limits leave no net position within the zone's max_import and max_export, "
            f"{shown(low[i])} to {shown(high[i])}"
        ),
    )


def _check_rights(tables: dict[str, Columns], problems: Problems) -> None:
    rights, zones, sides = tables["lta"], tables["zones"]["zone"], ("from_zone", "to_zone")
    is_sound = not problems.errors
    start, end = (check_known("lta", side, "zones", zones, tables, problems) for side in sides)
    check_unique("lta", rights, (*sides, "period"), problems)
    known = (start >= 0) & (end >= 0)
    problems.rows("lta", known & (start == end), lambda i: f"from_zone and to_zone are both {shown(zones[start[i]])}")
    if is_sound:
        region = groups(len(zones), *(positions_in(zones, tables["borders"][side]) for side in sides))
        problems.rows(
            "lta",
            known & (region[start] != region[end]),
            lambda i: (
                f"{shown(zones[start[i]])} and {shown(zones[end[i]])} are not in one flow-based region; "
                "rights on any other border are part of its line's capacity"
            ),
        )
