"""Turn the cells of one column, of whatever type, into an array of the column's own type.

Numbers are read as people type them: `1234.5`, `1.234,5`, `1 234,5`, `10%`. Only `1.234` and `1,234` can be read in two
ways. The rest of the table decides those, or nothing does.

Text is handled once per distinct value, which is what makes a million rows quick.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.market.tables.arrays import MAX_MAGNITUDE, MAX_TEXT_LENGTH, Column, Columns
from mcp_clearing.market.tables.problems import Problems, did_you_mean, shown

_DASHES = dict.fromkeys("\u2212\u2013", "-")
_GROUP_MARKS = dict.fromkeys("\u00a0\u202f\u2009'\u2019", " ")
_TIDY = str.maketrans(_DASHES | _GROUP_MARKS)
_CURRENCY = re.compile(r"^([+-]?) ?(?:€|eur) ?| ?(?:€|eur)$")
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞)")
# Spreadsheets save TRUE and FALSE in the language they run in.
_TRUE = ("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "onwaar", "")
_FLAGS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
_UNIFORM = ("string", "empty", "boolean", "integer", "floating")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_PLAIN_NUMBER = re.compile(r"[^0-9.eE+\- \n]")
_MAY_BE_GROUPED = re.compile(r"\.[0-9]{3}(?![0-9])")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?: [0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]{{1,4}})?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class CellReader:
    """Reads the columns of one table. Numbers come back as floats, with NaN for an empty or faulty cell."""

    def __init__(self, table: str, cells: Columns, numeric: list[str], problems: Problems) -> None:
        self.table = table
        self.cells = cells
        self.numeric = numeric
        self.problems = problems
        self.origin = problems.origin(table)

    def read(self, column: Column) -> np.ndarray:
        if column.kind in ("number", "whole"):
            return self._checked_numbers(column)
        if column.kind == "flag" and self.cells[column.name].dtype == bool:
            return self.cells[column.name].copy()
        codes, values = _distinct(self.cells[column.name])
        if column.kind == "text" and _are_plain_names(values):
            names = np.array([*map(str.strip, values[:-1]), ""], dtype=object)
            if not column.required or (names != "")[codes].all():
                return names[codes]
        texts = [as_text(value) for value in values]

        def refuse(is_wrong: Callable[[str], object], describe: Callable[[str], str]) -> None:
            wrong = np.array([bool(is_wrong(text)) for text in texts], dtype=bool)[codes]
            self.problems.cells(self.table, wrong, lambda i: f"{column.name} {describe(texts[codes[i]])}")

        if column.required:
            refuse(lambda text: not text, lambda _: "is empty")
        if column.kind == "flag":
            refuse(lambda t: t.lower() not in _FLAGS, lambda t: f"is {shown(t)}; write true or false")
            return np.array([_FLAGS.get(text.lower(), False) for text in texts], dtype=bool)[codes]
        if column.kind == "choice":
            meanings = dict(column.aliases) | {choice: choice for choice in column.choices}
            refuse(lambda t: t and t.lower() not in meanings, lambda t: _not_a_choice(t, column))
            texts = [meanings.get(text.lower(), text.lower()) for text in texts]
        else:
            refuse(lambda t: len(t) > MAX_TEXT_LENGTH, lambda _: f"has over {MAX_TEXT_LENGTH:,} characters")
            refuse(_CONTROL.search, lambda t: f"{shown(t)} holds a control character")
        return np.array(texts, dtype=object)[codes]

    def _checked_numbers(self, column: Column) -> np.ndarray:
        numbers, unread = self.numbers(column)
        name = column.name

        def refuse(wrong: np.ndarray, rule: str) -> None:
            self.problems.cells(self.table, wrong, lambda i: f"{name} is {shown(numbers[i])}; it must be {rule}")
            unread[wrong] = True
            numbers[wrong] = np.nan

        refuse(np.isinf(numbers) & ~np.isin(numbers, column.infinite), "finite")
        refuse(numbers < column.low, f"at least {column.low:g}")
        refuse(numbers > column.high, f"at most {column.high:,g}")
        too_large = np.isfinite(numbers) & (np.abs(numbers) > MAX_MAGNITUDE)
        refuse(too_large, f"within ±{MAX_MAGNITUDE:g}" + (", or inf for no limit" if column.infinite else ""))
        if column.kind == "whole":
            refuse(numbers % 1 > 0, "a whole number")
        if column.required:
            hint = f"; write {column.infinite[0]} for no limit" if column.infinite else ""
            self.problems.cells(self.table, np.isnan(numbers) & ~unread, lambda _: f"{name} is empty{hint}")
        return numbers

    def numbers(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """The column as floats of any size, and which cells were reported as unreadable."""
        cells = self.cells[column.name]
        if cells.dtype.kind in "iuf":
            return cells.astype(float), np.zeros(len(cells), dtype=bool)
        codes, values = _distinct(cells)
        plain = self._plain_numbers(values)
        if plain is not None:
            return plain[codes], np.zeros(len(cells), dtype=bool)
        readings = [self._number(value, column) for value in values]
        unread = np.array([isinstance(reading, str) for reading in readings], dtype=bool)[codes]
        self.problems.cells(self.table, unread, lambda i: f"{column.name} {readings[codes[i]]}")
        return np.array([np.nan if isinstance(r, str) else r for r in readings], dtype=float)[codes], unread

    def _plain_numbers(self, values: list[Any]) -> np.ndarray | None:
        """The quick way, for a column of numbers as a program writes them."""
        try:
            joined = "\n".join(value for value in values if value is not None)
            if _NOT_PLAIN_NUMBER.search(joined) or self.origin.decimal == ",":
                return None
            if _MAY_BE_GROUPED.search(joined) and self._decimal != ".":
                return None
            return np.array([float(value) if value else np.nan for value in values])
        except (TypeError, ValueError):
            return None

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark of this table, where it is stated, shown by its numbers, or customary."""
        if self.origin.decimal:
            return self.origin.decimal
        columns = [self.cells[name] for name in self.numeric if self.cells[name].dtype == object]
        texts = [value for cells in columns for value in _distinct(cells)[1] if isinstance(value, str)]
        if self.origin.usual_decimal == "." and "," not in "".join(texts):
            return "."
        # A quoted "1,000" among commas comes from either convention, so the custom of the dot says nothing.
        marks = marks_shown(texts) or {self.origin.usual_decimal} - {"."}
        return marks.pop() if len(marks) == 1 else None

    def _number(self, value: Any, column: Column) -> float | str:
        """One cell's value, or what is wrong with it."""
        if isinstance(value, Real | Decimal) and not isinstance(value, bool):
            try:
                return float(value)
            except (OverflowError, ValueError):
                return "is too large a number"
        if isinstance(value, datetime.date | datetime.time) and value is not pd.NaT:
            return f"is the date or time {value}, not a number; a spreadsheet may have converted it"
        text = as_text(value)
        if not text:
            return np.nan
        marks = self.origin.decimal or ".,"
        readings = {mark: parse_number(text, mark, percent=column.is_fraction) for mark in marks}
        possible = {mark: number for mark, number in readings.items() if number is not None}
        if not possible:
            stated = f" with the decimal mark {marks!r}" if self.origin.decimal else ""
            hint = "" if column.required else "; leave the cell empty for the default"
            return f"{shown(text)} is not a number{stated}{hint}"
        if len(set(possible.values())) == 1:
            return next(iter(possible.values()))
        if self._decimal:
            return possible[self._decimal]
        both = f"{shown(possible['.'])} or {shown(possible[','])}"
        return f"{shown(text)} is ambiguous: it may be {both}; {self.origin.remedy}"


