"""What a table and its columns may hold."""

from dataclasses import dataclass
from math import inf
from typing import Any, Literal

import numpy as np
import pandas as pd

MAX_COLUMNS = 100
MAX_TEXT_LENGTH = 1_000
MAX_MAGNITUDE = 1e12

TEXT: Any = pd.Series([""]).dtype
"""The dtype of a text column: `str` from pandas 3, `object` before. Either keeps a missing value missing."""

Columns = dict[str, np.ndarray]
"""A table while it is being checked. Plain arrays cost far less per operation than a DataFrame."""


@dataclass(frozen=True)
class Column:
    """What one column may hold. A column whose `default` is None is required."""

    name: str
    kind: Literal["text", "choice", "flag", "whole", "number"]
    default: Any = None
    low: float = -inf
    high: float = inf
    infinite: tuple[float, ...] = ()
    choices: tuple[str, ...] = ()
    aliases: tuple[tuple[str, str], ...] = ()
    """Other words, each with the choice that it means."""
    synonyms: tuple[str, ...] = ()
    fallbacks: tuple[str, ...] = ()
    """Vaguer headers, which count only where the name and all synonyms are absent."""
    unit: str = ""
    is_addition: bool = False
    """Whether it is an addition to format 1, so that a file may use its name for something else."""

    @property
    def required(self) -> bool:
        return self.default is None

    @property
    def is_fraction(self) -> bool:
        return (self.low, self.high) == (0, 1)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of one table, and the most rows it may have."""

    name: str
    max_rows: int
    columns: tuple[Column, ...]
    is_addition: bool = False

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def stacked(*tables: Columns) -> Columns:
    """The rows of tables that have the same columns, one table after the other."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def rows_of(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def sorted_by(columns: Columns, *names: str) -> Columns:
    """Equal rows stay in their order."""
    if row_count(columns) < 2:
        return columns
    return rows_of(columns, np.lexsort([pd.factorize(columns[name], sort=True)[0] for name in reversed(names)]))


def to_frame(columns: Columns) -> pd.DataFrame:
    """The table, with pandas' text type for its text columns."""
    typed: dict[str, Any] = {
        name: pd.array(values, dtype=TEXT, copy=False) if values.dtype == object else values
        for name, values in columns.items()
    }
    return pd.DataFrame(typed, copy=False)
