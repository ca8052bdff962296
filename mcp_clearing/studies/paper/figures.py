"""Figures 2 to 6 for the main seed, and a chart of the claims about welfare over all seeds."""

from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.reports.pages.charts import Chart, Sheet, note_if_empty
from mcp_clearing.reports.plots import BLUE, GREEN, GREY, INK, RED
from mcp_clearing.studies.comparison_report import APPROACH_COLOURS, APPROACH_MARKERS, approach_name, difference_panel
from mcp_clearing.studies.paper import claims
from mcp_clearing.studies.paper.experiments import (
    APPROACHES,
    AS_GIVEN,
    LOWEST,
    MAIN_SEED,
    PAPERS,
    SCENARIO_THRESHOLDS,
    TABLE_THRESHOLDS,
)
from mcp_clearing.studies.sweep_report import draw_ranges, order_chart

_TIMES = "Times are measured processor seconds, each of a clearing from scratch."
_WELFARE_CLAIMS = {
    "Approach 3 less the next best": (claims.BEST, ""),
    f"Threshold {LOWEST}% less 100% (appr. 1)": (claims.THRESHOLDS, "approach 1"),
    "One-shot less ex-post (all orders)": (claims.ONE_SHOT, "BO/PUN/MIC"),
}


def figure2(course: pd.DataFrame) -> Chart:
    return order_chart("figure2", "Figure 2. ", course, "in every iteration")


def figure3(runs: pd.DataFrame) -> Chart:
    scenarios = _scenarios(runs)
    columns = {
        "Once partial, then accepted": scenarios["paradoxical_accepted"],
        "Once partial, then removed": scenarios["paradoxical_rejected"],
        "Processor seconds": scenarios["cpu_seconds"],
    }
    caption = (
        f"Figure 3. Approach 1 at each first threshold from 50 to 80%. {_TIMES} "
        "On its own data, the paper rejects 15 to 25 orders and takes 120 to 210 seconds."
    )
    return Chart("figure3", caption, partial(draw_ranges, columns), 2.4)


def figure4(runs: pd.DataFrame) -> Chart:
    shown = _as_in_the_paper(runs, TABLE_THRESHOLDS)
    return Chart("figure4", f"Figure 4. Time by first threshold. {_TIMES}", partial(_draw_times, shown), 2.5)


def change_figure(number: int, approach: str, differences: pd.DataFrame, with_mic: bool) -> Chart:
    """Figure 5 or 6."""
    caption = f"Figure {number}. Approach {approach} less approach {int(approach) - 1}, by zone and period."
    if with_mic:
        caption += " On the right both have the same MIC orders, so what differs comes from the method."
    return Chart(f"figure{number}", caption, partial(_draw_changes, approach, differences, with_mic))


def claims_figure(evidence: pd.DataFrame) -> Chart:
    caption = (
        "A dot for each seed, a bar at the median, and a dashed line at the paper's effect. A claim holds above zero."
    )
    shown = evidence[evidence["claim"].isin([claim for claim, _ in _WELFARE_CLAIMS.values()])]
    return Chart("claims", caption, partial(_draw_leads, shown), 3.1)


def _as_in_the_paper(table: pd.DataFrame, thresholds: tuple[int, ...]) -> pd.DataFrame:
    main = (table["seed"] == MAIN_SEED) & (table["market"] == AS_GIVEN) & (table["mic"] == PAPERS)
    return table[main & table["threshold"].isin(thresholds)]


def _scenarios(table: pd.DataFrame) -> pd.DataFrame:
    return _as_in_the_paper(table[table["approach"] == "1"], SCENARIO_THRESHOLDS)


