"""Read files whose fields touch and are told apart by position."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mcp_clearing.errors import InputError
from mcp_clearing.tables.formats.text import read_text
from mcp_clearing.tables.problems import Origin, Problems, shown

Layout = Mapping[str, tuple[int, int]]
"""Each field's first position and the one after its last, from 0."""


class FixedWidthFile:
    """The lines of a file, in the layout that their length points to. Faults go to `problems`."""

    def __init__(self, path: Path, kind: str, layouts: Mapping[int, Layout], problems: Problems) -> None:
        text = unicodedata.normalize("NFC", read_text(path, guess_quietly=True)).replace("\u00a0", " ")
        lines = list(map(str.rstrip, text.split("\n")))
        lengths = np.fromiter(map(len, lines), dtype=np.int64, count=len(lines))
        self.width = int(np.bincount(np.minimum(lengths[lengths > 0], 10_000), minlength=1).argmax())
        if self.width not in layouts:
            found = f"its lines have {self.width} characters" if self.width else "it is empty"
            expected = " or ".join(map(str, layouts))
            raise InputError(f"{path}: not a {kind} file, whose lines have {expected} characters: {found}")
        self.layout = layouts[self.width]
        self.label, self.problems = str(path), problems
        problems.origins[self.label] = Origin(self.label)
        odd = (lengths != self.width) & (lengths > 0)
        problems.rows(self.label, odd, lambda i: f"{lengths[i]} characters, and the other lines have {self.width}")
        problems.origins[self.label] = Origin(self.label, np.flatnonzero(lengths == self.width) + 1)
        self.lines = np.array(lines, dtype=object)[lengths == self.width].tolist()
        content = "".join(self.lines).encode("latin-1", errors="replace")
        # Transposed, so that one position of all lines lies together in memory.
        self._characters = np.frombuffer(content, dtype=np.uint8).reshape(-1, self.width).T.copy()

    def texts(self, field: str) -> list[str]:
        start, end = self.layout[field]
        return [line[start:end].strip() for line in self.lines]

    def is_letter(self, field: str, yes: str, no: str) -> np.ndarray:
        """Where a one-letter field is `yes`; nowhere in a layout without the field."""
        if field not in self.layout:
            return np.zeros(len(self.lines), dtype=bool)
        letters = self._characters[self.layout[field][0]] & ~np.uint8(0x20)  # In upper case.
        self.refuse(field, (letters != ord(yes)) & (letters != ord(no)), f"{yes} or {no}")
        return letters == ord(yes)

    def numbers(self, field: str) -> np.ndarray:
        """A decimal field of all lines at once, digit by digit; zeros in a layout without the field."""
        count = len(self.lines)
        digits, scale = np.zeros(count), np.ones(count)
        if field not in self.layout:
            return digits
        begun, ended, negative, after_mark, has_digit, wrong = np.zeros((6, count), dtype=bool)
        for characters in self._characters[slice(*self.layout[field])]:
            space = characters == ord(" ")
            ended |= space & begun
            if space.all():
                continue
            digit, minus = (characters >= ord("0")) & (characters <= ord("9")), characters == ord("-")
            mark = (characters == ord(".")) | (characters == ord(","))
            wrong |= ~space & (ended | ~(digit | (minus & ~begun) | (mark & ~after_mark)))
            digits = np.where(digit, digits * 10 + (characters - ord("0")), digits)
            scale[digit & after_mark] *= 10
            begun |= ~space
            negative |= minus
            after_mark |= mark
            has_digit |= digit
        self.refuse(field, wrong | ~has_digit, "a number")
        return np.where(negative, -digits, digits) / scale

    def amounts(self, field: str) -> np.ndarray:
        numbers = self.numbers(field)
        self.refuse(field, numbers < 0, "0 or more")
        return numbers

    def whole_numbers(self, field: str) -> np.ndarray:
        numbers = self.amounts(field)
        self.refuse(field, numbers % 1 != 0, "a whole number")
        return numbers.astype(np.int64)

    def refuse(self, field: str, wrong: np.ndarray, expected: str) -> None:
        if wrong.any():
            start, end = self.layout[field]
            place = f"{field.replace('_', ' ')} (characters {start + 1}-{end})"
            self.problems.cells(
                self.label, wrong, lambda i: f"{place} is {shown(self.lines[i][start:end].strip())}, not {expected}"
            )
