"""The report of one clearing."""

from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.audit import Audit, verify
from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.overview import what_was_read, with_orders
from mcp_clearing.pages.chart import BLUE, COLOURS, Chart, Sheet
from mcp_clearing.pages.curves import curve_parts
from mcp_clearing.pages.network import network_parts
from mcp_clearing.pages.page import Part, Sections, Table, figure_files, number, page, tables
from mcp_clearing.pages.prices import price_parts, zonal_prices
from mcp_clearing.result import Result
from mcp_clearing.tables.problems import counted

_FAULTS = {
    "non_intuitive": "Non-intuitive exchanges",
    "paradoxical": "Paradoxical orders",
    "pun_mismatch": "PUN mismatches",
    "mic_mismatch": "MIC mismatches",
}
_STATUSES = ["accepted", "partial", "rejected", "paradoxically rejected"]


def clearing_report(case: Case, result: Result) -> str:
    """One HTML page that needs no other file. Raises `InputError` if the result is not of this case."""
    audit = _audit_of_whole_result(case, result)
    facts = {
        "Approach": result.approach,
        "Status": result.status,
        "Welfare (EUR)": number(result.welfare),
        "Gap to the bound (EUR)": number(result.gap),
        "Iterations": str(len(result.iterations)),
        "Seconds": number(result.seconds),
        "Audit": "passed" if audit.ok else "FAILED",
    }
    route: Sections = {"Route": [result.route]} if result.route else {}
    sections = {**route, **_sections(case, result), "Audit": _audit_parts(audit), "Case": _case_parts(case, result)}
    return page("Market clearing", case.name, case.synthetic or result.synthetic, facts, sections)


def clearing_figures(case: Case, result: Result) -> dict[str, bytes]:
    """The report's charts as PNG and PDF files, by file name."""
    _audit_of_whole_result(case, result)
    return figure_files(_sections(case, result), case.synthetic or result.synthetic)


def market_sections(case: Case, result: Result) -> Sections:
    prices = zonal_prices(case, result)
    return {
        "Prices": price_parts(prices, with_orders(case, result.pun_prices)),
        "Supply and demand": curve_parts(case, result, prices),
        "Congestion": network_parts(case, result, prices),
    }


def _sections(case: Case, result: Result) -> Sections:
    return {
        **market_sections(case, result),
        "Convergence": _convergence_parts(result),
        "Paradoxical orders": _order_parts(result),
        "Curtailment": _curtailment_parts(case, result),
    }


def _audit_of_whole_result(case: Case, result: Result) -> Audit:
    audit = verify(case, result)
    if len(missing := audit.violations.loc[audit.violations["rule"] == "complete", "message"]):
        raise InputError(f"the result is not a whole result of this case. {missing.iloc[0]}")
    return audit


def _convergence_parts(result: Result) -> list[Part]:
    log = result.iterations
    if len(log) <= 1:
        return ["The first iteration passed every check."] * len(log)
    caption = "Welfare in each iteration, and the faults that called for the next."
    chart = Chart("convergence", caption, partial(_draw_convergence, log, result.welfare), 2.3)
    return [chart, Table("Iterations", log, folded=True)]


def _draw_convergence(log: pd.DataFrame, final: float, sheet: Sheet) -> None:
    iteration = log["iteration"].to_numpy()
    welfare = sheet.panel(0.75, 3.45, "Welfare above the final result (EUR)", "Iteration", whole="x")
    welfare.plot(iteration, (log["welfare"].to_numpy() - final).round(2), "o-", color=BLUE)
    faults = sheet.panel(4.1, 7.05, "Faults found", "Iteration", whole="xy")
    found = [column for column in _FAULTS if column in log and log[column].any()]
    lines = [
        faults.plot(iteration, log[column].to_numpy(), "o-", color=colour, clip_on=False)[0]
        for column, colour in zip(found, COLOURS, strict=False)
    ]
    faults.set_ylim(0, 1.35 * max(log[found].to_numpy().max(initial=0), 1))
    if found:
        sheet.legend(faults, lines, [_FAULTS[column] for column in found], loc="upper right")


def _order_parts(result: Result) -> list[Part]:
    kinds = {"block": result.blocks, "flexible": result.flexible.drop_duplicates("id"), "complex": result.complex}
    orders = pd.concat([table[["id", "status", "surplus"]].assign(kind=kind) for kind, table in kinds.items()])
    history = Table("Orders found paradoxical during the iterations", result.paradoxical, 200, True, {"ratio": 4})
    if orders.empty:
        return ["The case has no block, flexible or complex orders.", *tables(history)]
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
            history,
        ),
    ]


def _curtailment_parts(case: Case, result: Result) -> list[Part]:
    cut = result.curtailment
    if cut.empty:
        return ["No price-taking order was curtailed."]
    energy = cut.groupby("side")["curtailed"].sum() * case.hours
    amounts = " and ".join(f"{number(amount)} MWh of {side}" for side, amount in energy.items())
    largest = cut.sort_values("curtailed", ascending=False, kind="stable")
    return [f"Price-taking orders left unserved: {amounts}.", Table("The largest first (MW)", largest, 25)]


def _audit_parts(audit: Audit) -> list[Part]:
    verdict = "all of them hold" if audit.ok else f"it found {counted(len(audit.violations), 'violation')}"
    columns = ["rule", "message"]
    return [
        f"The audit reads only the case and the result. It checked {counted(len(audit.rules), 'rule')}, and {verdict}.",
        *tables(
            Table("Violations", audit.violations[columns]),
            Table(f"Notes ({len(audit.notes):,})", audit.notes[columns], folded=True),
            Table("Rules checked", pd.DataFrame({"rule": np.array(audit.rules)}), 200, folded=True),
        ),
    ]


def _case_parts(case: Case, result: Result) -> list[Part]:
    return [
        f"{what_was_read(case)}.",
        f"Solver: {result.solver}. Network: {result.network}. MIC orders: {result.mic}. "
        f"Threshold: {result.threshold:g}%. Residual: {result.residual:.1e}.",
    ]
