"""What holds in each period, for a table in which a row with a period overrides the row without one."""

import numpy as np
import pandas as pd

from mcp_clearing.market.schema import ALL_PERIODS


def in_force(
    table: pd.DataFrame, ids: pd.Index, column: str, periods: int, missing: float, span: np.ndarray | None = None
) -> np.ndarray:
    """A column by id and the case's period. A row's period is counted in its id's `span`."""
    values = np.full((len(ids), periods), missing)
    element, period = ids.get_indexer(pd.Index(table["id"])), table["period"].to_numpy()
    given, all_day = table[column].to_numpy(), period == ALL_PERIODS
    values[element[all_day]] = given[all_day, None]
    values[element[~all_day], period[~all_day] - 1] = given[~all_day]
    return values if span is None else np.take_along_axis(values, np.arange(periods) // span[:, None], axis=1)
