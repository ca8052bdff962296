"""The report of a threshold sweep. Its charts are also the paper's Figs. 2 and 3."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from mcp_clearing.market.summary import number
from mcp_clearing.reports.pages.charts import Chart, Sheet, note_if_empty
from mcp_clearing.reports.pages.page import Part, Sections, Table, figure_files, page, tables
from mcp_clearing.reports.plots import BLUE, GREEN, INK, RED, SKY
from mcp_clearing.studies.comparison_report import APPROACH_COLOURS, APPROACH_MARKERS, approach_name
from mcp_clearing.studies.scenarios import telling_order
from mcp_clearing.studies.sweep_findings import FATES, findings

if TYPE_CHECKING:
    from mcp_clearing.studies.sweep import Sweep

_FAMILY = ["seed", "approach", "step"]
"""Scenarios that agree in these columns differ only in their threshold."""
_BOX_COLOUR = "#d9ecf7"


def sweep_report(sweep: "Sweep") -> str:
    """One HTML page that needs no other file."""
    table = sweep.table
    cleared = _cleared(sweep)
    facts = {
        "Scenarios cleared and audited": f"{len(cleared):,} of {len(table):,}",
        "Thresholds": f"{table['threshold'].min():g} to {table['threshold'].max():g}%",
        "Approaches": ", ".join(table["approach"].unique()),
    }
    if len(cleared):
        facts["Largest effect on welfare (EUR)"] = number(-cleared["below_best"].min())
    return page("Threshold sweep", sweep.case_name or "case", sweep.synthetic, facts, _sections(sweep))


def sweep_figures(sweep: "Sweep") -> dict[str, bytes]:
    """The report's charts as PNG and PDF files, by file name."""
    return figure_files(_sections(sweep), sweep.synthetic)


def order_chart(name: str, lead: str, rows: pd.DataFrame, when: str = "whenever it was paradoxical") -> Chart:
    """One order's ratio against its threshold, in the iterations that `rows` has."""
    caption = f"{lead}No order was paradoxical in any scenario."
    if len(rows):
        first = rows.iloc[0]
        caption = (
            f"{lead}Order {first['id']} under {approach_name(first['approach']).lower()} with a first "
            f"threshold of {first['threshold']:g}%, {when} and in the result."
        )
    return Chart(name, caption, partial(_draw_order, rows), 2.6)


def draw_ranges(columns: Mapping[str, pd.Series], sheet: Sheet) -> None:
    """A box plot for each column, with whiskers to the extremes and a dot for each scenario."""
    width = 7.05 / len(columns)
    for position, (title, column) in enumerate(columns.items()):
        whole = "y" if column.dtype.kind == "i" else ""
        axes = sheet.panel(position * width + 0.5, (position + 1) * width, title, whole=whole)
        values = column.dropna().to_numpy(dtype=float)
        if len(values):
            box = {"boxprops": {"facecolor": _BOX_COLOUR, "edgecolor": BLUE}, "medianprops": {"color": RED, "lw": 1.5}}
            axes.boxplot(values, whis=(0, 100), widths=0.4, patch_artist=True, manage_ticks=False, **box)  # type: ignore[arg-type]
            axes.plot(np.linspace(1.3, 1.55, len(values)), values, "o", color=BLUE, alpha=0.5, mew=0, clip_on=False)
        note_if_empty(axes, len(values), "No result")
        axes.set(xticks=[], xlim=(0.6, 1.7), ylim=(0, 1.1 * values.max(initial=0) or 1))


def _cleared(sweep: "Sweep") -> pd.DataFrame:
    table = sweep.table.dropna(subset="welfare")
    best = table.groupby(_FAMILY, dropna=False)["welfare"].transform("max")
    return table.assign(below_best=(table["welfare"] - best).round(2))


def _sections(sweep: "Sweep") -> Sections:
    table = sweep.table
    history = sweep.history
    cleared = _cleared(sweep)
    unseeded = ["seed"] if table["seed"].isna().all() else []
    failed = table.loc[table["error"] != "", [*_FAMILY, "threshold", "error"]]
    listed = table.drop(columns=[*unseeded, "welfare_bound", "error"]).rename(columns=FATES)
    listing: list[Part] = [
        "Where a scenario reused solves of an earlier one, its seconds leave those out.",
        Table("All scenarios", listed, 500, folded=True),
        *tables(Table("Failures", failed.drop(columns=unseeded))),
    ]
    if cleared.empty:
        return {"Scenarios": ["No scenario found a valid result.", *listing]}
    effect = "A line for each approach, seed and step. Welfare is measured from the best threshold on that line."
    spread = (
        "Orders that some iteration found partly accepted, by how they ended; none ends accepted at a loss. On the "
        "right, the surplus of all paradoxically rejected orders. A box holds scenarios that differ only in threshold."
    )
    height = 1.2 + 0.24 * cleared.groupby(_FAMILY, dropna=False).ngroups
    paradoxical: list[Part] = [Chart("paradoxical", spread, partial(_draw_fates, cleared), height)]
    course = telling_order(history, [*_FAMILY, "threshold"])
    if len(course):
        paradoxical.append(order_chart("order", "", course))
    paradoxical += tables(Table("History", history.drop(columns=unseeded), 300, True, {"ratio": 4, "final_ratio": 4}))
    return {
        "What the threshold did": findings(cleared),
        "Welfare and convergence": [Chart("thresholds", effect, partial(_draw_effect, cleared))],
        "Paradoxical orders": paradoxical,
        "Scenarios": listing,
    }


