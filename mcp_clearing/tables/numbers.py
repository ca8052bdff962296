"""Read numbers as people type them: `1234.5`, `1.234,5`, `1 234,5`, `10%`.

Only `1.234` and `1,234` can be read in two ways. The rest of the table decides those, or nothing does.
"""

import re
from collections.abc import Iterable
from decimal import Decimal

_DASHES = dict.fromkeys("\u2212\u2013", "-")
_GROUP_MARKS = dict.fromkeys("\u00a0\u202f\u2009'\u2019", " ")
_TIDY = str.maketrans(_DASHES | _GROUP_MARKS)
_CURRENCY = re.compile(r"^([+-]?) ?(?:€|eur) ?| ?(?:€|eur)$")
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞)")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?: [0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]{{1,4}})?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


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
        if any(m not in marks and (m in text or text.count(other) > 1) for m, other in (".,", ",.")):
            readable = [mark for mark in ".," if parse_number(text, mark, percent=True) is not None]
            if len(readable) == 1:
                marks.update(readable)
    return marks
