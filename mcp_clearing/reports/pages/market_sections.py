"""The sections of a clearing's page on prices, on who gains, on paradoxical orders and on curtailment."""

from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.market.summary import number
from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.overview import orders_by_kind, price_range, prices_by_zone, undetermined, with_orders
from mcp_clearing.reports.pages.charts import Chart, Sheet, heat_map, mark_cells
from mcp_clearing.reports.pages.page import Part, Row, Table, tables
from mcp_clearing.reports.plots import NO_OWNER, draw_prices, draw_surplus_by_zone
from mcp_clearing.reports.wide_tables import CENT, by_period, period_names, price_bounds
from mcp_clearing.result import Result, with_time

_MOST_ZONES_LISTED = 60
_MOST_PRICES_LISTED = 6000
_MOST_ZONES_UNSORTED = 20
_MOST_ZONES_UNFOLDED = 8
_MOST_MARKS = 1500
_STATUSES = ["accepted", "partial", "rejected", "paradoxically rejected"]
_WHAT_SURPLUS_IS = (
    "A seller gains the price less what it asked, and a buyer what it bid less the price. So demand that bids at the "
    "price limit makes consumer surplus large. Both surpluses and the congestion income add up to welfare."
)


def zonal_prices(case: Case, result: Result) -> pd.DataFrame:
    """A row for each period and a column for each zone. Empty where a price rests on no orders."""
    prices = by_period(with_orders(case, result.prices), "zone", "price", case.periods)
    return prices.reindex(columns=pd.Index(case.zones["zone"]))


def price_parts(case: Case, result: Result, prices: pd.DataFrame) -> list[Part]:
    counting = with_orders(case, result.prices)
    if counting.empty:
        return ["The case has no orders, so its prices mean nothing."]
    draw = partial(_draw_prices, result, prices, with_orders(case, result.pun_prices))
    chart = Chart("prices", "", draw, 2.8, narrow=True)
    words = _prices_in_words(result, prices, counting)
    zones = prices.shape[1]
    folded = zones > _MOST_ZONES_UNFOLDED
    by_zone = Table("Prices by zone (EUR/MWh)", prices_by_zone(result, counting), _MOST_ZONES_LISTED, folded)
    if zones <= 2:
        top: list[Part] = [Row([chart], [*words, by_zone])]
    else:
        top = [Row([chart], [_price_heat_map(result, prices)]), *words, by_zone]
    return [*top, *tables(_all_prices(result, prices), _widest_ranges(result, counting))]


def gain_parts(result: Result, volumes: pd.DataFrame) -> list[Part]:
    gains = result.surplus.groupby("zone")[["consumer", "producer"]].sum().add_suffix("_surplus")
    zones = volumes.join(gains).rename_axis("zone")
    largest_first = zones[gains.columns].sum(axis=1).sort_values(ascending=False, kind="stable").index
    zones = zones.loc[largest_first].reset_index()
    decimals = dict.fromkeys([*zones.columns, "revenue", "surplus"], 0) if abs(result.welfare) >= 1e6 else {}
    folded = len(zones) > _MOST_ZONES_UNFOLDED
    by_zone = Table("Volume (MWh) and surplus (EUR) by zone", zones, _MOST_ZONES_LISTED, folded, decimals)
    owners = result.owners.drop(columns="volume").sort_values("surplus", ascending=False, kind="stable")
    owners = owners.assign(owner=owners["owner"].replace("", NO_OWNER))
    by_owner = tables(Table("Volume (MWh), revenue and surplus (EUR) by owner", owners, 25, decimals=decimals))
    if len(zones) == 1:
        return [_WHAT_SURPLUS_IS, by_zone, *by_owner]
    height = 1.6 + 0.1 * min(len(zones), 15)
    chart = Chart("surplus", "", partial(_draw_gains, result), height, narrow=True)
    return [Row([chart], [_WHAT_SURPLUS_IS, by_zone]), *by_owner]


def order_parts(result: Result) -> list[Part]:
    """The orders by outcome, and those that were rejected though they would have earned money."""
    kinds = orders_by_kind(result)
    orders = pd.concat([table[["id", "status", "surplus"]].assign(kind=kind) for kind, table in kinds.items()])
    if orders.empty:
        names = list(kinds)
        return [f"The case has no {', '.join(names[:-1])} or {names[-1]} orders."]
    counts = pd.DataFrame({"kind": kind} | _status_counts(table) for kind, table in kinds.items() if len(table))
    if not counts["partial"].any():
        counts = counts.drop(columns="partial")
    missed = orders[orders["status"] == "paradoxically rejected"]
    worst = missed.sort_values("surplus", ascending=False, kind="stable")[["id", "kind", "surplus"]]
    summary = "No rejected order would have earned money at the final prices."
    if len(missed):
        summary = (
            f"{counted(len(missed), 'rejected order')} would have earned money at the final prices: "
            f"{number(missed['surplus'].sum())} EUR in all."
        )
    return [
        summary,
        *tables(
            Table("Orders by outcome", counts),
            Table("Paradoxically rejected orders and the surplus they lost (EUR)", worst, 10),
        ),
    ]


