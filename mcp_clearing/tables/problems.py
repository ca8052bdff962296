"""Collect everything that is wrong with an input, so that it is reported in one go."""

import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from mcp_clearing.errors import CaseWarning, InputError

SHOWN_PER_KIND = 5
_PACKAGE = str(Path(__file__).parent.parent)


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
    """The faults and doubts found so far, each naming its table and row."""

    def __init__(self, already_told: Iterable[str] = ()) -> None:
        self.already_told = set(already_told)
        self.errors: list[str] = []
        self.doubts: list[tuple[str, str]] = []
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

    def doubt(self, table: str, message: str) -> None:
        self.doubts.append((table, message))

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

    def settle(self) -> None:
        """Raise all faults at once or, when there is none, warn of the doubts."""
        if self.errors:
            raise InputError(*self.errors)
        for table, doubt in self.doubts:
            if doubt not in self.already_told:
                warn(f"{self.origin(table).label}: {doubt}")


def warn(message: str) -> None:
    """Issue a CaseWarning that points at the caller's code, not at ours."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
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
    return repr(text if len(text) <= 40 else text[:37] + "...") if isinstance(value, str) else text[:40]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object]) -> str:
    """The first few names, and how many more there are."""
    every = [str(name) for name in names]
    more = f" and {len(every) - SHOWN_PER_KIND:,} more" if len(every) > SHOWN_PER_KIND else ""
    return ", ".join(every[:SHOWN_PER_KIND]) + more
