"""Periods as exchanges label them: `H01`, `H1Q1`, `Q01`, and `3A` and `3B` for the hour that the clock repeats."""

import re
from dataclasses import dataclass

_HOUR = re.compile(r"(h|hr|he|hour)?[ _-]?([0-9]{1,2}) ?([ab])?(?:[ _-]?q([1-4])([ab])?)?")
_QUARTER = re.compile(r"(?:q|qh|quarter)[ _-]?([0-9]{1,3})")


@dataclass(frozen=True)
class Label:
    number: int
    """Of the hour or quarter, from 1. The two passes of a repeated hour have the same."""
    minutes: int
    repeat: str = ""
    """`a` or `b` in a repeated hour."""
    hour: int = 0
    """The hour that the label names, if any."""

    def period(self, repeated_hour: int | None = None) -> int:
        """The period in the label's own length, on a day on which that hour occurs twice."""
        is_later = repeated_hour is not None and (self.hour > repeated_hour or self.repeat == "b")
        return self.number + is_later * 60 // self.minutes


def parse_label(text: str) -> Label | None:
    """A bare number is no label, as it does not tell its length."""
    text = text.strip().lower()
    if match := _QUARTER.fullmatch(text):
        return Label(int(match[1]), 15)
    if not (match := _HOUR.fullmatch(text)) or not any(match.group(1, 3, 4)):
        return None
    hour, repeat = int(match[2]), match[3] or match[5] or ""
    return Label(4 * (hour - 1) + int(match[4]), 15, repeat, hour) if match[4] else Label(hour, 60, repeat, hour)
