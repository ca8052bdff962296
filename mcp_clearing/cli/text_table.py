"""Print a DataFrame in aligned columns, with no digit cut off."""

import textwrap
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rich.cells import cell_len

from mcp_clearing.cli.output import line_width, printable, say

_GAP = "  "


class _TextColumn(NamedTuple):
    """All its lines have one width."""

    heading: list[str]
    """Its last line is a rule."""
    cells: list[str]

    @property
    def width(self) -> int:
        return len(self.heading[-1])

    def lines(self, heading_depth: int) -> list[str]:
        blank_lines = [" " * self.width] * (heading_depth - len(self.heading))
        return blank_lines + self.heading + self.cells


def show_table(
    table: pd.DataFrame, title: str = "", headings: Mapping[str, str] | None = None, most: int | None = None
) -> None:
    """`headings` picks and names the columns. Those that a terminal has no room for follow below."""
    if headings:
        table = table[list(headings)].rename(columns=headings)
    columns = [_column(str(name), cells) for name, cells in table.iloc[:most].items()]
    if title:
        say(f"\n{title}", "bold")
    for group in _groups(columns, line_width()):
        follows_title = bool(title) and group[1:2] == columns[1:2]
        if not follows_title:
            say()
        depth = max(len(column.heading) for column in group)
        stacks = [column.lines(depth) for column in group]
        for line in zip(*stacks, strict=True):
            say(_GAP.join(line).rstrip())
    if most is not None and len(table) > most:
        say(f"... and {len(table) - most:,} more")


def figure(value: float) -> str:
    """Two decimals, or two digits of a smaller number that is more than rounding error."""
    return f"{value:.2g}" if 1e-6 <= abs(value) < 0.01 else f"{round(value, 2) + 0.0:,.2f}"


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if pd.isna(value) is True:
        return "-"
    return figure(value) if isinstance(value, float) else printable(str(value))


def _column(name: str, values: pd.Series) -> _TextColumn:
    cells = [_cell(value) for value in values.astype(object)]
    widest = max(map(cell_len, cells), default=0)
    words = printable(name).replace("_", " ")
    heading = textwrap.wrap(words, max(widest, len(words) // 2 + 1, 12), break_long_words=False)
    width = max(map(cell_len, heading + cells), default=0)
    to_right = pd.api.types.is_numeric_dtype(values)

    def padded(text: str) -> str:
        space = " " * (width - cell_len(text))
        return space + text if to_right else text + space

    rule = "-" * width
    return _TextColumn([padded(line) for line in [*heading, rule]], [padded(cell) for cell in cells])


def _groups(columns: list[_TextColumn], width: int) -> list[list[_TextColumn]]:
    """Runs of columns that fit, each led by the first column."""
    groups = [columns[:1]] if columns else []
    for column in columns[1:]:
        needed = sum(earlier.width + len(_GAP) for earlier in groups[-1]) + column.width
        if needed > width and len(groups[-1]) > 1:
            groups.append(columns[:1])
        groups[-1].append(column)
    return groups