def _tidy(text: str) -> str:
    text = _CURRENCY.sub(r"\1", text.translate(_TIDY).strip().lower())
    # The two ways in which accounts write a negative number.
    if text.endswith("-"):
        return f"-{text[:-1]}"
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def parse_number(text: str, decimal: str, *, percent: bool = False) -> float | None:
    """The value of `text` when `decimal` is the decimal mark, or None when it is then no number."""
    text = _tidy(text)
    if infinity := _INFINITY.fullmatch(text):
        return float(f"{infinity[1]}inf")
    in_percent = percent and text.endswith("%")
    if in_percent:
        text = text[:-1].rstrip()
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    group = "," if decimal == "." else "."
    plain = text.replace(" ", "").replace(group, "").replace(decimal, ".")
    return float(Decimal(plain).scaleb(-2)) if in_percent else float(plain)


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks without which some of the texts would be no number."""
    marks: set[str] = set()
    for text in texts:
        # A text can only prove a mark that is still unproven by holding it, or the other one twice.
        may_prove_dot = "." not in marks and ("." in text or text.count(",") > 1)
        may_prove_comma = "," not in marks and ("," in text or text.count(".") > 1)
        if may_prove_dot or may_prove_comma:
            readable = [mark for mark in ".," if parse_number(text, mark, percent=True) is not None]
            if len(readable) == 1:
                marks.update(readable)
    return marks


def as_text(value: Any) -> str:
    """A cell as text. A whole number is the same id whether it arrives as 7, 7.0 or "7"."""
    if isinstance(value, str):
        if not value.isascii():
            value = unicodedata.normalize("NFC", value.translate(_INVISIBLE))
        return str(value).strip().replace("\r\n", "\n")
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, int) and abs(value) > 10**100:
        return shown(value)
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def as_shown(number: Any, number_format: str) -> Any:
    """The format 000 shows the id 7 as 007."""
    is_padded = type(number) is int and set(number_format) == {"0"}
    return str(number).zfill(len(number_format)) if is_padded else number


def is_flag(text: str) -> bool:
    return text.lower() in _FLAGS


def is_numeral(text: str) -> bool:
    return any(parse_number(text, mark, percent=True) is not None for mark in ".,")


def is_mixed(cells: np.ndarray | pd.Series) -> bool:
    """Whether the cells cannot be grouped by value: among mixed types True equals 1, and some values have no hash."""
    return cells.dtype == object and pd.api.types.infer_dtype(cells) not in _UNIFORM


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """The distinct values, and each cell's position among them. A missing cell points at a final None."""
    if is_mixed(cells):
        return np.arange(len(cells)), [*cells, None]
    codes, values = pd.factorize(cells)
    return codes, [*values.tolist(), None]


def distinct_texts(cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The distinct cells as text, and each cell's position among them."""
    codes, values = _distinct(cells)
    merged, texts = pd.factorize(np.array([as_text(value) for value in values], dtype=object))
    return merged[codes], texts.tolist()


def as_texts(cells: np.ndarray) -> np.ndarray:
    codes, texts = distinct_texts(cells)
    return np.array(texts, dtype=object)[codes]


def _are_plain_names(values: list[Any]) -> bool:
    """Whether none needs more than trimming, found in one pass: a column may hold a million ids."""
    if set(map(type, values[:-1])) != {str}:
        return False
    joined = "".join(values[:-1])
    is_short = max(map(len, values[:-1])) <= MAX_TEXT_LENGTH
    return is_short and joined.isascii() and joined.isprintable()


def _not_a_choice(text: str, column: Column) -> str:
    hint = did_you_mean(text, column.choices)
    return f"is {shown(text)}, not {' or '.join(column.choices)}{hint}"
