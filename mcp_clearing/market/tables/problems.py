"""Collect everything that is wrong with an input, so that it is reported in one go.

With it come the wording that messages share, and the checks on ids that several tables share: repeats, references,
and values common to the rows of an id.
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.errors import CaseWarning, InputError
from mcp_clearing.market.tables.arrays import Columns

SHOWN_PER_KIND = 5
_PACKAGE = str(Path(__file__).parents[2])


@dataclass(frozen=True)
class Origin:
    """Where a table came from, and what that says about how its numbers are written."""

    label: str
    rows: np.ndarray | None = None
    """The row number in the file of each row of the table. Without it, rows count from 1."""
    decimal: str | None = None
    """The decimal mark, where the user has stated it."""
    usual_decimal: str | None = "."
    """The decimal mark to assume where the numbers show none: a dot in a comma-separated file."""
    remedy: str = 'set decimal = "." or decimal = "," in case.toml (in a workbook, on the sheet case)'
    """What to do about an ambiguous number."""


class Problems:
    """The faults and input warnings found so far, each naming its table and row."""

    def __init__(self, already_told: Iterable[str] = ()) -> None:
        self.already_told = set(already_told)
        self.errors: list[str] = []
        self.warnings: list[tuple[str, str]] = []
        self.origins: dict[str, Origin] = {}
        self.incomplete: set[str] = set()
        """Tables of which a part could not be read, so that what seems missing from them proves nothing."""
        self.unusable: set[str] = set()
        """Tables that lack a required column, so that no rule can be checked on their rows."""
        self.with_period_0: set[str] = set()
        """Tables in which a period is written as 0, which later looks the same as an empty cell."""
        self._unread_rows: dict[str, np.ndarray] = {}

    def origin(self, table: str) -> Origin:
        return self.origins.get(table) or Origin(table)

    def row_number(self, table: str, position: int) -> int:
        rows = self.origin(table).rows
        return int(position + 1 if rows is None else rows[position])

    def add(self, table: str, message: str) -> None:
        """Report a fault of a whole table."""
        self.errors.append(f"{self.origin(table).label}: {message}")

    def add_warning(self, table: str, message: str) -> None:
        """Note an input warning, which is issued only if the input has no fault."""
        self.warnings.append((table, message))

    def cells(self, table: str, wrong: np.ndarray, describe: Callable[[int], str]) -> None:
        """Report cells that cannot be read. Later checks skip their rows, as they would only echo."""
        if wrong.any():
            self._report(table, wrong, describe)
            self._unread_rows[table] = self._unread_rows.get(table, False) | wrong

    def rows(self, table: str, wrong: np.ndarray, describe: str | Callable[[int], str]) -> None:
        """Report the rows that break one rule. `describe` is the message, or makes it from a position."""
        if table not in self.unusable and wrong.any():
            self._report(table, wrong & ~self._unread_rows.get(table, np.False_), describe)

    def keep_rows(self, table: str, kept: np.ndarray) -> None:
        """From now on, positions in the table count among these of its rows."""
        origin = self.origin(table)
        self.origins[table] = replace(origin, rows=kept + 1 if origin.rows is None else origin.rows[kept])
        if table in self._unread_rows:
            self._unread_rows[table] = self._unread_rows[table][kept]

    def is_sound(self, table: str) -> bool:
        """Whether every cell of the table could be read."""
        return table not in self.incomplete and table not in self._unread_rows

    def _report(self, table: str, wrong: np.ndarray, describe: str | Callable[[int], str]) -> None:
        positions = np.flatnonzero(wrong)
        label = self.origin(table).label
        for position in positions[:SHOWN_PER_KIND]:
            message = describe if isinstance(describe, str) else describe(position)
            self.errors.append(f"{label}, row {self.row_number(table, position)}: {message}")
        if len(positions) > SHOWN_PER_KIND:
            self.add(table, f"and {len(positions) - SHOWN_PER_KIND:,} more like the last")

    def raise_or_warn(self) -> None:
        """Raise all faults at once or, when there is none, issue the input warnings."""
        if self.errors:
            raise InputError(*self.errors)
        for table, message in self.warnings:
            if message not in self.already_told:
                warn(f"{self.origin(table).label}: {message}")


def warn(message: str) -> None:
    """Issue a CaseWarning that points at the caller's code, not at ours."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, CaseWarning, stacklevel=level)


