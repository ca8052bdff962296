"""A result's long tables as arrays by name and period, and back."""

import numpy as np
import pandas as pd

from mcp_clearing.tables.arrays import positions
from mcp_clearing.tables.schema import Columns, to_frame


def as_array(table: pd.DataFrame, key: str, column: str, names: np.ndarray, periods: int) -> np.ndarray:
    """A name or period without a row counts as 0."""
    values = np.zeros((len(names), periods))
    if len(names):
        row = positions(names, table[key])
        values[row[row >= 0], table["period"].to_numpy(dtype=int)[row >= 0] - 1] = table[column].to_numpy()[row >= 0]
    return values


def as_columns(key: str, names: np.ndarray, decimals: int = 9, /, **columns: np.ndarray) -> Columns:
    """Sorted by name, and without rounding noise."""
    periods, by_name = next(iter(columns.values())).shape[1], np.argsort(names)
    values = {name: np.round(column[by_name], decimals).ravel() + 0.0 for name, column in columns.items()}
    return {key: np.repeat(names[by_name], periods), "period": np.tile(np.arange(1, periods + 1), len(names)), **values}


def as_table(key: str, names: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return to_frame(as_columns(key, names, **columns))
