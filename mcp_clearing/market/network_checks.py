"""What makes the network consistent: lines, branches, PTDFs, line sets, position limits and long-term rights."""

import numpy as np

from mcp_clearing.market.periods import Spans, end_positions, groups
from mcp_clearing.market.schema import ALL_PERIODS
from mcp_clearing.market.tables.arrays import Columns, row_count
from mcp_clearing.market.tables.problems import (
    Problems,
    check_known,
    check_unique,
    first_rows,
    listed,
    positions_in,
    shown,
)


def check_network(tables: dict[str, Columns], spans: Spans, periods: int, network: str, problems: Problems) -> None:
    lines = tables["lines"]
    branches = tables["branches"]
    for table, consequence in (("lines", "no capacity"), ("branches", "no limit")):
        if row_count(tables[table]):
            _check_links(table, tables[table], problems)
            _warn_of_missing_periods(table, tables[table], spans[table], periods, consequence, problems)
    for loss in ("loss", "loss_backward"):
        problems.rows("lines", lines[loss] == 1, f"{loss} is 1; it is a fraction, and must be below 1")
    problems.rows(
        "branches",
        positions_in(lines["id"], branches["id"]) >= 0,
        lambda i: f"duplicate id {shown(branches['id'][i])}: lines has it too",
    )
    check_known("ptdf", "branch", "branches", branches["id"], tables, problems)
    check_unique("ptdf", tables["ptdf"], ("branch", "zone", "period"), problems)
    _check_grid(branches, tables["ptdf"], network, problems)


def check_limits(tables: dict[str, Columns], problems: Problems) -> None:
    """Check position limits, line sets and long-term rights. The borders must have been resolved."""
    _check_positions(tables, problems)
    check_known("line_sets", "line", "lines", tables["lines"]["id"], tables, problems)
    check_unique("line_sets", tables["line_sets"], ("id", "line", "period"), problems)
    _check_bounds("line_sets", tables["line_sets"], "min_flow", "max_flow", problems)
    if row_count(tables["lta"]):
        _check_rights(tables, problems)


def _check_links(table: str, links: Columns, problems: Problems) -> None:
    low = links["min_flow"]
    high = links["max_flow"]
    start = links["from_zone"]
    check_unique(table, links, ("id", "period"), problems)
    problems.rows(
        table,
        low > high,
        lambda i: (
            f"min_flow {shown(low[i])} is above max_flow {shown(high[i])}; "
            "capacity towards from_zone is a negative min_flow"
        ),
    )
    problems.rows(
        table,
        (start == links["to_zone"]) & (start != ""),
        lambda i: f"from_zone and to_zone are both {shown(start[i])}",
    )


def _warn_of_missing_periods(
    table: str, links: Columns, span: np.ndarray, periods: int, consequence: str, problems: Problems
) -> None:
    first = first_rows(links["id"])
    covered = np.bincount(first, np.where(links["period"] == ALL_PERIODS, periods, span))
    gapped = np.flatnonzero((covered > 0) & (covered < periods))
    if len(gapped):
        problems.add_warning(table, f"{listed(links['id'][gapped])}: {consequence} in the periods without a row")


def _check_grid(branches: Columns, ptdf: Columns, network: str, problems: Problems) -> None:
    ids = branches["id"]
    no_start = branches["from_zone"] == ""
    no_end = branches["to_zone"] == ""
    problems.rows("branches", branches["reactance"] == 0, "reactance is 0; join the two zones instead")
    if network != "n-1" and (row_count(ptdf) or "ptdf" in problems.incomplete):
        problems.rows("branches", no_start != no_end, "give both from_zone and to_zone, or neither")
        if (no_start | np.isnan(branches["reactance"])).any():
            needs = "a phase_shift needs from_zone, to_zone and reactance on every branch"
            problems.rows("branches", branches["phase_shift"] != 0, needs)
        unloaded = dict.fromkeys(ids[positions_in(ptdf["branch"], ids) < 0])
        if unloaded:
            problems.add_warning("branches", f"{listed(unloaded)}: no row in ptdf, so the flow is always 0")
        return
    reason = "network is n-1" if network == "n-1" else "there is no ptdf table"
    problems.rows(
        "branches",
        no_start | no_end | np.isnan(branches["reactance"]),
        lambda i: f"{shown(ids[i])} needs from_zone, to_zone and reactance, because {reason}",
    )


def _check_bounds(table: str, rows: Columns, lower: str, upper: str, problems: Problems) -> None:
    low = rows[lower]
    high = rows[upper]
    problems.rows(table, low > high, lambda i: f"{lower} {shown(low[i])} is above {upper} {shown(high[i])}")


def _check_positions(tables: dict[str, Columns], problems: Problems) -> None:
    zones = tables["zones"]
    limits = tables["position_limits"]
    low = -zones["max_import"]
    high = zones["max_export"]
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
        problems.add_warning(
            "zones", f"zone {forced}: a negative max_import forces exports; a limit on imports is positive"
        )
    zone = check_known("position_limits", "zone", "zones", zones["zone"], tables, problems)
    check_unique("position_limits", limits, ("zone", "period"), problems)
    _check_bounds("position_limits", limits, "min_position", "max_position", problems)
    low = np.append(low, -np.inf)[zone]
    high = np.append(high, np.inf)[zone]
    problems.rows(
        "position_limits",
        (limits["min_position"] > high) | (limits["max_position"] < low),
        lambda i: (
            f"these limits leave no net position within the zone's max_import and max_export, "
            f"{shown(low[i])} to {shown(high[i])}"
        ),
    )


def _check_rights(tables: dict[str, Columns], problems: Problems) -> None:
    rights = tables["lta"]
    zones = tables["zones"]["zone"]
    is_sound = not problems.errors
    start = check_known("lta", "from_zone", "zones", zones, tables, problems)
    end = check_known("lta", "to_zone", "zones", zones, tables, problems)
    check_unique("lta", rights, ("from_zone", "to_zone", "period"), problems)
    known = (start >= 0) & (end >= 0)
    problems.rows("lta", known & (start == end), lambda i: f"from_zone and to_zone are both {shown(zones[start[i]])}")
    if is_sound:
        region = groups(len(zones), *end_positions(zones, tables["borders"]))
        problems.rows(
            "lta",
            known & (region[start] != region[end]),
            lambda i: (
                f"{shown(zones[start[i]])} and {shown(zones[end[i]])} are not in one flow-based region; "
                "rights on any other border are part of its line's capacity"
            ),
        )
