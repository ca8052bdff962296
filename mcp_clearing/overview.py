"""What summaries, reports and studies say of a case, and which of its prices they count."""

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.tables.problems import counted


def what_was_read(case: Case) -> str:
    """Zones, periods, orders and network in one line, by which a user sees that nothing is missing."""
    tables = case._tables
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
    if coarse := sorted({int(span) for spans in case._row_spans.values() for span in pd.unique(spans)} - {1}):
        periods += f" (some rows of {' or '.join(str(span * case.period_minutes) for span in coarse)})"
    if case.start:
        periods += f" from {case.start[:16].replace('T', ' ')}"
    parts = (
        f"{counted(len(tables['zones']), 'zone')}, {periods}",
        ", ".join(counted(size, noun) for noun, size in orders.items() if size) or "no orders",
        ", ".join(network) or "no lines or branches",
    )
    return "; ".join(parts)


def with_orders(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    """The rows, by `period` and `zone` if it has one, whose price rests on orders and so belongs in a statistic."""
    period = table["period"].to_numpy(dtype=int) - 1
    if "zone" not in table:
        return table[case._priced.sum(axis=0)[period] > 0]
    zone = pd.Index(case._tables["zones"]["zone"]).get_indexer(pd.Index(table["zone"]))
    return table[case._priced[zone, period]]