def curtailment_parts(case: Case, result: Result) -> list[Part]:
    cut = result.curtailment
    if cut.empty:
        return []
    energy = cut.groupby("side")["curtailed"].sum() * case.hours
    amounts = " and ".join(f"{number(amount)} MWh of {side}" for side, amount in energy.items())
    largest = cut.sort_values("curtailed", ascending=False, kind="stable")
    return [f"Price-taking orders left unserved: {amounts}.", Table("The largest first (MW)", largest, 25)]


def _prices_in_words(result: Result, prices: pd.DataFrame, counting: pd.DataFrame) -> list[Part]:
    lowest = prices.min(axis=1).dropna()
    highest = prices.max(axis=1).dropna()
    spread = f"Prices run from {number(lowest.min())} to {number(highest.max())} EUR/MWh."
    split = highest - lowest > CENT
    if split.any():
        spread += f" They differ between zones in {split.sum()} of {counted(len(split), 'period')}."
    elif prices.shape[1] > 1:
        spread += " All zones have the same price in every period."
    left_out = prices.size - len(counting)
    if left_out:
        spread += f" Left out: {counted(left_out, 'price')} with no orders in reach."
    count = undetermined(result, counting)
    if not count:
        return [spread]
    if count == "none":
        return [f"{spread} The bids determine every price."]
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
    if result.start:
        rows.insert(0, "Time", period_names(result), allow_duplicates=True)
    else:
        rows.insert(0, "Period", list(prices.index), allow_duplicates=True)
    title = "Prices by period (EUR/MWh)"
    if shown.shape != prices.shape:
        title += f", for the first {shown.shape[1]} of {prices.shape[1]:,} zones"
    return Table(title, rows, len(rows), folded=True, verbatim=True)


def _widest_ranges(result: Result, counting: pd.DataFrame) -> Table:
    ranges = result.price_ranges[["zone", "period", "lowest", "highest"]]
    ranges = ranges.assign(width=ranges["highest"] - ranges["lowest"])
    rows = counting[["zone", "period", "price"]].merge(ranges[ranges["width"] > CENT], on=["zone", "period"])
    rows = with_time(result, rows.sort_values("width", ascending=False, kind="stable"))
    return Table("Undetermined prices, the widest range first (EUR/MWh)", rows, folded=True)


def _price_heat_map(result: Result, prices: pd.DataFrame) -> Chart:
    caption = "The same prices, a row for each zone."
    if prices.shape[1] > _MOST_ZONES_UNSORTED:
        prices = prices[prices.mean().sort_values(ascending=False, kind="stable").index]
        caption = "The same prices, a row for each zone, the dearest first. Only some rows are named."
    is_open = ~np.isnan(price_bounds(result, prices)[0].T)
    is_open &= is_open.sum() <= _MOST_MARKS and prices.shape[1] <= _MOST_ZONES_LISTED
    if is_open.any():
        caption += " A dot marks an undetermined price."
    values = prices.to_numpy()
    low = np.nanmin(values)
    high = np.nanmax(values)
    usual = np.nanpercentile(values, [1, 99])
    if 0 < 3 * np.ptp(usual) < high - low:  # A few spikes would give all other prices one colour.
        low, high = usual
        caption += " The colours stop at the highest and lowest 1% of prices."

    def draw(sheet: Sheet) -> None:
        canvas, edges = heat_map(sheet, result, "By zone (EUR/MWh)", prices.T, cmap="viridis", vmin=low, vmax=high)
        mark_cells(canvas, edges, is_open)

    return Chart("prices-by-zone", caption, draw, 2.8, narrow=True)


def _draw_prices(result: Result, prices: pd.DataFrame, pun: pd.DataFrame, sheet: Sheet) -> None:
    draw_prices(sheet.canvas(), result, prices, pun)


def _draw_gains(result: Result, sheet: Sheet) -> None:
    draw_surplus_by_zone(sheet.canvas(0.75), result)


def _status_counts(orders: pd.DataFrame) -> dict[str, int]:
    return {status: int((orders["status"] == status).sum()) for status in _STATUSES}
