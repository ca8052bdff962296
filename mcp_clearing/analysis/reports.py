"""The short pages of a score and of a change."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from mcp_clearing.analysis.change import Change, signed
from mcp_clearing.analysis.plots import draw_errors, draw_gains, draw_score
from mcp_clearing.analysis.score import Score
from mcp_clearing.display.summary import Summary, number
from mcp_clearing.display.tables import CENT
from mcp_clearing.pages.chart import Chart, Sheet
from mcp_clearing.pages.page import Row, Sections, Table, figure_files, page, tables
from mcp_clearing.plots.canvas import Canvas
from mcp_clearing.storage.atomic import Content

_MOST_ZONES = 4


def score_files(score: Score) -> dict[str, Content]:
    summary, synthetic = score._summary(), score.result.synthetic
    caption = "Each point is a price. The bids leave an undetermined price open within a range."
    errors = _chart("errors", caption, lambda canvas: draw_errors(canvas, score))
    zones = score.by_zone.nlargest(_MOST_ZONES, "mean_absolute_error")["zone"]
    by_zone = [
        _chart(
            f"zone-{place}", f"{zone}: our prices and the published ones.", partial(draw_score, score=score, zone=zone)
        )
        for place, zone in enumerate(zones, start=1)
    ]
    decimals = {"mean_absolute_error": 3, "bias": 3}
    missed = score.prices[~score.prices["matched"]].drop(columns=["matched", "minutes"])
    sections: Sections = {
        "Errors": [
            Row([errors], _paragraphs(summary, 2)),
            Table("By kind (EUR/MWh)", score.by_kind, decimals=decimals),
        ],
        "By zone": [Table("Errors (EUR/MWh)", score.by_zone, decimals=decimals), Row(by_zone[::2], by_zone[1::2])],
        "By hour": [Table("Errors (EUR/MWh)", score.by_hour, decimals=decimals)],
        "Missed prices": tables(Table("The largest first (EUR/MWh)", _largest_first(missed, "error"))),
    }
    html = page("Score", score.result.case_name, synthetic, dict(list(summary.facts.items())[:2]), sections)
    return {"errors.png": errors.files(synthetic)["errors.png"], "report.html": html}


def change_files(change: Change, report: bool, figures: bool) -> dict[str, Content]:
    synthetic = change._is_synthetic
    gains = _chart("gains", "After less before.", lambda canvas: draw_gains(canvas, change), left=1.2, legend=False)
    by_zone = Table("Surplus by zone and side (EUR)", _largest_first(change.surplus, "change"))
    means = change.prices.groupby("zone", as_index=False)[["before", "after", "change"]].mean()
    sections: Sections = {
        "Summary": [*_paragraphs(change._summary(), 1), Table("Totals (EUR)", change.totals)],
        "Who gains": [
            *[Row([gains], [by_zone])] * bool(len(change.surplus)),
            *tables(
                Table("Surplus by owner (EUR)", _largest_first(change.owners, "change")),
                Table("Congestion income (EUR)", _largest_first(change.congestion, "change")),
            ),
        ],
        "Prices": tables(Table("Means (EUR/MWh)", _largest_first(means, "change")), _moves(change.prices, "EUR/MWh")),
        "Flows": tables(_moves(change.flows, "MW")),
    }
    files: dict[str, Content] = {**figure_files(sections, synthetic)} if figures else {}
    if report:
        facts = {"Welfare before": f"{number(change.before.welfare)} EUR"}
        facts |= {row["figure"].capitalize(): f"{signed(row['change'])} EUR" for _, row in change.totals.iterrows()}
        files["report.html"] = page("Comparison", change._title(), synthetic, facts, sections)
    return files


def _chart(name: str, caption: str, draw: Callable[[Canvas], None], left: float = 0.58, legend: bool = True) -> Chart:
    def on_sheet(sheet: Sheet) -> None:
        draw(sheet.canvas(left, legend=legend))

    return Chart(name, caption, on_sheet, narrow=True)


def _paragraphs(summary: Summary, skipped: int) -> list[str]:
    return [f"{label}: {fact}." for label, fact in list(summary.facts.items())[skipped:] if fact]


def _largest_first(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.sort_values(column, key=abs, ascending=False, kind="stable")


def _moves(table: pd.DataFrame, unit: str) -> Table:
    return Table(f"The largest changes ({unit})", _largest_first(table[table["change"].abs() >= CENT], "change"), 15)