def _draw_effect(cleared: pd.DataFrame, sheet: Sheet) -> None:
    welfare = sheet.panel(0.75, 3.3, "Welfare against the best threshold (EUR)", "First threshold (%)")
    effort = sheet.panel(3.8, 6.1, "Iterations", "First threshold (%)", whole="y")
    handles: dict[str, Line2D] = {}
    for _, family in cleared.groupby(_FAMILY, dropna=False, sort=False):
        name = family["approach"].iloc[0]
        threshold = family["threshold"].to_numpy()
        for axes, column in ((welfare, "below_best"), (effort, "iterations")):
            (handles[name],) = axes.plot(
                threshold,
                family[column].to_numpy(dtype=float),
                color=APPROACH_COLOURS[name],
                marker=APPROACH_MARKERS[name],
                ms=2.5,
                alpha=0.8,
            )
    effort.set_ylim(0, 1.1 * max(cleared["iterations"].max(), 1))
    sheet.legend(effort, list(handles.values()), map(approach_name, handles), loc="upper left", bbox_to_anchor=(1, 1))


def _draw_fates(cleared: pd.DataFrame, sheet: Sheet) -> None:
    families = [family for _, family in cleared.groupby(_FAMILY, dropna=False, sort=False)]
    varying = [name for name in ("seed", "step") if cleared[name].nunique() > 1]
    labels = []
    for family in families:
        scenario = family.iloc[0]
        names = [f"{name} {scenario[name]:g}" for name in varying]
        labels.append(", ".join([f"Appr. {scenario['approach']}", *names]))
    left = 0.6 + 0.5 * len(varying)
    width = (7.2 - left) / 3
    for position, (column, title) in enumerate((FATES | {"lost_surplus": "surplus lost (EUR)"}).items()):
        edge = left + position * width
        whole = "x" if column in FATES else ""
        axes = sheet.panel(edge, edge + width - 0.3, title[0].upper() + title[1:], whole=whole)
        for row, family in enumerate(families):
            low, first, median, third, high = np.percentile(family[column].to_numpy(dtype=float), range(0, 101, 25))
            axes.plot([low, high], [row, row], color=BLUE, lw=0.8, marker="|")
            axes.barh(row, third - first, 0.5, first, facecolor=_BOX_COLOUR, edgecolor=BLUE, lw=0.8, zorder=3)
            axes.plot([median] * 2, [row - 0.25, row + 0.25], color=RED, lw=1.5, zorder=4, clip_on=False)
        axes.set_yticks(range(len(families)), labels if position == 0 else [""] * len(labels))
        axes.set(ylim=(len(families) - 0.5, -0.5), xlim=(0, 1.1 * cleared[column].max() or 1))


def _draw_order(rows: pd.DataFrame, sheet: Sheet) -> None:
    label = "" if rows.empty else f" of {sheet.name(rows['id'].iloc[0], 20)}"
    ratios = sheet.panel(0.55, 3.5, f"Accepted share{label} (%)", "Iteration")
    prices = sheet.panel(4.2, 7.05, "Price (EUR/MWh)", "Iteration")
    note_if_empty(ratios, len(rows), "No paradoxical order")
    if rows.empty:
        return
    slots = np.arange(len(rows))
    names = rows["iteration"].astype(str).tolist()
    # A course that ends with the last iteration, where nothing is paradoxical, shows the result already.
    ends = rows["action"].iloc[-1] == ""
    shares = 100 * np.append(rows["ratio"], [] if ends else rows["final_ratio"].iloc[0])
    bars = ratios.bar(np.arange(len(shares)), shares, 0.6, color=[SKY] * (len(shares) - 1) + [GREEN])
    share_labels = [f"{round(share, 1) + 0:g}" for share in shares]
    ratios.bar_label(bars, share_labels, padding=2, size=7 if len(shares) < 10 else 5)
    threshold = ratios.hlines(rows["order_threshold"].to_numpy(), slots - 0.4, slots + 0.4, color=RED)
    ratios.set_xticks(np.arange(len(shares)), [*names, "result"][: len(shares)])
    ratios.set(ylim=(0, 128), yticks=range(0, 101, 25))
    sheet.legend(ratios, [bars[0], threshold], ["Accepted", "Threshold"], loc="upper left", ncols=2)

    both = rows[["price", "average_price"]].to_numpy()
    limit = prices.axhline(both[0, 0], color=INK, ls="--", lw=0.9)
    (average,) = prices.plot(slots, both[:, 1], "o", color=BLUE, ms=5)
    margin = max(np.ptp(both), 1.0) / 2
    prices.set_xticks(slots, names)
    prices.set(xlim=(-0.5, len(rows) - 0.5), ylim=(both.min() - margin, both.max() + 1.5 * margin))
    sheet.legend(prices, [limit, average], ["Limit price", "Weighted average price"], loc="upper left", ncols=2)
