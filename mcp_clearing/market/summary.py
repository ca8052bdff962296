"""The short summary that `print` and a notebook show, and what a case holds, in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any, Protocol

import numpy as np
import pandas as pd

from mcp_clearing.market.schema import ORDERS
from mcp_clearing.market.settings import first_start
from mcp_clearing.market.tables.problems import counted

_MOST_ROWS = 15
_LEFT = ' style="text-align: left"'


class Clock(Protocol):
    """The settings that place a case's periods in time."""

    periods: int
    period_minutes: int
    start: str | None
    timezone: str | None


@dataclass(frozen=True, eq=False)
class Summary:
    title: str
    facts: Mapping[str, str]
    """An empty fact is left out."""
    table: pd.DataFrame | None = None

    def text(self) -> str:
        width = max(map(len, self.facts), default=0) + 2
        lines = [self.title]
        lines += [f"{label:<{width}}{fact}" for label, fact in self.facts.items() if fact]
        columns = self._columns()
        if columns:
            padded = [_padded(cells, is_numeric) for cells, is_numeric in columns]
            lines.append("")
            lines += ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
            lines += self._more()
        return "\n".join(line if line.isprintable() else repr(line)[1:-1] for line in lines)

    def html(self) -> str:
        facts = (f"<tr><th{_LEFT}>{escape(k)}</th><td{_LEFT}>{escape(v)}</td></tr>" for k, v in self.facts.items() if v)
        parts = [f"<p><strong>{escape(self.title)}</strong></p>", f"<table>{''.join(facts)}</table>"]
        columns = self._columns()
        if columns:
            tagged = [_tagged(cells, is_numeric) for cells, is_numeric in columns]
            rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*tagged, strict=True))
            parts.append(f"<table>{rows}</table>")
            parts += [f"<p>{line}</p>" for line in self._more()]
        return f"<div>{''.join(parts)}</div>"

    def _columns(self) -> list[tuple[list[str], bool]]:
        """Each column's heading and cells, and whether they are numbers, which stand to the right."""
        if self.table is None or self.table.empty:
            return []
        return [
            ([str(name).replace("_", " "), *map(_cell, values)], pd.api.types.is_numeric_dtype(values))
            for name, values in self.table.head(_MOST_ROWS).items()
        ]

    def _more(self) -> list[str]:
        left_out = 0 if self.table is None else len(self.table) - _MOST_ROWS
        return [f"... and {left_out:,} more"] if left_out > 0 else []


class Summarised:
    """Shows its `_summary` in `print`, in IPython and in a notebook. `repr` stays one line."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _repr_pretty_(self, printer: Any, _is_cycle: bool) -> None:
        is_in_container = len(printer.stack) > 1
        printer.text(repr(self) if is_in_container else str(self))


def contents(tables: Mapping[str, pd.DataFrame], row_spans: Mapping[str, np.ndarray], case: Clock) -> dict[str, str]:
    """The size of a case's market, orders and network, each in a line."""
    return {
        "Market": f"{counted(len(tables['zones']), 'zone')}, {_periods(row_spans, case)}",
        "Orders": _orders(tables),
        "Network": _network(tables),
    }


def number(value: float, decimals: int = 2) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def titled(name: str, synthetic: bool) -> str:
    return f"{name} (synthetic data)" if synthetic and "synthetic" not in name else name


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "-"
    return number(value) if isinstance(value, float) else str(value)


def _padded(cells: list[str], is_numeric: bool) -> list[str]:
    width = max(map(len, cells))
    return [cell.rjust(width) if is_numeric else cell.ljust(width) for cell in cells]


def _tagged(cells: list[str], is_numeric: bool) -> list[str]:
    style = "" if is_numeric else _LEFT
    heading = f"<th{style}>{escape(cells[0])}</th>"
    return [heading] + [f"<td{style}>{escape(cell)}</td>" for cell in cells[1:]]


def _periods(row_spans: Mapping[str, np.ndarray], case: Clock) -> str:
    text = f"{counted(case.periods, 'period')} of {counted(case.period_minutes, 'minute')}"
    used = {int(span) for spans in row_spans.values() for span in pd.unique(spans)}
    longer = [str(span * case.period_minutes) for span in sorted(used - {1})]
    if longer:
        text += f" (some rows of {' or '.join(longer)})"
    if case.start:
        text += f" from {first_start(case.start, case.timezone):%Y-%m-%d %H:%M %Z}".rstrip()
    return text


def _orders(tables: Mapping[str, pd.DataFrame]) -> str:
    parts = []
    for name, orders in ORDERS.items():
        count = len(tables[name]) if orders.has_one_row_per_order else tables[name]["id"].nunique()
        if count:
            parts.append(counted(count, orders.noun, orders.plural))
    return ", ".join(parts) or "no orders"


def _network(tables: Mapping[str, pd.DataFrame]) -> str:
    sizes = (
        (tables["lines"]["id"].nunique(), "line", "lines"),
        (tables["branches"]["id"].nunique(), "branch", "branches"),
        (len(tables["borders"]), "border", "borders"),
        (len(tables["lta"]), "long-term right", "long-term rights"),
        (len(tables["position_limits"]), "position limit", "position limits"),
    )
    parts = [counted(count, noun, plural) for count, noun, plural in sizes if count]
    return ", ".join(parts) or "no lines or branches"
