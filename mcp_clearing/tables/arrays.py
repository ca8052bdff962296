"""A checked table as read-only arrays, for code that computes with it.

A pandas call has a fixed cost that dominates on a small table, and comparing texts dominates on a large one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcp_clearing.tables.schema import TEXT, Columns, row_count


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


def positions(known: NDArray[Any] | pd.Index, names: CodedText | pd.Series) -> NDArray[np.intp]:
    """The position of each name among the known ones, which are distinct; -1 if it is not there."""
    if not len(known) or not len(names):
        return np.full(len(names), -1)
    codes, distinct = names.factorize()
    place = {name: position for position, name in enumerate(known.tolist())}
    # A missing name has the code -1, and so takes the last entry.
    return np.array([*(place.get(name, -1) for name in distinct.tolist()), -1])[codes]


def sorted_names(*columns: CodedText) -> NDArray[Any]:
    """The distinct texts of these columns, without the empty one."""
    return np.array(sorted({name for column in columns for name in column.distinct.tolist()} - {""}), dtype=object)


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view
