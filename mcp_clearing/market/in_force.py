"""What holds in each period, for a table in which a row with a period overrides the row without one."""

import numpy as np
import pandas as pd

from mcp_clearing.market.schema import ALL_PERIODS
from mcp_clearing.tables.arrays import ArrayTable, positions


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
    """The row that holds, or -1, by element and the case's period. `element` is the one that each row is about."""
    rows, period = np.full(shape, -1), np.asarray(table["period"])
    all_day, own = np.flatnonzero(period == ALL_PERIODS), np.flatnonzero(period != ALL_PERIODS)
    rows[element[all_day]] = all_day[:, None]
    rows[element[own], period[own] - 1] = own
    return rows if span is None else np.take_along_axis(rows, np.arange(shape[1]) // span[:, None], axis=1)


def values_at(rows: np.ndarray, values: np.ndarray, missing: float) -> np.ndarray:
    return np.append(values, missing)[rows]
