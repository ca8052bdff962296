"""What a case holds, in words."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from mcp_clearing.market.clock import first_start
from mcp_clearing.tables.problems import counted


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
    lines, branches = tables["lines"]["id"].nunique(), tables["branches"]["id"].nunique()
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
