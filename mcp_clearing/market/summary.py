"""The short summary that `print` and a notebook show."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any, Protocol

import numpy as np
import pandas as pd

from mcp_clearing.market.settings import first_start
from mcp_clearing.market.tables.problems import counted

_MOST_ROWS = 15
_LEFT = ' style="text-align: left"'


def number(value: float, decimals: int = 2) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


@dataclass(frozen=True, eq=False)
class Summary:
    title: str
    facts: Mapping[str, str]
    """An empty fact is left out."""
    table: pd.DataFrame | None = None

    def text(self) -> str:
        width = max(map(len, self.facts), default=0) + 2
        lines = [self.title, *(f"{label:<{width}}{fact}" for label, fact in self.facts.items() if fact)]
        if columns := self._columns():
            padded = [
                [(c.rjust if right else c.ljust)(max(map(len, cells))) for c in cells] for cells, right in columns
            ]
            lines += ["", *("  ".join(row).rstrip() for row in zip(*padded, strict=True)), *self._more()]
        return "\n".join(line if line.isprintable() else repr(line)[1:-1] for line in lines)

    def html(self) -> str:
        facts = (f"<tr><th{_LEFT}>{escape(k)}</th><td{_LEFT}>{escape(v)}</td></tr>" for k, v in self.facts.items() if v)
        parts = [f"<p><strong>{escape(self.title)}</strong></p>", f"<table>{''.join(facts)}</table>"]
        if columns := self._columns():
            tagged = [
                [
                    f"<{'td' if row else 'th'}{_LEFT * (not right)}>{escape(cell)}</{'td' if row else 'th'}>"
                    for row, cell in enumerate(cells)
                ]
                for cells, right in columns
            ]
            rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*tagged, strict=True))
            parts += [f"<table>{rows}</table>", *(f"<p>{line}</p>" for line in self._more())]
        return f"<div>{''.join(parts)}</div>"

    def _columns(self) -> list[tuple[list[str], bool]]:
        """Each column's heading and cells, and whether they stand to the right."""
        if self.table is None or self.table.empty:
            return []
        return [
            ([str(name).replace("_", " "), *map(_cell, values)], pd.api.types.is_numeric_dtype(values))
            for name, values in self.table.head(_MOST_ROWS).items()
        ]

    def _more(self) -> list[str]:
        left_out = 0 if self.table is None else len(self.table) - _MOST_ROWS
        return [f"... and {left_out:,} more"] * (left_out > 0)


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


def titled(name: str, synthetic: bool) -> str:
    return f"{name} (synthetic data)" if synthetic and "synthetic" not in name else name


def _cell(value: Any) -> str:
    return "-" if pd.isna(value) else number(value) if isinstance(value, float) else str(value)


# What a case holds, in words.


class Clock(Protocol):
    periods: int
    period_minutes: int
    start: str | None
    timezone: str | None


def contents(tables: Mapping[str, pd.DataFrame], row_spans: Mapping[str, np.ndarray], case: Clock) -> dict[str, str]:
    orders = {
        "step": len(tables["steps"]),
        "block": tables["blocks"]["id"].nunique(),
        "flexible order": tables["flexible"]["id"].nunique(),
        "complex order": len(tables["complex"]),
    }
    lines = tables["lines"]["id"].nunique()
    branches = tables["branches"]["id"].nunique()
    network = [counted(lines, "line")] * bool(lines)
    network += [f"{branches:,} {'branch' if branches == 1 else 'branches'}"] * bool(branches)
    network += [counted(len(tables["borders"]), "border")] * bool(len(tables["borders"]))
    for table, noun in (("lta", "long-term right"), ("position_limits", "position limit")):
        network += [counted(len(tables[table]), noun)] * bool(len(tables[table]))
    periods = f"{counted(case.periods, 'period')} of {counted(case.period_minutes, 'minute')}"
    if coarse := sorted({int(span) for spans in row_spans.values() for span in pd.unique(spans)} - {1}):
        periods += f" (some rows of {' or '.join(str(span * case.period_minutes) for span in coarse)})"
    if case.start:
        periods += f" from {first_start(case.start, case.timezone):%Y-%m-%d %H:%M %Z}".rstrip()
    return {
        "Market": f"{counted(len(tables['zones']), 'zone')}, {periods}",
        "Orders": ", ".join(counted(size, noun) for noun, size in orders.items() if size) or "no orders",
        "Network": ", ".join(network) or "no lines or branches",
    }
