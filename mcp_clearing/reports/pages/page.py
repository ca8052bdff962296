"""The parts of a report, and the page that holds them.

The HTML is in `reports/templates/`. Jinja2 escapes all text there, so parts hold plain text.
"""

import json
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from html import escape
from itertools import chain
from math import isnan
from pathlib import Path
from typing import Any, Literal

import jinja2
import pandas as pd
from markupsafe import Markup

from mcp_clearing.market.summary import number
from mcp_clearing.reports.pages.charts import Chart
from mcp_clearing.reports.wide_tables import time_name

_TEMPLATES = Path(__file__).parents[1] / "templates"
_DENSE_COLUMNS = 10
"""A table with this many columns is set in smaller type."""
_LONGEST_UNBROKEN = 24
"""A column wraps only if a cell has more characters of HTML than this."""


@dataclass(frozen=True, eq=False)
class Table:
    """Column names become headings. Floats get two decimals, unless `decimals` says otherwise."""

    title: str
    rows: pd.DataFrame
    limit: int = 50
    folded: bool = False
    decimals: Mapping[str, int] = field(default_factory=dict)
    groups: Sequence[tuple[str, int]] = ()
    """Headings above the columns, each with the number of columns that it spans."""
    verbatim: bool = False
    """The columns are named after zones, and so are not respelt."""

    @property
    def is_dense(self) -> bool:
        return self.rows.shape[1] >= _DENSE_COLUMNS


@dataclass(frozen=True)
class Fact:
    """A figure at the top of the page."""

    value: str
    detail: str = ""
    tone: Literal["", "good", "bad"] = ""


@dataclass(frozen=True, eq=False)
class Explorer:
    """A script among the templates, with its data. The chart stands in where scripts do not run."""

    script: str
    data: Mapping[str, Any]
    fallback: Chart


@dataclass(frozen=True, eq=False)
class Row:
    """Two columns, which a phone shows one below the other."""

    left: Sequence["Part"]
    right: Sequence["Part"]


Part = str | Table | Chart | Explorer | Row
Sections = Mapping[str, Sequence[Part]]
"""The parts under each heading. A string is a paragraph, and a heading without parts is left out."""


@dataclass(frozen=True)
class _ShownColumn:
    heading: str
    style: Literal["", "number", "short"]
    cells: list[str]


def page(
    kind: str, name: str, synthetic: bool, facts: Mapping[str, str | Fact], sections: Sections, warning: str = ""
) -> str:
    """One HTML page that needs no other file."""
    scripts = dict.fromkeys(part.script for part in _leaves(sections) if isinstance(part, Explorer))
    return _template().render(
        kind=kind,
        name=name,
        synthetic=synthetic,
        warning=warning,
        facts={label: fact if isinstance(fact, Fact) else Fact(fact) for label, fact in facts.items()},
        sections={heading: parts for heading, parts in sections.items() if parts},
        style=_code("page.css"),
        scripts=[_code(script) for script in scripts],
    )


def figure_files(sections: Sections, synthetic: bool) -> dict[str, bytes]:
    """The charts as PNG and PDF files, by file name."""
    files: dict[str, bytes] = {}
    for part in _leaves(sections):
        chart = part.fallback if isinstance(part, Explorer) else part
        if isinstance(chart, Chart):
            files |= chart.files(synthetic)
    return files


def tables(*candidates: Table) -> list[Part]:
    """Those that have rows."""
    return [table for table in candidates if len(table.rows)]


def _leaves(sections: Sections) -> Iterator[Part]:
    for part in chain.from_iterable(sections.values()):
        if isinstance(part, Row):
            yield from part.left
            yield from part.right
        else:
            yield part


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.tests.update(
        table=lambda part: isinstance(part, Table),
        row=lambda part: isinstance(part, Row),
        explorer=lambda part: isinstance(part, Explorer),
        chart=lambda part: isinstance(part, Chart),
    )
    environment.filters.update(
        base64=lambda content: b64encode(content).decode(),
        sha256=lambda code: sha256(code.encode()).digest(),
        compact_json=lambda data: json.dumps(data, separators=(",", ":")),
        thousands=lambda count: f"{count:,}",
        shown_columns=_shown_columns,
    )
    return environment.get_template("page.html")


def _code(name: str) -> Markup:
    """A style sheet or script of ours, which goes into the page as it is."""
    return Markup((_TEMPLATES / name).read_text(encoding="utf-8"))


def _printable(value: object) -> str:
    """A value as text. What cannot be printed becomes a space or a code point."""
    if isinstance(value, Markup):
        return value
    text = str(value)
    return text if text.isprintable() else "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable():
        return character
    return " " if character.isspace() else f"\\u{ord(character):04x}"


def _shown_columns(table: Table) -> list[_ShownColumn]:
    columns = []
    for position, (name, values) in enumerate(table.rows.head(table.limit).items()):
        heading = str(name) if table.verbatim else _heading(str(name))
        decimals = table.decimals.get(str(name), 2)
        cells = [_cell(value, decimals) for value in values.tolist()]
        if values.dtype.kind in "iuf" or (table.verbatim and position > 0):
            columns.append(_ShownColumn(heading, "number", cells))
        else:
            is_short = all(len(escape(cell)) <= _LONGEST_UNBROKEN for cell in cells)
            columns.append(_ShownColumn(heading, "short" if is_short else "", cells))
    return columns


def _heading(column: str) -> str:
    words = " ".join(word.upper() if word in ("mic", "pun") else word for word in column.split("_"))
    return words[:1].upper() + words[1:]


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, float):
        return "" if isnan(value) else number(value, decimals)
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return time_name(value)
    if isinstance(value, int):
        return f"{value:,}"
    return _printable(value)
