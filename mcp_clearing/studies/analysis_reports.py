"""The plots and the short report pages of a score and of a change."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import Content
from mcp_clearing.market.summary import Summary, number
from mcp_clearing.reports.pages.charts import Chart, Sheet
from mcp_clearing.reports.pages.page import Fact, Part, Row, Sections, Table, figure_files, page, tables
from mcp_clearing.reports.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, Canvas
from mcp_clearing.reports.wide_tables import CENT, chosen
from mcp_clearing.studies.change import Change, signed
from mcp_clearing.studies.score import Score

_MOST_BARS = 12
_MOST_ZONES = 4
_WORST = f"The charts show the {_MOST_ZONES} zones with the largest mean absolute error."
_KINDS = {"determined": BLUE, "undetermined": ORANGE, "unknown": GREY}


def score_files(score: Score) -> dict[str, Content]:
    """The report and the plot of the errors, by file name."""
    summary = score._summary()
    synthetic = score.result.synthetic
    caption = "Each point is a price."
    if (score.prices["kind"] == "undetermined").any():
        caption += " The bids leave an undetermined price open within a range."
    errors = _chart("errors", caption, lambda canvas: _draw_errors(canvas, score))
    zones = score.by_zone.nlargest(_MOST_ZONES, "mean_absolute_error")["zone"]
    by_zone = [
        _chart(
            f"zone-{place}", f"{zone}: our prices and the published ones.", partial(draw_score, score=score, zone=zone)
        )
        for place, zone in enumerate(zones, start=1)
    ]
    missed = score.prices[~score.prices["matched"]].drop(columns=["matched", "minutes"])
    missed = _time_last(_largest_first(missed, "error"))
    only_worst = [_WORST] if len(score.by_zone) > _MOST_ZONES else []
    sections: Sections = {
        "Errors": [
            Row([errors], _paragraphs(summary, 2)),
            _errors("By kind", score.by_kind),
        ],
        "By zone": [
            _errors("Errors", score.by_zone),
            *only_worst,
            Row(by_zone[::2], by_zone[1::2]),
        ],
        "By hour": [_errors("Errors", score.by_hour)],
        "Missed prices": tables(Table("The largest first (EUR/MWh)", missed)),
    }
    html = page("Score", score.result.case_name, synthetic, dict(list(summary.facts.items())[:2]), sections)
    return {"errors.png": errors.files(synthetic)["errors.png"], "report.html": html}


def change_files(change: Change, report: bool, figures: bool) -> dict[str, Content]:
    """The report and its figures, as far as they are asked for, by file name."""
    synthetic = change._is_synthetic
    gains = _chart("gains", "After less before.", lambda canvas: draw_gains(canvas, change), left=1.2, legend=False)
    by_zone = _changes("Surplus by zone and side (EUR)", change.surplus)
    has_gains = bool((change._gains().abs() >= CENT).any())
    who_gains: list[Part] = [Row([gains], [by_zone])] if has_gains and len(change.surplus) else tables(by_zone)
    who_gains += tables(
        _changes("Surplus by owner (EUR)", change.owners),
        _changes("Congestion income (EUR)", change.congestion),
    )
    sections: Sections = {
        "Summary": [
            *_paragraphs(change._summary(), 1),
            Table("Totals (EUR)", _moved_ahead(change.totals, "before", ["change"])),
        ],
        "Who gains": who_gains,
        "Prices": tables(_changes("Means (EUR/MWh)", change._mean_prices()), _moves(change.prices, "EUR/MWh")),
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


def new_canvas(axes: Axes | None, synthetic: bool) -> Canvas:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(figsize=(7.2, 4.0), layout="constrained")[1]
        axes.spines[["top", "right"]].set_visible(False)
    if synthetic:
        axes.set_title("Synthetic data", loc="right", size="small", color=GREY)
    return Canvas(axes)


def draw_score(canvas: Canvas, score: Score, zone: str | None) -> None:
    zones = score.by_zone.set_index("zone")["mean_absolute_error"]
    zone = str(zones.idxmax()) if zone is None else chosen(zone, score.result.prices["zone"].unique(), "zone")[0]
    rows = score.prices[score.prices["zone"] == zone]
    if rows.empty:
        raise InputError(f"no price of {zone} was scored")
    canvas.label(f"Prices in {canvas.name(zone, 14)}", y="EUR/MWh")
    edges = canvas.timeline(score.result)
    first = rows["period"].to_numpy() - 1
    span = int(rows["minutes"].iloc[0]) // (score.result.period_minutes or 60)

    def spread(column: str) -> np.ndarray:
        values = np.full(len(edges) - 1, np.nan)
        values[first[:, None] + np.arange(span)] = rows[column].to_numpy()[:, None]
        return values

    handles: dict[str, Artist] = {"Ours": canvas.stairs(edges, spread("price"), color=BLUE)}
    middle = (edges[first] + edges[first + span]) / 2
    missed = ~rows["matched"].to_numpy()
    for name, own, mark, colour in (("Published", ~missed, "o", INK), ("Missed", missed, "x", RED)):
        if own.any():
            handles[name] = canvas.axes.plot(middle[own], rows["published"][own], mark, color=colour, ms=3.5)[0]
    if (rows["kind"] == "undetermined").any():
        view = canvas.axes.get_ylim()  # A range can reach the price limit.
        handles["Range"] = canvas.band(edges, spread("lowest"), spread("highest"), color=ORANGE, alpha=0.4)
        canvas.axes.set_ylim(view)
    canvas.legend(list(handles.values()), handles)


def _draw_errors(canvas: Canvas, score: Score) -> None:
    canvas.label("Our price less the published one", y="EUR/MWh")
    edges = canvas.timeline(score.result)
    handles = {}
    canvas.axes.axhline(0, color=GREY, lw=0.6)
    for kind, rows in score.prices.groupby("kind"):
        first = rows["period"].to_numpy() - 1
        span = rows["minutes"].to_numpy() // (score.result.period_minutes or 60)
        middle = (edges[first] + edges[first + span]) / 2
        name = "No price range" if kind == "unknown" else str(kind).capitalize()
        mark = "D" if kind == "undetermined" else "o"
        handles[name] = canvas.axes.plot(middle, rows["error"].round(3), mark, color=_KINDS[str(kind)], ms=3.5)[0]
    canvas.legend(list(handles.values()), handles)


def draw_gains(canvas: Canvas, change: Change) -> None:
    gains = change._gains()
    if gains.empty:
        raise InputError("who gains is not known, since a result was stored without its surplus; give the cases")
    shown = gains[gains.abs().rank(ascending=False, method="first") <= _MOST_BARS]
    largest = f"; the {len(shown)} largest of {len(gains):,}" if len(shown) < len(gains) else ""
    canvas.label("Gains and losses", x=f"EUR{largest}")
    rows = -np.arange(len(shown))
    canvas.axes.barh(rows, shown.where(shown.abs() >= CENT, 0), color=[GREEN if gain > 0 else RED for gain in shown])
    canvas.axes.axvline(0, color=INK, lw=0.6)
    canvas.axes.set_yticks(rows, [canvas.name(name, 20) for name in shown.index], parse_math=False)


def _chart(name: str, caption: str, draw: Callable[[Canvas], None], left: float = 0.58, legend: bool = True) -> Chart:
    def on_sheet(sheet: Sheet) -> None:
        draw(sheet.canvas(left, legend=legend))

    return Chart(name, caption, on_sheet, narrow=True)


def _paragraphs(summary: Summary, skipped: int) -> list[str]:
    return [f"{label}: {fact}." for label, fact in list(summary.facts.items())[skipped:] if fact]


def _moved_ahead(table: pd.DataFrame, column: str, moved: list[str]) -> pd.DataFrame:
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
    return Table(f"{title} (EUR/MWh)", _moved_ahead(table, "prices", figures), decimals=dict.fromkeys(figures, 3))


def _changes(title: str, table: pd.DataFrame, limit: int = 50) -> Table:
    return Table(title, _moved_ahead(_largest_first(table, "change"), "before", ["change"]), limit)


def _largest_first(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.sort_values(column, key=abs, ascending=False, kind="stable")


def _moves(table: pd.DataFrame, unit: str) -> Table:
    moved = table[table["change"].abs() >= CENT]
    return _changes(f"The largest changes ({unit})", _time_last(moved), 15)
