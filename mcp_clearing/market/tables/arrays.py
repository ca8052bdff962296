"""Tables as arrays: what a table may hold, its columns while it is checked, and its read-only form afterwards.

A pandas call has a fixed cost that dominates on a small table, and comparing texts dominates on a large one. So code
that computes with a table uses these arrays, and a result's long tables become arrays by name and period.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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


@dataclass(frozen=True, eq=False)
class CodedText:
    """A text column: its distinct texts in order of first appearance, and each row's position among them."""

    codes: NDArray[np.intp]
    distinct: NDArray[Any]

    @classmethod
    def of(cls, texts: NDArray[Any]) -> "CodedText":
        codes, distinct = pd.factorize(texts) if len(texts) else (np.zeros(0, dtype=np.intp), texts)
        return cls(_read_only(codes), _read_only(distinct))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> NDArray[Any]:
        return self.distinct[self.codes[rows]]

    def matches(self, text: str) -> NDArray[np.bool_]:
        found: NDArray[np.bool_] = (self.distinct == text)[self.codes]
        return found

    def factorize(self) -> tuple[NDArray[np.intp], NDArray[Any]]:
        """As a Series does, so that either can be looked up in the same way."""
        return self.codes, self.distinct

    def first_rows(self) -> NDArray[np.intp]:
        """Where each distinct text first appears, which is where the highest code so far rises."""
        return np.searchsorted(np.maximum.accumulate(self.codes), np.arange(len(self.distinct)))


class ArrayTable:
    """`table[name]` is a `CodedText` for a text column, and an array for any other."""

    def __init__(self, columns: Columns) -> None:
        self._rows = row_count(columns)
        self._columns = {name: CodedText.of(c) if c.dtype == object else c for name, c in columns.items()}

    def __len__(self) -> int:
        return self._rows

    def __getitem__(self, name: str) -> Any:
        column = self._columns[name]
        return column if isinstance(column, CodedText) else _read_only(column)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """It shares its numbers with the arrays, so only copies of it may be handed out."""
        columns: dict[str, Any] = {
            name: pd.array(column.distinct, dtype=TEXT).take(column.codes) if isinstance(column, CodedText) else column
            for name, column in self._columns.items()
        }
        return pd.DataFrame(columns, copy=False)

    def __getstate__(self) -> dict[str, Any]:
        """A worker is not sent the same numbers twice."""
        return {name: value for name, value in vars(self).items() if name != "frame"}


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
    ranks = [pd.factorize(columns[name], sort=True)[0] for name in reversed(names)]
    return rows_of(columns, np.lexsort(ranks))


def to_frame(columns: Columns) -> pd.DataFrame:
    """The table, with pandas' text type for its text columns."""
    typed: dict[str, Any] = {
        name: pd.array(values, dtype=TEXT, copy=False) if values.dtype == object else values
        for name, values in columns.items()
    }
    return pd.DataFrame(typed, copy=False)


def positions(known: NDArray[Any] | pd.Index, names: CodedText | pd.Series) -> NDArray[np.intp]:
    """The position of each name among the known ones, which are distinct; -1 if it is not there."""
    if not len(known) or not len(names):
        return np.full(len(names), -1)
    codes, distinct = names.factorize()
    place = {name: position for position, name in enumerate(known.tolist())}
    found = [place.get(name, -1) for name in distinct.tolist()]
    # A missing name has the code -1, and so takes the last entry.
    return np.array([*found, -1])[codes]


def sorted_names(*columns: CodedText) -> NDArray[Any]:
    """The distinct texts of these columns, without the empty one."""
    return np.array(sorted({name for column in columns for name in column.distinct.tolist()} - {""}), dtype=object)


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view


def as_array(table: pd.DataFrame, key: str, column: str, names: np.ndarray, periods: int) -> np.ndarray:
    """A column of a long table, by name and period. A name or period without a row counts as 0."""
    values = np.zeros((len(names), periods))
    if len(names):
        row = positions(names, table[key])
        period = table["period"].to_numpy(dtype=int) - 1
        known = row >= 0
        values[row[known], period[known]] = table[column].to_numpy()[known]
    return values


def as_columns(key: str, names: np.ndarray, decimals: int = 9, /, **columns: np.ndarray) -> Columns:
    """Arrays by name and period as a long table, sorted by name and without rounding noise."""
    periods = next(iter(columns.values())).shape[1]
    by_name = np.argsort(names)
    values = {name: np.round(column[by_name], decimals).ravel() + 0.0 for name, column in columns.items()}
    return {key: np.repeat(names[by_name], periods), "period": np.tile(np.arange(1, periods + 1), len(names)), **values}


def as_table(key: str, names: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return to_frame(as_columns(key, names, **columns))