def _draw_times(runs: pd.DataFrame, sheet: Sheet) -> None:
    axes = sheet.panel(0.55, 6.0, "Processor seconds", "First threshold (%)")
    lines = []
    for approach in APPROACHES:
        own = runs[runs["approach"] == approach]
        thresholds = own["threshold"].to_numpy(dtype=float)
        seconds = own["cpu_seconds"].to_numpy(dtype=float)
        lines += axes.plot(thresholds, seconds, color=APPROACH_COLOURS[approach], marker=APPROACH_MARKERS[approach])
    axes.set(xticks=TABLE_THRESHOLDS, ylim=(0, 1.1 * axes.get_ylim()[1]))
    sheet.legend(axes, lines, map(approach_name, APPROACHES), loc="upper left", bbox_to_anchor=(1, 1))


def _draw_changes(approach: str, differences: pd.DataFrame, with_mic: bool, sheet: Sheet) -> None:
    panels = [(0.6, PAPERS, "the paper's method")]
    if with_mic:
        panels.append((4.15, "held", "MIC set held"))
    for left, mic, label in panels:
        changes = differences[(differences["approach"] == approach) & (differences["mic"] == mic)]
        title = f"Price change (EUR/MWh), {label}"
        axes = difference_panel(sheet, left, left + 2.9, title, changes, APPROACH_COLOURS[approach])
        note_if_empty(axes, len(changes), "No result")
    if not with_mic:
        return
    free, held = sheet.figure.axes
    free.update_datalim(held.dataLim.get_points())
    held.sharex(free)
    held.sharey(free)
    free.autoscale()


def _draw_leads(evidence: pd.DataFrame, sheet: Sheet) -> None:
    note = "By treatment of MIC orders; logarithmic beyond 0.0001%. Blue: held. Grey: tied. Red: failed."
    sheet.figure.text(0.01, 0.025, note, size=7)
    largest = np.abs(evidence["effect"].dropna().to_numpy()).max(initial=1)
    decades = [10.0**power for power in range(-4, int(np.ceil(np.log10(largest))) + 1)]
    negative = [-decade for decade in reversed(decades)]
    ticks = [*negative, 0, *decades]
    treatments = evidence["mic"].unique().tolist()
    for position, (title, (claim, subject)) in enumerate(_WELFARE_CLAIMS.items()):
        own = evidence[(evidence["claim"] == claim) & (evidence["subject"] == subject)]
        axes = sheet.panel(position * 2.12 + 0.85, (position + 1) * 2.12 + 0.7, title)
        axes.set_yscale("symlog", linthresh=decades[0])
        axes.set_yticks(ticks, [f"{tick:+g}" if tick else "0" for tick in ticks])
        axes.tick_params(labelleft=not position)
        axes.minorticks_off()
        axes.set_ylim(1.5 * ticks[0], 1.5 * ticks[-1])
        if not position:
            sheet.figure.text(0.008, 0.55, "Lead (% of welfare)", rotation=90, va="center")
        axes.axhline(0, color=INK, lw=0.6)
        paper = own["paper_effect"].iloc[0]
        axes.axhline(paper, color=GREEN, lw=1, ls="--")
        axes.text(len(treatments) - 0.52, paper / 1.2, "paper", color=GREEN, ha="right", va="top", size=7)
        labels = []
        for slot, mic in enumerate(treatments):
            found = own[own["mic"] == mic].dropna(subset="effect")
            colours = found["outcome"].map({"held": BLUE, "tied": GREY, "failed": RED}).tolist()
            spread = np.linspace(-0.3, 0.3, len(found) + 2)[1:-1]
            axes.scatter(slot + spread, found["effect"], 13, colours or None, linewidths=0, zorder=3)
            axes.plot([slot - 0.36, slot + 0.36], [found["effect"].median()] * 2, color=INK, lw=1)
            count = f"{colours.count(BLUE)} of {len(found)}" if len(found) else "untested"
            labels.append(f"{'set held' if mic == 'held' else mic}\n{count}")
        axes.set_xticks(range(len(treatments)), labels, size=7)
        axes.set_xlim(-0.5, len(treatments) - 0.5)
