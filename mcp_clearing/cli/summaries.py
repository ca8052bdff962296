"""What the commands print of a case, a result and an audit."""

import pandas as pd

from mcp_clearing.audit import Audit
from mcp_clearing.case import Case
from mcp_clearing.cli.output import say, say_wrapped
from mcp_clearing.cli.tables import figure, show_table
from mcp_clearing.display.limits import binding_contingencies, costliest_limits, price_components
from mcp_clearing.display.market import market_facts, prices_by_zone, security
from mcp_clearing.overview import traded_volumes, what_was_read, with_orders
from mcp_clearing.result import Result
from mcp_clearing.studies.rows import paradoxically_rejected
from mcp_clearing.tables.problems import counted

_MOST_ZONES = 20
_MOST_ORDERS = _MOST_LIMITS = 5
_MOST_FINDINGS = 10


def case_title(name: str, synthetic: bool) -> str:
    return f"{name} (synthetic data)" if synthetic and "synthetic" not in name else name


def show_case(case: Case) -> None:
    say(case_title(case.name, case.synthetic), "bold")
    say_wrapped(what_was_read(case))


def show_result(case: Case, result: Result, reinserted: bool = False) -> None:
    rejected = paradoxically_rejected(result).sort_values("surplus", ascending=False, kind="stable")
    share = f", {figure(100 * result.gap / abs(result.welfare))}%" if result.welfare else ""
    effort = f"{counted(len(result.iterations), 'iteration')} in {result.seconds:.2f} s"
    prices = with_orders(case, result.prices)
    facts = {
        **market_facts(result, prices, f"{figure(traded_volumes(case, result)['sold'].sum())} MWh"),
        "Audit": "passed",  # A clearing that fails it raises an error.
        "Orders": _acceptances(result),
        "Paradoxically rejected": _lost(rejected),
        "Curtailment": _curtailed(result.curtailment, case.hours),
        "Approach": f"{result.approach} ({effort})",
        "Route": result.route,
        "Status": result.status + (" (not proven optimal)" if result.status == "feasible" else ""),
        "Upper bound": f"{figure(result.welfare_bound)} EUR (gap {figure(result.gap)} EUR{share})",
    }
    say()
    for name, fact in facts.items():
        if fact:
            say_wrapped(f"{name:<24}{fact}", indent=24)
    show_table(_prices(result, prices, with_orders(case, result.pun_prices)), "Prices (EUR/MWh)", most=_MOST_ZONES)
    if left_out := len(result.prices) - len(prices):
        say_wrapped(f"Left out: {counted(left_out, 'price')} with no orders in reach.")
    _show_limits(result)
    if len(rejected):
        headings = {"id": "order", "surplus": "lost surplus (EUR)"}
        show_table(rejected, "Paradoxically rejected orders", headings, _MOST_ORDERS)
        if result.status != "optimal" and result.approach != "exact":
            say()
            retry = "" if reinserted else "--reinsert gives each of these orders another try, and "
            search = "--approach exact searches for the best one"
            say_wrapped(f"A result with more welfare may exist: {retry}{search}.")


def show_audit(audit: Audit) -> None:
    _show_findings(audit.violations, "Broken", "red")
    _show_findings(audit.notes, "Note", "yellow")
    if audit.ok:
        say(f"Audit passed: {counted(len(audit.rules), 'rule')} checked, all kept.", "green")
    else:
        say(f"Audit failed: {counted(audit.violations['rule'].nunique(), 'rule')} broken.", "red")


def _show_limits(result: Result) -> None:
    costliest = costliest_limits(result)
    tables = {"Limits that cost most": costliest}
    if security(result):
        if "outage" in costliest:
            tables = {"Limits that cost most with the grid whole": costliest[costliest.pop("outage") == ""]}
        tables["Binding contingencies"] = binding_contingencies(result)
        tables["Price components, as means with the most congestion first (EUR/MWh)"] = price_components(result)
    for title, table in tables.items():
        if len(table):
            show_table(table, title, most=_MOST_LIMITS)


def _show_findings(findings: pd.DataFrame, kind: str, style: str) -> None:
    for rule, found in findings.groupby("rule", sort=False):
        say(f"{kind}: {rule}", style)
        for message in found.sort_values("amount", ascending=False, kind="stable")["message"][:_MOST_FINDINGS]:
            say_wrapped(f"  {message}", indent=4)
        if len(found) > _MOST_FINDINGS:
            say(f"  ... and {len(found) - _MOST_FINDINGS:,} more")
        say()


def _acceptances(result: Result) -> str:
    parts = []
    for noun, table in {"blocks": result.blocks, "flexible": result.flexible, "complex": result.complex}.items():
        if len(table):
            accepted = table["id"][table["status"].isin(["accepted", "partial"])].nunique()
            in_part = (table["status"] == "partial").sum()
            note = f" ({in_part} in part)" if in_part else ""
            parts.append(f"{accepted:,}/{table['id'].nunique():,} {noun}{note}")
    return f"{', '.join(parts)} accepted" if parts else ""


def _lost(rejected: pd.DataFrame) -> str:
    if rejected.empty:
        return "none"
    return f"{counted(len(rejected), 'order')}, {figure(rejected['surplus'].sum())} EUR of surplus lost"


def _curtailed(curtailment: pd.DataFrame, hours: float) -> str:
    parts = [
        f"{figure(rows['curtailed'].sum() * hours)} MWh of {side} in "
        f"{counted(rows['zone'].nunique(), 'zone')} and {counted(rows['period'].nunique(), 'period')}"
        for side, rows in curtailment.groupby("side")
    ]
    return "; ".join(parts) or "none"


def _prices(result: Result, prices: pd.DataFrame, pun: pd.DataFrame) -> pd.DataFrame:
    national = [pun.assign(zone="(PUN)")] * bool(len(pun))
    table = prices_by_zone(result, pd.concat([*national, prices]))
    if national and "undetermined" in table:  # PUN has no range of its own, which is not to say that it is determined.
        table["undetermined"] = table["undetermined"].astype("Int64").mask(table.index == 0)
    return table
