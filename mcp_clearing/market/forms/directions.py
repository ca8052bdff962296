"""Lines from capacities that are given as one row per direction."""

import numpy as np
import pandas as pd

from mcp_clearing.market.keys import check_unique, first_rows, is_empty
from mcp_clearing.market.schema import LINES_BY_DIRECTION, TABLES
from mcp_clearing.tables.columns import blank_column
from mcp_clearing.tables.headers import columns_named
from mcp_clearing.tables.problems import Problems, listed, shown
from mcp_clearing.tables.schema import Columns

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
    start, end, period = rows["from_zone"], rows["to_zone"], np.nan_to_num(rows["period"])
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

    there, back, first = rows_going(True), rows_going(False), line[kept]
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
    start, end = rows["from_zone"], rows["to_zone"]
    pair = first_rows(np.where(start < end, start, end), np.where(start < end, end, start))
    named, way = first_rows(pair, rows["id"]), first_rows(start, end)
    has_parallels = np.isin(pair, pair[named != named[way]])
    return np.where(has_parallels, named, pair)


def _common(name: str, there: np.ndarray, back: np.ndarray, problems: Problems) -> np.ndarray:
    problems.rows(
        "lines",
        ~is_empty(there) & ~is_empty(back) & (there != back),
        lambda i: f"{name} is {shown(there[i])} one way and {shown(back[i])} the other, but a line has one for both",
    )
    return np.where(is_empty(there), back, there)
