"""What the commands print of a case, a result and an audit."""

import textwrap
from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from rich.cells import cell_len

from mcp_clearing.audit import Audit
from mcp_clearing.case import Case
from mcp_clearing.cli.output import complain, line_width, printable, say, say_wrapped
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
from mcp_clearing.studies.compare import Comparison
from mcp_clearing.studies.rows import FAILED, paradoxically_rejected
from mcp_clearing.studies.sweep import Sweep
from mcp_clearing.studies.sweep_report import FATES, findings

if TYPE_CHECKING:
    from mcp_clearing.studies.paper import Reproduction

# Print a DataFrame in aligned columns, with no digit cut off.

_GAP = "  "


def show_table(
    table: pd.DataFrame, title: str = "", headings: Mapping[str, str] | None = None, most: int | None = None
) -> None:
    """`headings` picks and names the columns. Those that a terminal has no room for follow below."""
    if headings:
        table = table[list(headings)].rename(columns=headings)
    columns = [_column(str(name), cells) for name, cells in table.iloc[:most].items()]
    if title:
        say(f"\n{title}", "bold")
    for group in _groups(columns, line_width()):
        if not title or group[1:2] != columns[1:2]:
            say()
        depth = max(len(heading) for heading, _ in group)
        stacks = [[" " * cell_len(head[0])] * (depth - len(head)) + head + cells for head, cells in group]
        for line in zip(*stacks, strict=True):
            say(_GAP.join(line).rstrip())
    if most is not None and len(table) > most:
        say(f"... and {len(table) - most:,} more")


def figure(value: float) -> str:
    """Two decimals, or two digits of a smaller number that is more than rounding error."""
    return f"{value:.2g}" if 1e-6 <= abs(value) < 0.01 else f"{round(value, 2) + 0.0:,.2f}"


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if pd.isna(value) is True:
        return "-"
    return figure(value) if isinstance(value, float) else printable(str(value))


def _column(name: str, values: pd.Series) -> tuple[list[str], list[str]]:
    """The lines of the heading, the last of them a rule, and the cells; all of one width."""
    cells = [_cell(value) for value in values.astype(object)]
    widest = max(map(cell_len, cells), default=0)
    words = printable(name).replace("_", " ")
    heading = textwrap.wrap(words, max(widest, len(words) // 2 + 1, 12), break_long_words=False)
    width = max([widest, *map(cell_len, heading)])
    to_right = pd.api.types.is_numeric_dtype(values)

    def padded(text: str) -> str:
        space = " " * (width - cell_len(text))
        return space + text if to_right else text + space

    return [*map(padded, heading), "-" * width], list(map(padded, cells))


def _groups(columns: list[Any], width: int) -> list[list[Any]]:
    """Runs of columns that fit, each led by the first column."""
    groups = [columns[:1]] if columns else []
    for column in columns[1:]:
        needed = sum(len(heading[-1]) + len(_GAP) for heading, _ in (*groups[-1], column)) - len(_GAP)
        if needed > width and len(groups[-1]) > 1:
            groups.append(columns[:1])
        groups[-1].append(column)
    return groups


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


# What the commands print of a comparison, a sweep, a batch and a reproduction.

_MOST_ROWS = 40
_MOST_NAMED = 3
_OUTCOME = {
    "status": "status",
    "welfare": "welfare (EUR)",
    "gap": "gap to bound (EUR)",
    "iterations": "iterations",
    "seconds": "seconds",
}


def show_comparison(case: Case, comparison: Comparison) -> None:
    table = comparison.table
    show_case(case)
    show_table(table, "Results", {"approach": "approach", **_OUTCOME, "audit": "audit"})
    cleared = table[table["status"] != FAILED]
    if len(cleared):
        headings = {"approach": "approach", "paradoxically_rejected": "orders", "lost_surplus": "lost surplus (EUR)"}
        show_table(cleared, "Paradoxically rejected", headings)
    if len(cleared) > 1:
        headings = {
            "approach": "approach",
            **({"distance_from_exact": "welfare less by (EUR)"} if "exact" in comparison.results else {}),
            "mean_price_difference": "price, mean (EUR/MWh)",
            "max_price_difference": "price, largest (EUR/MWh)",
            "mean_net_position_difference": "net position, mean (MW)",
            "max_net_position_difference": "net position, largest (MW)",
        }
        others = cleared[cleared["approach"] != comparison.reference]
        show_table(others, f"Differences from approach {comparison.reference}", headings)
    _show_failures("approach " + table["approach"], table)


def show_sweep(sweep: Sweep) -> None:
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
    show_table(table, f"Approach {', '.join(table['approach'].unique())}", headings, _MOST_ROWS)
    for paragraph in findings(sweep.table.dropna(subset="welfare")):
        say("")
        say_wrapped(paragraph)
    labels = table[names].apply(lambda row: " ".join(f"{name} {value}" for name, value in row.items()), axis=1)
    _show_failures(labels, table)


def show_batch(table: pd.DataFrame) -> None:
    names = table["folder"].mask(table["folder"] == "", table["case"])
    titles = list(map(case_title, names, table["synthetic"].fillna(False)))
    show_table(table.assign(case=titles), "Results", {"case": "case", **_OUTCOME}, _MOST_ROWS)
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


def _show_failures(labels: pd.Series, table: pd.DataFrame) -> None:
    """A line for each cause."""
    failed = table["status"] == FAILED
    for error, names in labels[failed].groupby(table["error"][failed], sort=False):
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        named = f"{', '.join(names[:_MOST_NAMED])}{more}: "
        complain(named + str(error).removeprefix(named), label="failed")
