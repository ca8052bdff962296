"""The pairs of zones that may exchange power in the flow-based region."""

import numpy as np
import pandas as pd

from mcp_clearing.market.keys import first_rows, positions_in
from mcp_clearing.market.schema import TABLES
from mcp_clearing.tables.problems import Problems, listed, shown
from mcp_clearing.tables.schema import Columns, row_count


def settle_borders(tables: dict[str, Columns], minutes: int, problems: Problems) -> Columns:
    """The borders as given, else the branches' ends, else all pairs of the zones in the PTDF table."""
    borders, branches, ptdf = tables["borders"], tables["branches"], tables["ptdf"]
    has_ends = branches["from_zone"] != ""
    if row_count(borders):
        start, end = borders["from_zone"], borders["to_zone"]
        problems.rows("borders", start == end, lambda i: f"from_zone and to_zone are both {shown(start[i])}")
        if row_count(branches) and not row_count(ptdf) and not problems.errors:
            _check_islands(tables, problems)
    elif has_ends.any():
        start, end = branches["from_zone"][has_ends], branches["to_zone"][has_ends]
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

    zones, borders = tables["zones"]["zone"], tables["borders"]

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
