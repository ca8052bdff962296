"""The report of a threshold sweep. Its charts are also the paper's Figs. 2 and 3."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.pages.charts import Chart, Sheet, note_if_empty
from mcp_clearing.reports.pages.page import Part, Sections, Table, figure_files, number, page, tables
from mcp_clearing.reports.plots import BLUE, GREEN, INK, RED, SKY
from mcp_clearing.studies.comparison_report import APPROACH_COLOURS, APPROACH_MARKERS, approach_name
from mcp_clearing.studies.scenarios import telling_order

if TYPE_CHECKING:
    from mcp_clearing.studies.sweep import Sweep

# What a sweep's thresholds did, in words.

FATES = {"paradoxical_accepted": "once partial, then accepted", "paradoxical_rejected": "once partial, then removed"}
"""Headings for the orders that some iteration found paradoxical. None of them ends accepted at a loss."""

_CHANGES = {
    "welfare": ("Welfare", ",.2f", " EUR"),
    "iterations": ("The number of iterations", ",.0f", ""),
    "paradoxical_rejected": ("The number of orders removed", ",.0f", ""),
    "paradoxically_rejected": ("The number of orders rejected though in the money", ",.0f", ""),
}
_CENT = 0.01


def findings(cleared: pd.DataFrame) -> list[str]:
    """A paragraph for each approach and step, from the scenarios that have a result."""
    paragraphs = []
    for (approach, step), rows in cleared.groupby(["approach", "step"], sort=False):
        name = f"Approach {approach}" + f" with a step of {step:g}" * (cleared["step"].nunique() > 1)
        paragraphs.append(f"{name}: {_compared(rows)}")
    return paragraphs


def _compared(rows: pd.DataFrame) -> str:
    rows = rows.assign(seed=rows["seed"].fillna(0)).set_index("seed")
    lowest = rows["threshold"].min()
    highest = rows["threshold"].max()
    low = rows[rows["threshold"] == lowest][list(_CHANGES)].astype(float)
    high = rows[rows["threshold"] == highest][list(_CHANGES)].astype(float)
    changes = (low - high).dropna()
    if lowest == highest or changes.empty:
        return "there are no two thresholds with a result to compare."
    seeds = f", on {counted(len(changes), 'seed')}" if rows.index.nunique() > 1 else ""
    sentences = [f"the first threshold was lowered from {highest:g}% to {lowest:g}%{seeds}."]
    sentences += [f"{subject} {_moved(changes[column], *form)}." for column, (subject, *form) in _CHANGES.items()]
    spread = rows.groupby("seed")["welfare"].max() - rows.groupby("seed")["welfare"].min()
    if spread.max() <= _CENT:
        return " ".join([*sentences, "No threshold changed welfare."])
    best = rows["threshold"][rows["welfare"] >= rows["welfare"].max() - _CENT].max()
    where = "" if seeds else f", and {best:g}% is the highest that gives the most"
    return " ".join([*sentences, f"Over all thresholds, welfare varies by up to {spread.max():,.2f} EUR{where}."])


def _moved(changes: pd.Series, form: str, unit: str) -> str:
    parts = []
    for verb, sizes in (("rose", changes[changes > _CENT]), ("fell", -changes[changes < -_CENT])):
        if len(sizes):
            least = format(sizes.min(), form)
            most = format(sizes.max(), form)
            amounts = least if least == most else f"between {least} and {most}"
            parts.append((f"{verb} by {amounts}{unit}", len(sizes)))
    if same := int((changes.abs() <= _CENT).sum()):
        parts.append(("stayed the same", same))
    if len(parts) == 1:
        return parts[0][0]
    return ", and ".join(f"{text} on {counted(count, 'seed')}" for text, count in parts)


_FAMILY = ["seed", "approach", "step"]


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
        counts = column.dtype.kind == "i"
        axes = sheet.panel(position * width + 0.5, (position + 1) * width, title, whole="y" * counts)
        values = column.dropna().to_numpy(dtype=float)
        if len(values):
            box = {"boxprops": {"facecolor": "#d9ecf7", "edgecolor": BLUE}, "medianprops": {"color": RED, "lw": 1.5}}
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
    story = telling_order(history, [*_FAMILY, "threshold"])
    return {
        "What the threshold did": findings(cleared),
        "Welfare and convergence": [Chart("thresholds", effect, partial(_draw_effect, cleared))],
        "Paradoxical orders": [
            Chart("paradoxical", spread, partial(_draw_fates, cleared), height),
            *([order_chart("order", "", story)] if len(story) else []),
            *tables(Table("History", history.drop(columns=unseeded), 300, True, {"ratio": 4, "final_ratio": 4})),
        ],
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
    labels = [
        ", ".join([f"Appr. {first['approach']}", *(f"{name} {first[name]:g}" for name in varying)])
        for first in (family.iloc[0] for family in families)
    ]
    left = 0.6 + 0.5 * len(varying)
    width = (7.2 - left) / 3
    for position, (column, title) in enumerate((FATES | {"lost_surplus": "surplus lost (EUR)"}).items()):
        edge = left + position * width
        axes = sheet.panel(edge, edge + width - 0.3, title[0].upper() + title[1:], whole="x" * (column in FATES))
        for row, family in enumerate(families):
            low, first, median, third, high = np.percentile(family[column].to_numpy(dtype=float), range(0, 101, 25))
            axes.plot([low, high], [row, row], color=BLUE, lw=0.8, marker="|")
            axes.barh(row, third - first, 0.5, first, facecolor="#d9ecf7", edgecolor=BLUE, lw=0.8, zorder=3)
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
    ratios.bar_label(
        bars, [f"{round(share, 1) + 0:g}" for share in shares], padding=2, size=7 if len(shares) < 10 else 5
    )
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
