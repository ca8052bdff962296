"""Read a text file in whatever encoding it was saved, and one whose fields are told apart by their position."""

import codecs
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mcp_clearing.errors import InputError
from mcp_clearing.market.tables.problems import Origin, Problems, shown, warn

MAX_FILE_BYTES = 500_000_000
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an old-style workbook",
    b"\x1f\x8b": "compressed",
}
_UNDECODED = re.compile(r"[\udc80-\udcff]")
_NON_ASCII_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")

Layout = Mapping[str, tuple[int, int]]
"""Each field's first position and the one after its last, from 0."""


def check_file(path: Path, max_bytes: int = MAX_FILE_BYTES) -> None:
    """Refuse what is not a file of a size that we can read. A pipe or a device might never end."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if size > max_bytes:
        raise InputError(f"{path}: {size / 1e6:,.0f} MB, and the limit is {max_bytes / 1e6:,.0f} MB")


def read_text(
    path: Path, encoding: str | None = None, *, guess_quietly: bool = False, max_bytes: int = MAX_FILE_BYTES
) -> str:
    """The file's text, with `\\n` line ends.

    Unicode shows in the bytes and is always recognised. A legacy code page does not: it is `encoding`,
    or else Western European, with a warning unless that is the format's custom (`guess_quietly`).
    """
    check_file(path, max_bytes)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {kind}, not a text file")
    text = _decode(data, path, encoding, guess_quietly).rstrip("\x1a\x00").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError(f"{path}: holds NUL characters, so it is damaged or not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _decode(data: bytes, path: Path, encoding: str | None, guess_quietly: bool) -> str:
    marked = _unicode_encoding(data)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeError:
        if marked:
            raise InputError(f"{path}: starts as {marked} text, but does not go on so") from None
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeError:
            raise InputError(f"{path}: is not in the stated encoding {encoding!r}") from None
    if guess_quietly:  # Fixed-width formats need one letter per byte, so they get no mending of mixed encodings.
        return data.decode("latin-1")
    text = _as_western(data)
    word = _NON_ASCII_WORD.search(text)
    if word:
        row = text.count("\n", 0, word.start()) + 1
        warn(
            f"{path}, row {row}: not UTF-8, so read as Windows-1252, which gives {shown(word[0])}; "
            'if that is wrong, save it as UTF-8 or set an encoding such as "cp1250" in case.toml'
        )
    return text


def _as_western(data: bytes) -> str:
    """Windows-1252, but for any letters that are valid UTF-8: two programs may have edited one file."""
    mixed = data.decode(errors="surrogateescape")
    return _UNDECODED.sub(lambda byte: _western_letter(ord(byte[0]) - 0xDC00), mixed)


def _western_letter(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of plain letters and digits give the wide encodings away.
    head = data[:400]
    zeros = tuple(head[lane::4].count(0) > len(head) / 8 for lane in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(zeros)  # type: ignore[arg-type]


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
        self.label = str(path)
        self.problems = problems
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
        digits = np.zeros(count)
        scale = np.ones(count)
        if field not in self.layout:
            return digits
        begun = np.zeros(count, dtype=bool)
        ended = np.zeros(count, dtype=bool)
        negative = np.zeros(count, dtype=bool)
        after_mark = np.zeros(count, dtype=bool)
        has_digit = np.zeros(count, dtype=bool)
        wrong = np.zeros(count, dtype=bool)
        for characters in self._characters[slice(*self.layout[field])]:
            space = characters == ord(" ")
            ended |= space & begun
            if space.all():
                continue
            digit = (characters >= ord("0")) & (characters <= ord("9"))
            minus = characters == ord("-")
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
