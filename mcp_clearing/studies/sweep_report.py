"""The report of a threshold sweep. Its charts are also the paper's Figs. 2 and 3."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from mcp_clearing.report.chart import BLUE, GREEN, INK, RED, SKY, Chart, Sheet, note_if_empty
from mcp_clearing.report.page import Part, Sections, Table, figure_files, number, page, tables
from mcp_clearing.studies.comparison_report import APPROACH_COLOURS, APPROACH_MARKERS, approach_name

if TYPE_CHECKING:
    from mcp_clearing.studies.sweep import Sweep

_FAMILY = ["seed", "approach", "step"]
_PAPER_THRESHOLD = 65
_DUST = 1e-6


def sweep_report(sweep: "Sweep") -> str:
    """One HTML page that needs no other file."""
    table, cleared = sweep.table, _cleared(sweep)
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


def telling_order(history: pd.DataFrame, scenario: list[str]) -> pd.DataFrame:
    """The rows of the order and scenario that best show the rule: accepted after the most chances."""
    if history.empty:
        return history
    story = history.groupby([*scenario, "id"], dropna=False, sort=False).ngroup()
    chances = (history["action"] == "another chance").groupby(story).transform("sum")
    saved = (chances > 0) & (history["final_ratio"] > _DUST)
    keys = [(history["threshold"] - _PAPER_THRESHOLD).abs(), -chances, ~saved]
    return history[story == story.iloc[np.lexsort([key.to_numpy() for key in keys])[0]]]


def order_chart(name: str, lead: str, rows: pd.DataFrame) -> Chart:
    """One order's ratio against its threshold, in the iterations that found it paradoxical."""
    caption = f"{lead}No order was paradoxical in any scenario."
    if len(rows):
        first = rows.iloc[0]
        caption = (
            f"{lead}Order {first['id']} under {approach_name(first['approach']).lower()} with a first "
            f"threshold of {first['threshold']:g}%, whenever it was paradoxical and in the result."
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
    table, history, cleared = sweep.table, sweep.history, _cleared(sweep)
    unseeded = ["seed"] if table["seed"].isna().all() else []
    failed = table.loc[table["error"] != "", [*_FAMILY, "threshold", "error"]]
    listing: list[Part] = [
        "Where a scenario reused solves of an earlier one, its seconds leave those out.",
        Table("All scenarios", table.drop(columns=[*unseeded, "welfare_bound", "error"]), 500, folded=True),
        *tables(Table("Failures", failed.drop(columns=unseeded))),
    ]
    if cleared.empty:
        return {"Scenarios": ["No scenario found a valid result.", *listing]}
    effect = "A line for each approach, seed and step. Welfare is measured from the best threshold on that line."
    ranges = {
        "Finally accepted": cleared["paradoxical_accepted"],
        "Finally rejected": cleared["paradoxical_rejected"],
        "Surplus lost by rejection (EUR)": cleared["lost_surplus"],
    }
    spread = "Orders that were ever paradoxical, and the surplus of all paradoxically rejected orders."
    story = telling_order(history, [*_FAMILY, "threshold"])
    return {
        "Welfare and convergence": [Chart("thresholds", effect, partial(_draw_effect, cleared))],
        "Paradoxical orders": [
            Chart("paradoxical", f"{spread} A dot is a scenario.", partial(draw_ranges, ranges), 2.4),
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
        name, threshold = family["approach"].iloc[0], family["threshold"].to_numpy()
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


def _draw_order(rows: pd.DataFrame, sheet: Sheet) -> None:
    label = "" if rows.empty else f" of {sheet.name(rows['id'].iloc[0], 20)}"
    ratios = sheet.panel(0.55, 3.5, f"Accepted share{label} (%)", "Iteration")
    prices = sheet.panel(4.2, 7.05, "Price (EUR/MWh)", "Iteration")
    note_if_empty(ratios, len(rows), "No paradoxical order")
    if rows.empty:
        return
    slots, names = np.arange(len(rows)), rows["iteration"].astype(str).tolist()
    shares = 100 * np.append(rows["ratio"], rows["final_ratio"].iloc[0])
    bars = ratios.bar(np.arange(len(shares)), shares, 0.6, color=[SKY] * len(rows) + [GREEN])
    ratios.bar_label(bars, [f"{share:.1f}" for share in shares], padding=2, size=7)
    threshold = ratios.hlines(rows["order_threshold"].to_numpy(), slots - 0.4, slots + 0.4, color=RED)
    ratios.set_xticks(np.arange(len(shares)), [*names, "result"])
    ratios.set(ylim=(0, 128), yticks=range(0, 101, 25))
    sheet.legend(ratios, [bars[0], threshold], ["Accepted", "Threshold"], loc="upper left", ncols=2)

    both = rows[["price", "average_price"]].to_numpy()
    limit = prices.axhline(both[0, 0], color=INK, ls="--", lw=0.9)
    (average,) = prices.plot(slots, both[:, 1], "o", color=BLUE, ms=5)
    margin = max(np.ptp(both), 1.0) / 2
    prices.set_xticks(slots, names)
    prices.set(xlim=(-0.5, len(rows) - 0.5), ylim=(both.min() - margin, both.max() + 1.5 * margin))
    sheet.legend(prices, [limit, average], ["Limit price", "Weighted average price"], loc="upper left", ncols=2)
