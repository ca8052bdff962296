"""Prices by zone and period."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mcp_clearing.case import Case
from mcp_clearing.overview import with_orders
from mcp_clearing.pages.chart import BLUE, COLOURS, INK, Chart, Sheet
from mcp_clearing.pages.page import Part, Table, number
from mcp_clearing.result import Result
from mcp_clearing.tables.problems import counted

_NAMED_ROWS = 20


def by_period(table: pd.DataFrame, key: str, column: str, names: pd.Series, periods: int) -> pd.DataFrame:
    """A row for each name and a column for each period."""
    wide = table.pivot(index=key, columns="period", values=column)
    return wide.reindex(index=pd.Index(names, name=key), columns=range(1, periods + 1))


def zonal_prices(case: Case, result: Result) -> pd.DataFrame:
    """Empty where a price rests on no orders."""
    return by_period(with_orders(case, result.prices), "zone", "price", case.zones["zone"], case.periods)


def price_parts(prices: pd.DataFrame, pun: pd.DataFrame) -> list[Part]:
    lowest, highest = prices.min().dropna(), prices.max().dropna()
    if lowest.empty:
        return ["The case has no orders, so its prices mean nothing."]
    several = len(prices) > 1
    spread = f"Prices run from {number(lowest.min())} to {number(highest.max())} EUR/MWh."
    if several:
        split = highest - lowest > 0.005
        spread += f" They differ between zones in {split.sum()} of {counted(len(split), 'period')}."
    if left_out := int(prices.isna().to_numpy().sum()):
        spread += f" Left out: {counted(left_out, 'price')} with no orders in reach."
    caption = "The price in each period." + " Right: the same prices, a row for each zone." * several
    return [
        spread,
        Chart("prices", caption, partial(_draw, prices, pun), 3.0),
        Table("Prices by zone and period (EUR/MWh)", prices.reset_index(), folded=True),
    ]


def heat_map(sheet: Sheet, axes: Axes, table: pd.DataFrame, **colouring: Any) -> Any:
    """Row `i` of a `by_period` table lies at height `i`. Of many rows, only some are named."""
    count, periods = table.shape
    extent = 0.5, periods + 0.5, count - 0.5, -0.5
    image = axes.imshow(table.to_numpy(), aspect="auto", extent=extent, interpolation="nearest", **colouring)
    named = range(0, count, 1 if count <= _NAMED_ROWS else -(-2 * count // _NAMED_ROWS))
    # Plain text draws several times faster than tick labels.
    axes.set_yticks([])
    beside = axes.get_yaxis_transform()
    for row in named:
        axes.text(-0.015, row, sheet.name(table.index[row], 12), ha="right", va="center", size=6.5, transform=beside)
    axes.spines[:].set_visible(False)
    return image


def _draw(prices: pd.DataFrame, pun: pd.DataFrame, sheet: Sheet) -> None:
    values, edges = prices.to_numpy(), np.arange(prices.shape[1] + 1) + 0.5
    several = len(prices) > 1
    axes = sheet.panel(0.55, 2.95 if several else 6.1, "Price (EUR/MWh)", "Period", whole="x")

    def stairs(heights: np.ndarray, **style: Any) -> Any:
        return axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), **style)[0]

    if len(prices) <= len(COLOURS):
        # Each line is thinner than the last, so that zones with one price all stay visible.
        widths = np.linspace(1 + 0.25 * len(prices), 0.8, len(prices))
        handles = [stairs(row, color=c, lw=w) for row, c, w in zip(values, COLOURS, widths, strict=False)]
        names = [sheet.name(zone, 10) for zone in prices.index]
    else:
        low, high = np.repeat(prices.min().to_numpy(), 2), np.repeat(prices.max().to_numpy(), 2)
        band = axes.fill_between(np.repeat(edges, 2)[1:-1], low, high, color=BLUE, alpha=0.18, lw=0)
        handles, names = [band, stairs(prices.median().to_numpy(), color=BLUE)], ["All zones", "Median"]
    if len(pun):
        national = pun.set_index("period")["price"].reindex(prices.columns).to_numpy()
        handles, names = [*handles, stairs(national, color=INK, ls="--", lw=1)], [*names, "PUN"]
    axes.set_xlim(edges[0], edges[-1])
    sheet.legend(axes, handles, names, loc="upper left", bbox_to_anchor=(1, 1))
    if several:
        grid = sheet.panel(4.65, 6.6, "By zone (EUR/MWh)", "Period", whole="x")
        sheet.colour_bar(heat_map(sheet, grid, prices, cmap="viridis"), 6.67)
