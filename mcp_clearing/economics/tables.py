"""A result's long tables as arrays by name and period, and back."""

import numpy as np
import pandas as pd

from mcp_clearing.tables.schema import TEXT


def positions(names: pd.Index | pd.Series, wanted: pd.Index | pd.Series) -> np.ndarray:
    return pd.Index(names).get_indexer(pd.Index(wanted))


def as_array(table: pd.DataFrame, key: str, column: str, names: pd.Index | pd.Series, periods: int) -> np.ndarray:
    """A name or period without a row counts as 0."""
    values, row = np.zeros((len(names), periods)), positions(names, table[key])
    values[row[row >= 0], table["period"].to_numpy(dtype=int)[row >= 0] - 1] = table[column].to_numpy()[row >= 0]
    return values


def as_table(key: str, names: pd.Index | pd.Series | np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """Sorted by name, and without rounding noise."""
    periods, by_name = next(iter(columns.values())).shape[1], np.argsort(np.asarray(names))
    labels = pd.array(np.repeat(np.asarray(names)[by_name], periods), dtype=TEXT)
    values = {name: np.round(column[by_name], 9).ravel() + 0.0 for name, column in columns.items()}
    return pd.DataFrame({key: labels, "period": np.tile(np.arange(1, periods + 1), len(names)), **values})
