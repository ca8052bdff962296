"""Print lines: results on stdout, all else on stderr. Text is never read as markup or as terminal codes."""

import os
import shutil
import sys
import textwrap
from typing import TextIO

_STYLES = {"bold": "1", "red": "1;31", "green": "32", "yellow": "33"}
_LABELS = {"error": "red", "failed": "red", "warning": "yellow"}


def say(text: str = "", style: str | None = None) -> None:
    for line in text.split("\n"):
        _write(sys.stdout, _styled(sys.stdout, printable(line), style))


def say_wrapped(text: str, indent: int = 0) -> None:
    """Break long lines between words on a terminal. `indent` is for the lines that continue."""
    for line in text.split("\n"):
        say(textwrap.fill(printable(line), line_width(), subsequent_indent=" " * indent, break_on_hyphens=False))


def line_width() -> int:
    return max(shutil.get_terminal_size().columns, 40) if is_terminal(sys.stdout) else sys.maxsize


def complain(text: str, label: str | None = None) -> None:
    start = f"{_styled(sys.stderr, f'{label}:', _LABELS[label])} " if label else ""
    _write(sys.stderr, start + printable(text))


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


def _styled(stream: TextIO, text: str, style: str | None) -> str:
    is_old_console = sys.platform == "win32" and "WT_SESSION" not in os.environ  # It shows the codes as they are.
    has_colour = is_terminal(stream) and not os.environ.get("NO_COLOR") and not is_old_console
    return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if style and has_colour else text


def _write(stream: TextIO | None, line: str) -> None:
    if stream is None:
        return
    try:
        print(line, file=stream, flush=True)
    except BrokenPipeError:
        # A reader such as `head` has seen enough. The work goes on, and keeps its exit status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
