"""Orders that were rejected though they would have earned money, and those that were curtailed."""

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.display.summary import number
from mcp_clearing.pages.page import Part, Table, tables
from mcp_clearing.result import Result
from mcp_clearing.tables.problems import counted

_STATUSES = ["accepted", "partial", "rejected", "paradoxically rejected"]


def order_parts(result: Result) -> list[Part]:
    kinds = {"block": result.blocks, "flexible": result.flexible.drop_duplicates("id"), "complex": result.complex}
    orders = pd.concat([table[["id", "status", "surplus"]].assign(kind=kind) for kind, table in kinds.items()])
    if orders.empty:
        return ["The case has no block, flexible or complex orders."]
    counts = pd.DataFrame(
        {"kind": kind, **{status: int((table["status"] == status).sum()) for status in _STATUSES}}
        for kind, table in kinds.items()
        if len(table)
    )
    missed = orders[orders["status"] == "paradoxically rejected"]
    worst = missed.sort_values("surplus", ascending=False, kind="stable")[["id", "kind", "surplus"]]
    summary = "No rejected order would have earned money at the final prices."
    if len(missed):
        summary = (
            f"{counted(len(missed), 'rejected order')} would have earned money at the final prices: "
            f"{number(missed['surplus'].sum())} EUR in all."
        )
    return [
        summary,
        *tables(
            Table("Orders by outcome", counts if counts["partial"].any() else counts.drop(columns="partial")),
            Table("Paradoxically rejected orders and the surplus they lost (EUR)", worst, 10),
        ),
    ]


def curtailment_parts(case: Case, result: Result) -> list[Part]:
    cut = result.curtailment
    if cut.empty:
        return []
    energy = cut.groupby("side")["curtailed"].sum() * case.hours
    amounts = " and ".join(f"{number(amount)} MWh of {side}" for side, amount in energy.items())
    largest = cut.sort_values("curtailed", ascending=False, kind="stable")
    return [f"Price-taking orders left unserved: {amounts}.", Table("The largest first (MW)", largest, 25)]