def closest(word: str, known: Iterable[str], cutoff: float = 0.75) -> str | None:
    """The known name that `word` is most likely a misspelling of."""
    by_folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold()[:100], by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    match = closest(word, known, cutoff=0.6)
    return f"; did you mean {match!r}?" if match else ""


def shown(value: object) -> str:
    """A value as a message quotes it: short, and with no control characters."""
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    if isinstance(value, int) and abs(value) > 10**40:
        return "a number of over 40 digits"
    text = str(value)
    if not isinstance(value, str):
        return text[:40]
    return repr(text if len(text) <= 40 else text[:37] + "...")


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as `1,200 steps`. Only a plural that does not just add an s need be given."""
    if count == 1:
        return f"{count:,} {noun}"
    return f"{count:,} {plural or noun + 's'}"


def listed(names: Iterable[object]) -> str:
    """The first few names, and how many more there are."""
    every = [str(name) for name in names]
    more = f" and {len(every) - SHOWN_PER_KIND:,} more" if len(every) > SHOWN_PER_KIND else ""
    return ", ".join(every[:SHOWN_PER_KIND]) + more


def is_empty(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype == object else np.isnan(values)


def positions_in(known: np.ndarray, names: np.ndarray) -> np.ndarray:
    """The first position in `known` of each name, or -1."""
    codes, distinct = pd.factorize(names)
    first = {name: position for position, name in reversed(list(enumerate(known)))}
    return np.array([first.get(name, -1) for name in distinct], dtype=np.int64)[codes]


def first_rows(*keys: np.ndarray) -> np.ndarray:
    """For each row, the position of the first row with the same values in all `keys`."""
    groups = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0]
    return np.unique(groups, return_index=True)[1][groups]


def check_unique(table: str, columns: Columns, names: tuple[str, ...], problems: Problems) -> None:
    """No two rows agree in all the named columns. Rows with an empty first one are exempt."""
    named = ~is_empty(columns[names[0]])
    if not named.any():
        return
    first = first_rows(*(columns[name] for name in names))

    def describe(i: int) -> str:
        key = ", ".join(f"{name} {shown(columns[name][i])}" for name in names if columns[name][i] != 0)
        return f"duplicate {key}, first in row {problems.row_number(table, first[i])}"

    problems.rows(table, named & (first != np.arange(len(first))), describe)


def check_known(
    table: str, column: str, known_table: str, known: np.ndarray, tables: dict[str, Columns], problems: Problems
) -> np.ndarray:
    """Each name in the column is among `known`. Returns its position there, or -1."""
    names = tables[table][column]
    positions = positions_in(known, names)
    if known_table not in problems.incomplete:
        problems.rows(
            table,
            (positions < 0) & (names != ""),
            lambda i: (
                f"unknown {column} {shown(names[i])}: it is not in {known_table}"
                + did_you_mean(names[i], set(known[:10_000]))
            ),
        )
    return positions


def share_within_ids(
    table: str, columns: Columns, names: tuple[str, ...], problems: Problems, *, by_period: bool = False
) -> None:
    """Give all rows of an id, or of an id and period, the value that any of them states. Report those that differ."""
    ids = columns["id"]
    if not len(ids):
        return
    groups = first_rows(ids, np.nan_to_num(columns["period"])) if by_period else first_rows(ids)
    for name in names:
        values = columns[name]
        stated = np.flatnonzero(~is_empty(values))
        if not len(stated):
            continue
        source = np.arange(len(ids))
        source[groups[stated[::-1]]] = stated[::-1]
        source = source[groups]
        if name == "owner":  # The legs of a joint block may belong to different owners.
            columns[name] = np.where(is_empty(values), values[source], values)
        else:
            columns[name] = values[source]
            _report_conflicts(table, ids, name, values, source, problems)


def _report_conflicts(
    table: str, ids: np.ndarray, name: str, values: np.ndarray, source: np.ndarray, problems: Problems
) -> None:
    problems.rows(
        table,
        ~is_empty(values) & (values != values[source]),
        lambda i: (
            f"{shown(ids[i])} has {name} {shown(values[i])} here but {shown(values[source[i]])} in row "
            f"{problems.row_number(table, source[i])}; rows with one id must agree"
        ),
    )
