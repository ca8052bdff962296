"""The parts of a report, and the page that holds them. All text is escaped here, and only here."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from mcp_clearing.pages.chart import Chart

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SYNTHETIC = "Synthetic data: the orders of this case were generated, and describe no real market."
_DENSE_COLUMNS = 10
_CSS = """
body { margin: 0; background: #f3f5f7; color: #1f2933; font: 15px/1.5 system-ui, sans-serif }
main { max-width: 62rem; margin: 0 auto; padding: 2rem 1rem; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.8rem; line-height: 1.25 }
h2 { margin: 0 0 .6rem; font-size: 1.2rem }
.kind, dt, figcaption, .more { color: #52606d; font-size: .87rem }
.kind { margin: 0; letter-spacing: .08em; text-transform: uppercase }
.synthetic { padding: .45rem .8rem; border-left: 4px solid #e69f00; background: #fff6e0 }
dl { display: flex; flex-wrap: wrap; gap: .6rem; margin: 1rem 0 }
dl div, section { border: 1px solid #e0e4e8; border-radius: 8px; background: #fff }
dl div { flex: 1 1 auto; padding: .55rem .9rem }
dd { margin: 0; font-size: 1.15rem; font-weight: 600 }
nav a { display: inline-block; margin-right: 1.1rem; color: #0072b2; text-decoration: none }
section { margin: 1rem 0; padding: 1.1rem 1.4rem }
figure { margin: .8rem 0 }
img { width: 100% }
summary, h3 { margin: .8rem 0 .3rem; font-size: .95rem; font-weight: 600 }
summary { color: #0072b2; cursor: pointer }
.scroll { overflow-x: auto }
table { min-width: 50%; border-collapse: collapse; font-size: .85rem; overflow-wrap: break-word }
th, td { max-width: 30rem; padding: .28rem .6rem; border-bottom: 1px solid #e9ecef; text-align: left }
th { border-bottom-color: #9aa5b1; vertical-align: bottom }
.group { border: 0; border-left: 6px solid #fff; background: #eef2f5; text-align: center }
.group:empty { background: none }
.dense { width: 100%; font-size: .74rem }
.dense th, .dense td { padding: .25rem .24rem }
tbody tr:hover { background: #f3f8fb }
.number { text-align: right; font-variant-numeric: tabular-nums }
td.number { white-space: nowrap }
@media print { body { background: none } nav { display: none } figure { break-inside: avoid } }
"""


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


Part = str | Table | Chart
Sections = Mapping[str, Sequence[Part]]
"""The parts under each heading. A string is a paragraph, and a heading without parts is left out."""


def page(kind: str, name: str, synthetic: bool, facts: Mapping[str, str], sections: Sections) -> str:
    filled = list(enumerate((heading for heading in sections if sections[heading]), 1))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(kind)}: {_text(name)}</title>\n<style>{_CSS}</style>\n</head>\n<body><main>",
        f'<p class="kind">{_text(kind)}</p>\n<h1>{_text(name)}</h1>',
        f'<p class="synthetic">{_SYNTHETIC}</p>' if synthetic else "",
        "<dl>",
        *(f"<div><dt>{_text(label)}</dt><dd>{_text(fact)}</dd></div>" for label, fact in facts.items()),
        "</dl>\n<nav>",
        *(f'<a href="#section-{position}">{_text(heading)}</a>' for position, heading in filled),
        "</nav>",
    ]
    for position, heading in filled:
        parts = (_html(part, synthetic) for part in sections[heading])
        lines += [f'<section id="section-{position}">\n<h2>{_text(heading)}</h2>', *parts, "</section>"]
    return "\n".join([*lines, "</main></body>\n</html>\n"])


def figure_files(sections: Sections, synthetic: bool) -> dict[str, bytes]:
    charts = (part for parts in sections.values() for part in parts if isinstance(part, Chart))
    return {name: content for chart in charts for name, content in chart.files(synthetic).items()}


def tables(*candidates: Table) -> list[Part]:
    """Those that have rows."""
    return [table for table in candidates if len(table.rows)]


def number(value: float, decimals: int = 2) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def _text(value: object) -> str:
    text = str(value)
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " if c.isspace() else f"\\u{ord(c):04x}" for c in text)
    return escape(text)


def _html(part: Part, synthetic: bool) -> str:
    if isinstance(part, Table):
        return _table(part)
    if isinstance(part, Chart):
        source = "data:image/svg+xml;base64," + b64encode(part.svg(synthetic)).decode()
        image = f'<img alt="Chart: {_text(part.name)}" src="{source}">'
        return f"<figure>{image}<figcaption>{_text(part.caption)}</figcaption></figure>"
    return f"<p>{_text(part)}</p>"


def _table(table: Table) -> str:
    headings, columns = [], []
    for name, values in table.rows.head(table.limit).items():
        numeric = values.dtype.kind in "iuf"
        style = ' class="number"' if numeric else ""
        heading = " ".join(word.upper() if word in ("mic", "pun") else word for word in str(name).split("_"))
        headings.append(f"<th{style}>{_text(heading[:1].upper() + heading[1:])}</th>")
        cells = _cells(values.tolist(), table.decimals.get(str(name), 2))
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


def _cells(values: Iterable[Any], decimals: int) -> Iterable[str]:
    for value in values:
        if pd.isna(value):
            yield ""
        elif isinstance(value, bool):
            yield "yes" if value else "no"
        elif isinstance(value, int | float):
            yield number(value, decimals if isinstance(value, float) else 0)
        else:
            yield _text(value)
