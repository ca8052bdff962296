"""What makes lines, branches and PTDFs consistent."""

import numpy as np

from mcp_clearing.market.keys import check_known, check_unique, first_rows, positions_in
from mcp_clearing.market.resolution import Spans
from mcp_clearing.market.schema import ALL_PERIODS
from mcp_clearing.tables.problems import Problems, listed, shown
from mcp_clearing.tables.schema import Columns, row_count


def check_network(tables: dict[str, Columns], spans: Spans, periods: int, network: str, problems: Problems) -> None:
    lines, branches = tables["lines"], tables["branches"]
    for table, consequence in (("lines", "no capacity"), ("branches", "no limit")):
        if row_count(tables[table]):
            _check_links(table, tables[table], problems)
            _doubt_missing_periods(table, tables[table], spans[table], periods, consequence, problems)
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


def _check_links(table: str, links: Columns, problems: Problems) -> None:
    low, high, start = links["min_flow"], links["max_flow"], links["from_zone"]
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


def _doubt_missing_periods(
    table: str, links: Columns, span: np.ndarray, periods: int, consequence: str, problems: Problems
) -> None:
    first = first_rows(links["id"])
    covered = np.bincount(first, np.where(links["period"] == ALL_PERIODS, periods, span))
    gapped = np.flatnonzero((covered > 0) & (covered < periods))
    if len(gapped):
        problems.doubt(table, f"{listed(links['id'][gapped])}: {consequence} in the periods without a row")


def _check_grid(branches: Columns, ptdf: Columns, network: str, problems: Problems) -> None:
    ids = branches["id"]
    no_start, no_end = branches["from_zone"] == "", branches["to_zone"] == ""
    problems.rows("branches", branches["reactance"] == 0, "reactance is 0; join the two zones instead")
    if network != "n-1" and (row_count(ptdf) or "ptdf" in problems.incomplete):
        problems.rows("branches", no_start != no_end, "give both from_zone and to_zone, or neither")
        if (no_start | np.isnan(branches["reactance"])).any():
            needs = "a phase_shift needs from_zone, to_zone and reactance on every branch"
            problems.rows("branches", branches["phase_shift"] != 0, needs)
        unloaded = dict.fromkeys(ids[positions_in(ptdf["branch"], ids) < 0])
        if unloaded:
            problems.doubt("branches", f"{listed(unloaded)}: no row in ptdf, so the flow is always 0")
        return
    reason = "network is n-1" if network == "n-1" else "there is no ptdf table"
    problems.rows(
        "branches",
        no_start | no_end | np.isnan(branches["reactance"]),
        lambda i: f"{shown(ids[i])} needs from_zone, to_zone and reactance, because {reason}",
    )
