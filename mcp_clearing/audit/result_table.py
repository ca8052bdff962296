"""Read one table of a result, column by column. Whatever does not fit is a violation, never a crash."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings
from mcp_clearing.audit.outcome import locate

RULE = "complete"


class ResultTable:
    """One table of a result, read by column. Each fault is reported; bad cells come back as NaN or -1."""

    def __init__(self, frame: object, name: str, periods: int, findings: Findings) -> None:
        self.name = name
        self.periods = periods
        self.findings = findings
        self.frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
        self.size = len(self.frame)
        self.columns = self.frame.columns.tolist()

    def has(self, column: str) -> bool:
        """Whether there are cells to read. A table with rows must have the column exactly once."""
        count = self.columns.count(column)
        message = f"Table {self.name} needs one column named {column}, and has {count}."
        self.findings.require(RULE, count == 1 or not self.size, self.name, message)
        return count == 1 and self.size > 0

    def reject(self, rows: np.ndarray, column: str, fault: str) -> None:
        """Report the marked rows, quoting their cell in this column."""
        self.findings.check(
            RULE,
            rows,
            np.nan,
            lambda i: (
                self.name,
                0,
                f"Table {self.name}, row {i + 1}: {column} '{self.frame[column].iloc[i]}' {fault}.",
            ),
        )

    def numbers(self, column: str, required: bool = True) -> np.ndarray:
        if not (required or column in self.columns) or not self.has(column):
            return np.full(self.size, np.nan)
        cells = self.frame[column]
        if cells.dtype.kind not in "fi":
            cells = pd.to_numeric(cells, errors="coerce")
        values = cells.to_numpy(float, na_value=np.nan)
        self.reject(~np.isfinite(values) & required, column, "is not a finite number")
        return values

    def texts(self, column: str) -> np.ndarray:
        if not self.has(column):
            return np.full(self.size, "", dtype=object)
        return self._as_text(column).to_numpy(object, na_value="")

    def positions(self, column: str, known: pd.Index) -> np.ndarray:
        """Where each row's name stands among the known ones."""
        if not self.has(column):
            return np.full(self.size, -1)
        found = locate(known, self._as_text(column))
        self.reject(found < 0, column, "is not in the case")
        return found

    def period(self, first: int = 1) -> np.ndarray:
        """Each row's period, counted from 0. A `first` of 0 also allows the whole day, which becomes -1."""
        values = self.numbers("period")
        valid = (values >= first) & (values <= self.periods) & (values == np.round(values))
        self.reject(np.isfinite(values) & ~valid, "period", f"is not one of the case's {self.periods} periods")
        return np.where(valid, values, 0).astype(int) - 1

    def count(self, counts: np.ndarray, wanted: np.ndarray | int, names: Sequence[str] | pd.Index) -> None:
        """Report each name (or name and period) that has another number of rows than it should."""

        def describe(i: int, t: int = -1) -> tuple[str, int, str]:
            index = (i, t)[: counts.ndim]
            what = f"{names[i]} in period {t + 1}" if t >= 0 else names[i]
            should = np.broadcast_to(wanted, counts.shape)[index]
            rows = {0: "no row", 1: "a row"}.get(counts[index], f"{counts[index]} rows")
            return names[i], t + 1, f"Table {self.name} has {rows} for {what}; it should have {should}."

        self.findings.check(RULE, counts != wanted, np.nan, describe)

    def by_period(self, key: str, known: pd.Index, column: str) -> np.ndarray:
        """A matrix of one value per name and period."""
        return self.matrix(self.positions(key, known), known, column, 1)

    def matrix(self, row: np.ndarray, names: pd.Index, column: str, wanted: np.ndarray | int) -> np.ndarray:
        """As `by_period`, given each `row`'s place in `names`, and how many rows each name and period must have."""
        period = self.period()
        values = self.numbers(column)
        self.count(_tally(row, period, (len(names), self.periods)), wanted, names)
        matrix = np.full((len(names), self.periods), np.nan)
        valid = (row >= 0) & (period >= 0)
        matrix[row[valid], period[valid]] = values[valid]
        return matrix

    def unique(self, *keys: np.ndarray) -> None:
        """Report rows that repeat the key of an earlier one."""
        if self.size:
            key = np.stack(keys)
            order = np.lexsort(keys)
            repeated = np.zeros(self.size, dtype=bool)
            repeated[order[1:]] = (key[:, order[1:]] == key[:, order[:-1]]).all(axis=0)
            self.reject(repeated & (key.min(axis=0) >= 0), "period", "repeats an earlier row")

    def _as_text(self, column: str) -> pd.Series:
        """An empty cell stays missing, where pandas 2 would spell it "nan"."""
        cells = self.frame[column]
        return cells if isinstance(cells.dtype, pd.StringDtype) else cells.astype(str).mask(cells.isna())


def _tally(row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    valid = (row >= 0) & (column >= 0)
    return np.bincount(row[valid] * shape[1] + column[valid], minlength=shape[0] * shape[1]).reshape(shape)
