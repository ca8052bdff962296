"""The report of several approaches on one case."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mcp_clearing.audit import verify
from mcp_clearing.case import Case
from mcp_clearing.clearing.options import APPROACHES
from mcp_clearing.market.summary import number
from mcp_clearing.reports.pages.charts import MARKERS, Chart, Sheet
from mcp_clearing.reports.pages.clearing import market_sections
from mcp_clearing.reports.pages.page import Part, Sections, Table, figure_files, page, tables
from mcp_clearing.reports.plots import COLOURS, GREY
from mcp_clearing.result import Result

if TYPE_CHECKING:
    from mcp_clearing.studies.compare import Comparison

APPROACH_COLOURS = dict(zip(APPROACHES, COLOURS, strict=False))
APPROACH_MARKERS = dict(zip(APPROACHES, MARKERS, strict=False))

_OUTCOME = ["approach", "status", "welfare", "gap", "distance_from_exact", "iterations", "seconds"]
_MOST_DRAWN_AS_SHAPES = 2000


def comparison_report(case: Case, comparison: "Comparison") -> str:
    """One HTML page that needs no other file."""
    results = comparison.results
    facts = {"Approaches cleared": f"{len(results)} of {len(comparison.table)}"}
    if results:
        best = max(results, key=lambda name: results[name].welfare)
        facts["Most welfare"] = approach_name(best)
        facts["Its welfare (EUR)"] = number(results[best].welfare)
        facts["Fastest"] = approach_name(min(results, key=lambda name: results[name].seconds))
    sections = {**_sections(case, comparison), "Audit": _audit_parts(case, results)}
    return page("Comparison of approaches", case.name, case.synthetic, facts, sections)


def comparison_figures(case: Case, comparison: "Comparison") -> dict[str, bytes]:
    """The report's charts as PNG and PDF files, by file name."""
    return figure_files(_sections(case, comparison), case.synthetic)


def approach_name(approach: str) -> str:
    return f"Approach {approach}" if approach.isdigit() else approach.capitalize()


def difference_panel(sheet: Sheet, left: float, right: float, title: str, changes: pd.DataFrame, colour: str) -> Axes:
    """A dot for each zone and period, as in the paper's Figs. 5 and 6."""
    axes = sheet.panel(left, right, title, "Net position change (MW)")
    axes.axhline(0, color=GREY, lw=0.6)
    axes.axvline(0, color=GREY, lw=0.6)
    x = changes["net_position_difference"].to_numpy().round(4)
    y = changes["price_difference"].to_numpy().round(4)
    axes.plot(x, y, "o", color=colour, alpha=0.55, mew=0, rasterized=len(x) > _MOST_DRAWN_AS_SHAPES)
    return axes


def _sections(case: Case, comparison: "Comparison") -> Sections:
    table = comparison.table
    results = comparison.results
    reference = comparison.reference
    failures = tables(Table("Failures", table.loc[table["error"] != "", ["approach", "error"]]))
    if reference is None:
        return {"Outcome": ["No approach found a valid result.", *failures]}
    cleared = table[table["approach"].isin(list(results))]
    outcome = "Welfare below the lowest bound that any of the approaches proved, and the time each took."
    convergence = "Welfare in each iteration, including those that broke a rule."
    shown = f"The result of {approach_name(reference).lower()}."
    return {
        "Outcome": [
            Chart("welfare", outcome, partial(_draw_outcome, cleared), 1.1 + 0.28 * len(results)),
            Table("Welfare (EUR) and effort", table[_OUTCOME].dropna(axis=1, how="all")),
            *failures,
        ],
        "Convergence": [Chart("convergence", convergence, partial(_draw_convergence, results), 2.4)],
        "Paradoxical orders": [
            Table(
                "Paradoxically rejected orders and the surplus they lost (EUR)",
                cleared[["approach", "paradoxically_rejected", "lost_surplus"]],
            )
        ],
        "Differences": _difference_parts(comparison, cleared, reference),
        **{heading: [shown, *parts] for heading, parts in market_sections(case, results[reference]).items() if parts},
    }


def _difference_parts(comparison: "Comparison", cleared: pd.DataFrame, reference: str) -> list[Part]:
    others = cleared[cleared["approach"] != reference]
    if others.empty:
        return []
    changes = {name: _first_less_second(comparison.differences, name, reference) for name in others["approach"]}
    versus = approach_name(reference).lower()
    caption = f"Each approach less {versus}, with a dot for each zone and period. Price changes are vertical."
    sizes = others[["approach", *others.columns[others.columns.str.endswith("_difference")]]]
    return [
        Chart("differences", caption, partial(_draw_differences, changes), 2.5),
        Table(f"Absolute differences from {versus} (EUR/MWh and MW)", sizes),
    ]


def _first_less_second(differences: pd.DataFrame, first: str, second: str) -> pd.DataFrame:
    """`differences` has each pair of approaches one way round only."""
    values = differences[["price_difference", "net_position_difference"]]
    forward = values[(differences["first"] == first) & (differences["second"] == second)]
    backward = values[(differences["first"] == second) & (differences["second"] == first)]
    return forward if len(forward) else -backward


def _audit_parts(case: Case, results: Mapping[str, Result]) -> list[Part]:
    audits = {name: verify(case, result) for name, result in results.items()}
    rows = pd.DataFrame(
        {
            "approach": name,
            "passed": audit.ok,
            "rules_checked": len(audit.rules),
            "violations": len(audit.violations),
            "notes": len(audit.notes),
            "curtailed MWh": results[name].curtailment["curtailed"].sum() * case.hours,
        }
        for name, audit in audits.items()
    )
    return tables(Table("Each result against the market's rules", rows))


def _draw_outcome(cleared: pd.DataFrame, sheet: Sheet) -> None:
    names = cleared["approach"].tolist()
    rows = np.arange(len(cleared))
    below = (cleared["welfare_bound"].min() - cleared["welfare"]).clip(lower=0)
    for left, right, title, values, labels in (
        (0.9, 4.2, "Welfare below the bound (EUR)", below, [approach_name(name) for name in names]),
        (4.6, 7.05, "Seconds", cleared["seconds"], [""] * len(names)),
    ):
        axes = sheet.panel(left, right, title)
        bars = axes.barh(rows, values.to_numpy(), 0.62, color=[APPROACH_COLOURS[name] for name in names])
        axes.bar_label(bars, [number(value) for value in values], padding=3, size=7)
        axes.set_yticks(rows, labels)
        axes.set(xlim=(0, 1.35 * max(values.max(), 0.01)), ylim=(len(rows) - 0.5, -0.5))
        axes.grid(False)


def _draw_convergence(results: Mapping[str, Result], sheet: Sheet) -> None:
    axes = sheet.panel(0.9, 6.0, "Welfare above the best final result (EUR)", "Iteration", whole="x")
    best = max(result.welfare for result in results.values())
    lines = []
    for name, result in results.items():
        log = result.iterations
        above = (log["welfare"].to_numpy() - best).round(2)
        lines += axes.plot(
            log["iteration"].to_numpy(), above, marker=APPROACH_MARKERS[name], color=APPROACH_COLOURS[name]
        )
    sheet.legend(axes, lines, map(approach_name, results), loc="upper left", bbox_to_anchor=(1, 1))


def _draw_differences(changes: Mapping[str, pd.DataFrame], sheet: Sheet) -> None:
    width = 7.05 / len(changes)
    for position, (name, table) in enumerate(changes.items()):
        title = f"{approach_name(name)} (EUR/MWh)"
        difference_panel(sheet, position * width + 0.55, (position + 1) * width, title, table, APPROACH_COLOURS[name])
