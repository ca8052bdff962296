"""The parts of a report, and the page that holds them. All text is escaped here, and only here."""

import json
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from html import escape
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from mcp_clearing.market.summary import number
from mcp_clearing.reports.pages.charts import Chart
from mcp_clearing.reports.wide_tables import time_name

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SYNTHETIC = "Synthetic data: the orders of this case were generated, and describe no real market."
_DENSE_COLUMNS = 10
_LONGEST_UNBROKEN = 24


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


@dataclass(frozen=True)
class Fact:
    """A figure at the top of the page."""

    value: str
    detail: str = ""
    tone: Literal["", "good", "bad"] = ""


@dataclass(frozen=True, eq=False)
class Explorer:
    """A script of this package, with its data. The chart stands in where scripts do not run."""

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


def page(
    kind: str, name: str, synthetic: bool, facts: Mapping[str, str | Fact], sections: Sections, warning: str = ""
) -> str:
    filled = list(enumerate((heading for heading in sections if sections[heading]), 1))
    scripts = dict.fromkeys(_resource(part.script) for part in _leaves(sections) if isinstance(part, Explorer))
    policy = _POLICY + "".join(f"; script-src 'sha256-{_base64(sha256(code.encode()).digest())}'" for code in scripts)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(kind)}: {_text(name)}</title>\n<style>{_resource('page.css')}</style>\n</head>\n<body><main>",
        f'<p class="kind">{_text(kind)}</p>\n<h1>{_text(name)}</h1>',
        f'<p class="synthetic">{_SYNTHETIC}</p>' if synthetic else "",
        f'<p class="warning">{_text(warning)}</p>' if warning else "",
        "<dl>",
        *(_fact(label, fact if isinstance(fact, Fact) else Fact(fact)) for label, fact in facts.items()),
        "</dl>\n<nav>",
        *(f'<a href="#section-{position}">{_text(heading)}</a>' for position, heading in filled),
        "</nav>",
    ]
    for position, heading in filled:
        parts = (_html(part, synthetic) for part in sections[heading])
        lines += [f'<section id="section-{position}">\n<h2>{_text(heading)}</h2>', *parts, "</section>"]
    return "\n".join([*lines, "</main>", *(f"<script>{code}</script>" for code in scripts), "</body>\n</html>\n"])


def figure_files(sections: Sections, synthetic: bool) -> dict[str, bytes]:
    parts = (part.fallback if isinstance(part, Explorer) else part for part in _leaves(sections))
    charts = (part for part in parts if isinstance(part, Chart))
    return {name: content for chart in charts for name, content in chart.files(synthetic).items()}


def tables(*candidates: Table) -> list[Part]:
    """Those that have rows."""
    return [table for table in candidates if len(table.rows)]


def _leaves(sections: Sections) -> Iterator[Part]:
    for part in chain.from_iterable(sections.values()):
        yield from (*part.left, *part.right) if isinstance(part, Row) else [part]


def _resource(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _base64(content: bytes) -> str:
    return b64encode(content).decode()


def _text(value: object) -> str:
    text = str(value)
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " if c.isspace() else f"\\u{ord(c):04x}" for c in text)
    return escape(text)


def _fact(label: str, fact: Fact) -> str:
    detail = f"<dd>{_text(fact.detail)}</dd>" if fact.detail else ""
    return f'<div><dt>{_text(label)}</dt><dd class="{fact.tone}">{_text(fact.value)}</dd>{detail}</div>'


def _html(part: Part, synthetic: bool) -> str:
    if isinstance(part, Table):
        return _table(part)
    if isinstance(part, Row):
        left, right = ("".join(_html(each, synthetic) for each in side) for side in (part.left, part.right))
        return f'<div class="row"><div>{left}</div><div>{right}</div></div>'
    if isinstance(part, Explorer):
        data = escape(json.dumps(part.data, separators=(",", ":")))
        return f'<div class="explorer" data-content="{data}">{_html(part.fallback, synthetic)}</div>'
    if isinstance(part, Chart):
        source = "data:image/svg+xml;base64," + _base64(part.svg(synthetic))
        image = f'<img class="{"" if part.narrow else "wide"}" alt="Chart: {_text(part.name)}" src="{source}">'
        return f'<figure><div class="scroll">{image}</div><figcaption>{_text(part.caption)}</figcaption></figure>'
    return f"<p>{_text(part)}</p>"


def _table(table: Table) -> str:
    headings: list[str] = []
    columns: list[list[str]] = []
    for name, values in table.rows.head(table.limit).items():
        cells = list(_cells(values.tolist(), table.decimals.get(str(name), 2)))
        is_short = max(map(len, cells), default=0) <= _LONGEST_UNBROKEN
        is_number = values.dtype.kind in "iuf" or (table.verbatim and len(columns) > 0)
        style = ' class="number"' if is_number else ' class="short"' if is_short else ""
        headings.append(f"<th{style}>{_text(name if table.verbatim else _heading(str(name)))}</th>")
        columns.append([f"<td{style}>{cell}</td>" for cell in cells])
    rows = "\n".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True))
    groups = "".join(f'<th class="group" colspan="{span}">{_text(name)}</th>' for name, span in table.groups)
    body = f"<thead>{groups and f'<tr>{groups}</tr>'}<tr>{''.join(headings)}</tr></thead>\n<tbody>{rows}</tbody>"
    density = ' class="dense"' if len(columns) >= _DENSE_COLUMNS else ""
    html = f'<div class="scroll"><table{density}>{body}</table></div>'
    if len(table.rows) > table.limit:
        html += f'<p class="more">The first {table.limit:,} of {len(table.rows):,} rows.</p>'
    if table.folded:
        return f"<details><summary>{_text(table.title)}</summary>{html}</details>"
    return f"<h3>{_text(table.title)}</h3>{html}"


def _heading(column: str) -> str:
    words = " ".join(word.upper() if word in ("mic", "pun") else word for word in column.split("_"))
    return words[:1].upper() + words[1:]


def _cells(values: Iterable[Any], decimals: int) -> Iterable[str]:
    for value in values:
        if isinstance(value, float) and value == value:
            yield number(value, decimals)
        elif pd.isna(value):
            yield ""
        elif isinstance(value, bool):
            yield "yes" if value else "no"
        elif isinstance(value, pd.Timestamp):
            yield time_name(value)
        elif isinstance(value, int):
            yield f"{value:,}"
        else:
            yield _text(value)
