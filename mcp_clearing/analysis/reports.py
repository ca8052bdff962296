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
from mcp_clearing.pages.page import Fact, Row, Sections, Table, figure_files, page, tables
from mcp_clearing.plots.canvas import Canvas
from mcp_clearing.storage.atomic import Content

_MOST_ZONES = 4
_WORST = f"The charts show the {_MOST_ZONES} zones with the largest mean absolute error."


def score_files(score: Score) -> dict[str, Content]:
    summary, synthetic = score._summary(), score.result.synthetic
    caption = "Each point is a price."
    if (score.prices["kind"] == "undetermined").any():
        caption += " The bids leave an undetermined price open within a range."
    errors = _chart("errors", caption, lambda canvas: draw_errors(canvas, score))
    zones = score.by_zone.nlargest(_MOST_ZONES, "mean_absolute_error")["zone"]
    by_zone = [
        _chart(
            f"zone-{place}", f"{zone}: our prices and the published ones.", partial(draw_score, score=score, zone=zone)
        )
        for place, zone in enumerate(zones, start=1)
    ]
    missed = score.prices[~score.prices["matched"]].drop(columns=["matched", "minutes"])
    missed = _time_last(_largest_first(missed, "error"))
    sections: Sections = {
        "Errors": [
            Row([errors], _paragraphs(summary, 2)),
            _errors("By kind", score.by_kind),
        ],
        "By zone": [
            _errors("Errors", score.by_zone),
            *[_WORST] * (len(score.by_zone) > _MOST_ZONES),
            Row(by_zone[::2], by_zone[1::2]),
        ],
        "By hour": [_errors("Errors", score.by_hour)],
        "Missed prices": tables(Table("The largest first (EUR/MWh)", missed)),
    }
    html = page("Score", score.result.case_name, synthetic, dict(list(summary.facts.items())[:2]), sections)
    return {"errors.png": errors.files(synthetic)["errors.png"], "report.html": html}


def change_files(change: Change, report: bool, figures: bool) -> dict[str, Content]:
    synthetic = change._is_synthetic
    gains = _chart("gains", "After less before.", lambda canvas: draw_gains(canvas, change), left=1.2, legend=False)
    by_zone = _changes("Surplus by zone and side (EUR)", change.surplus)
    has_gains = bool((change._gains().abs() >= CENT).any())
    means = change.prices.groupby("zone", as_index=False)[["before", "after", "change"]].mean()
    sections: Sections = {
        "Summary": [
            *_paragraphs(change._summary(), 1),
            Table("Totals (EUR)", _before(change.totals, "before", ["change"])),
        ],
        "Who gains": [
            *([Row([gains], [by_zone])] if has_gains and len(change.surplus) else tables(by_zone)),
            *tables(
                _changes("Surplus by owner (EUR)", change.owners),
                _changes("Congestion income (EUR)", change.congestion),
            ),
        ],
        "Prices": tables(_changes("Means (EUR/MWh)", means), _moves(change.prices, "EUR/MWh")),
        "Flows": tables(_moves(change.flows, "MW")),
    }
    files: dict[str, Content] = {**figure_files(sections, synthetic)} if figures else {}
    if report:
        facts = {
            f"Change in {row['figure']}": Fact(f"{signed(row['change'])} EUR", f"from {number(row['before'])}")
            for _, row in change.totals.iterrows()
        }
        files["report.html"] = page("Comparison", change._title(), synthetic, facts, sections)
    return files


def _chart(name: str, caption: str, draw: Callable[[Canvas], None], left: float = 0.58, legend: bool = True) -> Chart:
    def on_sheet(sheet: Sheet) -> None:
        draw(sheet.canvas(left, legend=legend))

    return Chart(name, caption, on_sheet, narrow=True)


def _paragraphs(summary: Summary, skipped: int) -> list[str]:
    return [f"{label}: {fact}." for label, fact in list(summary.facts.items())[skipped:] if fact]


def _before(table: pd.DataFrame, column: str, moved: list[str]) -> pd.DataFrame:
    """A phone shows only a table's first columns, so those that matter most move ahead of `column`."""
    others = [name for name in table.columns if name not in moved]
    place = others.index(column)
    return table[[*others[:place], *moved, *others[place:]]]


def _time_last(table: pd.DataFrame) -> pd.DataFrame:
    """The period tells as much in far less room."""
    return table[sorted(table.columns, key=lambda name: name == "time")]


def _errors(title: str, table: pd.DataFrame) -> Table:
    if "time" in table:
        table = table.assign(time=table["time"].dt.strftime("%H:%M"))
    figures = ["mean_absolute_error", "max_absolute_error", "bias"]
    return Table(f"{title} (EUR/MWh)", _before(table, "prices", figures), decimals=dict.fromkeys(figures, 3))


def _changes(title: str, table: pd.DataFrame, limit: int = 50) -> Table:
    return Table(title, _before(_largest_first(table, "change"), "before", ["change"]), limit)


def _largest_first(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.sort_values(column, key=abs, ascending=False, kind="stable")


def _moves(table: pd.DataFrame, unit: str) -> Table:
    moved = table[table["change"].abs() >= CENT]
    return _changes(f"The largest changes ({unit})", _time_last(moved), 15)
