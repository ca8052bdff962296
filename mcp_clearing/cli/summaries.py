"""What the commands print of a case, a result, an audit and each kind of study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from mcp_clearing.audit import Audit
from mcp_clearing.case import Case
from mcp_clearing.cli.output import complain, say, say_wrapped
from mcp_clearing.cli.text_table import figure, show_table
from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.overview import (
    binding_contingencies,
    costliest_limits,
    market_facts,
    price_components,
    prices_by_zone,
    security,
    traded_volumes,
    what_was_read,
    with_orders,
)
from mcp_clearing.result import Result
from mcp_clearing.studies.rows import FAILED, order_tables, paradoxically_rejected
from mcp_clearing.studies.sweep_findings import FATES, findings

# `clear` and `verify` print from here too, and should not wait for the studies to load.
if TYPE_CHECKING:
    from mcp_clearing.studies.change import Change
    from mcp_clearing.studies.compare import Comparison
    from mcp_clearing.studies.paper import Reproduction
    from mcp_clearing.studies.score import Score
    from mcp_clearing.studies.sweep import Sweep

_MOST_ZONES = 20
_MOST_ORDERS = 5
_MOST_LIMITS = 5
_MOST_FINDINGS = 10
_MOST_CLEARINGS = 40
_MOST_ROWS = 25
_MOST_NAMED = 3
_RESULT_LABEL_WIDTH = 24
_OUTCOME = {
    "status": "status",
    "welfare": "welfare (EUR)",
    "gap": "gap to bound (EUR)",
    "iterations": "iterations",
    "seconds": "seconds",
}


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
    _show_facts(facts, _RESULT_LABEL_WIDTH)
    show_table(_prices(result, prices, with_orders(case, result.pun_prices)), "Prices (EUR/MWh)", most=_MOST_ZONES)
    left_out = len(result.prices) - len(prices)
    if left_out:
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


def show_comparison(case: Case, comparison: "Comparison") -> None:
    table = comparison.table
    show_case(case)
    show_table(table, "Results", {"approach": "approach", **_OUTCOME, "audit": "audit"})
    cleared = table[table["status"] != FAILED]
    if len(cleared):
        headings = {"approach": "approach", "paradoxically_rejected": "orders", "lost_surplus": "lost surplus (EUR)"}
        show_table(cleared, "Paradoxically rejected", headings)
    if len(cleared) > 1:
        headings = {"approach": "approach"}
        if "exact" in comparison.results:
            headings["distance_from_exact"] = "welfare less by (EUR)"
        headings |= {
            "mean_price_difference": "price, mean (EUR/MWh)",
            "max_price_difference": "price, largest (EUR/MWh)",
            "mean_net_position_difference": "net position, mean (MW)",
            "max_net_position_difference": "net position, largest (MW)",
        }
        others = cleared[cleared["approach"] != comparison.reference]
        show_table(others, f"Differences from approach {comparison.reference}", headings)
    _show_failures("approach " + table["approach"], table)


def show_change(change: "Change") -> None:
    summary = change._summary()
    _show_summary(summary.title, summary.facts)
    show_table(change.totals, "Totals (EUR)")
    for title, table in (
        ("Surplus by zone (EUR)", change.surplus),
        ("Surplus by owner (EUR)", change.owners),
        ("Congestion income (EUR)", change.congestion),
        ("Mean prices (EUR/MWh)", change._mean_prices()),
    ):
        if len(table) > _MOST_ROWS:
            table = table.sort_values("change", key=abs, ascending=False, kind="stable")
        if len(table):
            show_table(table.round(2), title, most=_MOST_ROWS)


def show_score(score: "Score") -> None:
    summary = score._summary()
    # The notes have been shown as warnings.
    facts = {label: fact for label, fact in summary.facts.items() if fact not in score.notes}
    if score.notes:
        facts["Warnings"] = f"{len(score.notes)}, on what was not scored or was assumed"
    _show_summary(summary.title, facts)
    for name, table in (("kind", score.by_kind), ("zone", score.by_zone), ("hour", score.by_hour)):
        if "time" in table:
            table = table.assign(time=table["time"].dt.strftime("%H:%M"))
        show_table(table.round(3), f"Errors by {name} (EUR/MWh)", most=_MOST_ROWS)


def show_sweep(sweep: "Sweep") -> None:
    table = sweep.table.assign(
        threshold=sweep.table["threshold"].map("{:g}%".format), step=sweep.table["step"].map("{:g}".format)
    )
    names = [name for name in ("seed", "approach", "step") if table[name].nunique() > 1] + ["threshold"]
    headings = {
        **{name: name for name in names},
        **{name: _OUTCOME[name] for name in ("status", "welfare", "iterations")},
        **FATES,
    }
    say(case_title(sweep.case_name, sweep.synthetic), "bold")
    say_wrapped(sweep.read)
    show_table(table, f"Approach {', '.join(table['approach'].unique())}", headings, _MOST_CLEARINGS)
    for paragraph in findings(sweep.table.dropna(subset="welfare")):
        say()
        say_wrapped(paragraph)
    labels = table[names].apply(lambda row: " ".join(f"{name} {value}" for name, value in row.items()), axis=1)
    _show_failures(labels, table)


def show_batch(table: pd.DataFrame) -> None:
    names = table["folder"].mask(table["folder"] == "", table["case"])
    titles = list(map(case_title, names, table["synthetic"].fillna(False)))
    show_table(table.assign(case=titles), "Results", {"case": "case", **_OUTCOME}, _MOST_CLEARINGS)
    _show_failures(table["case"], table)


def show_reproduction(reproduction: "Reproduction") -> None:
    from mcp_clearing.studies.paper.claims import in_words
    from mcp_clearing.studies.paper.experiments import PAPERS

    claims = in_words(reproduction.tables["claims"])
    failures = reproduction.tables["failures"]
    say(case_title(reproduction.case_name, reproduction.synthetic), "bold")
    say_wrapped(reproduction.read)
    say_wrapped("Verdicts are for the paper's method (--mic endogenous). Leads in welfare are in percent of it.")
    for claim, rows in claims[claims["mic"] == PAPERS].groupby("claim", sort=False):
        headings = {"subject": "subject"} if any(rows["subject"]) else {}
        headings |= {"verdict": "verdict", "paper": "paper", "ours": "median", "range": "range", "held_in": "held in"}
        show_table(rows, str(claim), headings)
    labels = "seed " + failures["seed"].astype(str) + ", " + failures["run"]
    _show_failures(labels, failures.assign(status=FAILED))


def _show_summary(title: str, facts: Mapping[str, str]) -> None:
    say(title, "bold")
    longest = max(len(label) for label, fact in facts.items() if fact)
    _show_facts(facts, longest + 2)


def _show_facts(facts: Mapping[str, str], label_width: int) -> None:
    for label, fact in facts.items():
        if fact:
            say_wrapped(f"{label:<{label_width}}{fact}", indent=label_width)


def _show_limits(result: Result) -> None:
    costliest = costliest_limits(result)
    tables = {"Limits that cost most": costliest}
    if security(result):
        if "outage" in costliest:
            without_outage = costliest[costliest["outage"] == ""].drop(columns="outage")
            tables = {"Limits that cost most with the grid whole": without_outage}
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
    for noun, table in order_tables(result).items():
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
    if pun.empty:
        return prices_by_zone(result, prices)
    table = prices_by_zone(result, pd.concat([pun.assign(zone="(PUN)"), prices]))
    if "undetermined" in table:  # PUN has no range of its own, which is not to say that it is determined.
        table["undetermined"] = table["undetermined"].astype("Int64").mask(table.index == 0)
    return table


def _show_failures(labels: pd.Series, table: pd.DataFrame) -> None:
    """A line for each cause."""
    failed = table["status"] == FAILED
    for error, names in labels[failed].groupby(table["error"][failed], sort=False):
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        named = f"{', '.join(names[:_MOST_NAMED])}{more}: "
        complain(named + str(error).removeprefix(named), label="failed")
