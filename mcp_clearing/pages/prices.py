"""Prices by zone and period, with their ranges."""

from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.display.market import price_range, prices_by_zone, undetermined
from mcp_clearing.display.summary import number
from mcp_clearing.display.tables import CENT, by_period, period_names, price_bounds
from mcp_clearing.overview import with_orders, with_time
from mcp_clearing.pages.chart import Chart, Sheet
from mcp_clearing.pages.maps import heat_map, mark_cells
from mcp_clearing.pages.page import Part, Row, Table, tables
from mcp_clearing.plots.series import draw_prices
from mcp_clearing.result import Result
from mcp_clearing.tables.problems import counted

_MOST_ZONES_LISTED, _MOST_PRICES_LISTED = 60, 6000
_MOST_ZONES_UNSORTED = 20
_MOST_MARKS = 1500


def zonal_prices(case: Case, result: Result) -> pd.DataFrame:
    """A row for each period and a column for each zone. Empty where a price rests on no orders."""
    prices = by_period(with_orders(case, result.prices), "zone", "price", case.periods)
    return prices.reindex(columns=pd.Index(case.zones["zone"]))


def price_parts(case: Case, result: Result, prices: pd.DataFrame) -> list[Part]:
    counting = with_orders(case, result.prices)
    if counting.empty:
        return ["The case has no orders, so its prices mean nothing."]
    draw = partial(_draw, result, prices, with_orders(case, result.pun_prices))
    chart = Chart("prices", "", draw, 2.8, narrow=True)
    words, zones = _in_words(result, prices, counting), prices.shape[1]
    by_zone = Table("Prices by zone (EUR/MWh)", prices_by_zone(result, counting), _MOST_ZONES_LISTED, zones > 8)
    top = (
        [Row([chart], [*words, by_zone])] if zones <= 2 else [Row([chart], [_by_zone(result, prices)]), *words, by_zone]
    )
    return [*top, *tables(_all_prices(result, prices), _widest_ranges(result, counting))]


def _in_words(result: Result, prices: pd.DataFrame, counting: pd.DataFrame) -> list[Part]:
    lowest, highest = prices.min(axis=1).dropna(), prices.max(axis=1).dropna()
    spread = f"Prices run from {number(lowest.min())} to {number(highest.max())} EUR/MWh."
    if (split := highest - lowest > CENT).any():
        spread += f" They differ between zones in {split.sum()} of {counted(len(split), 'period')}."
    elif prices.shape[1] > 1:
        spread += " All zones have the same price in every period."
    if left_out := prices.size - len(counting):
        spread += f" Left out: {counted(left_out, 'price')} with no orders in reach."
    if (count := undetermined(result, counting)) in ("", "none"):
        return [spread + " The bids determine every price." * bool(count)]
    return [
        spread,
        f"The bids leave some prices undetermined: {count}. Any price in its range clears the same volumes.",
    ]


def _all_prices(result: Result, prices: pd.DataFrame) -> Table:
    shown = prices.iloc[:, : min(_MOST_ZONES_LISTED, _MOST_PRICES_LISTED // len(prices))]
    lowest, highest = price_bounds(result, shown)
    cells = shown.to_numpy().astype(object)
    for cell in zip(*np.nonzero(~np.isnan(lowest)), strict=True):
        cells[cell] = f"{number(cells[cell])} ({price_range(lowest[cell], highest[cell])})"
    rows = pd.DataFrame(cells, columns=shown.columns)
    heading, periods = ("Time", period_names(result)) if result.start else ("Period", list(prices.index))
    rows.insert(0, heading, periods, allow_duplicates=True)
    some = f", for the first {shown.shape[1]} of {prices.shape[1]:,} zones" * (shown.shape != prices.shape)
    return Table(f"Prices by period (EUR/MWh){some}", rows, len(rows), folded=True, verbatim=True)


def _widest_ranges(result: Result, counting: pd.DataFrame) -> Table:
    ranges = result.price_ranges[["zone", "period", "lowest", "highest"]]
    ranges = ranges.assign(width=ranges["highest"] - ranges["lowest"])
    rows = counting[["zone", "period", "price"]].merge(ranges[ranges["width"] > CENT], on=["zone", "period"])
    rows = with_time(result, rows.sort_values("width", ascending=False, kind="stable"))
    return Table("Undetermined prices, the widest range first (EUR/MWh)", rows, folded=True)


def _by_zone(result: Result, prices: pd.DataFrame) -> Chart:
    caption = "The same prices, a row for each zone."
    if prices.shape[1] > _MOST_ZONES_UNSORTED:
        prices = prices[prices.mean().sort_values(ascending=False, kind="stable").index]
        caption = "The same prices, a row for each zone, the dearest first. Only some rows are named."
    is_open = ~np.isnan(price_bounds(result, prices)[0].T)
    is_open &= is_open.sum() <= _MOST_MARKS and prices.shape[1] <= _MOST_ZONES_LISTED
    caption += " A dot marks an undetermined price." * bool(is_open.any())
    values = prices.to_numpy()
    (low, high), usual = (np.nanmin(values), np.nanmax(values)), np.nanpercentile(values, [1, 99])
    if 0 < 3 * np.ptp(usual) < high - low:  # A few spikes would give all other prices one colour.
        low, high = usual
        caption += " The colours stop at the highest and lowest 1% of prices."

    def draw(sheet: Sheet) -> None:
        canvas, edges = heat_map(sheet, result, "By zone (EUR/MWh)", prices.T, cmap="viridis", vmin=low, vmax=high)
        mark_cells(canvas, edges, is_open)

    return Chart("prices-by-zone", caption, draw, 2.8, narrow=True)


def _draw(result: Result, prices: pd.DataFrame, pun: pd.DataFrame, sheet: Sheet) -> None:
    draw_prices(sheet.canvas(), result, prices, pun)
