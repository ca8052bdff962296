"""Prices by zone and period, with their ranges."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.market.summary import number
from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.curves import Crossing, Curves, market_curves
from mcp_clearing.reports.overview import price_range, prices_by_zone, undetermined, with_orders
from mcp_clearing.reports.pages.charts import Chart, Sheet, heat_map, mark_cells
from mcp_clearing.reports.pages.page import Explorer, Part, Row, Table, tables
from mcp_clearing.reports.plots import NO_OWNER, draw_curves, draw_prices, draw_surplus_by_zone
from mcp_clearing.reports.wide_tables import CENT, by_period, period_count, period_names, price_bounds, step_spans
from mcp_clearing.result import Result, with_time

_MOST_ZONES_LISTED = 60
_MOST_PRICES_LISTED = 6000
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
    draw = partial(_draw_prices, result, prices, with_orders(case, result.pun_prices))
    chart = Chart("prices", "", draw, 2.8, narrow=True)
    words = _in_words(result, prices, counting)
    zones = prices.shape[1]
    by_zone = Table("Prices by zone (EUR/MWh)", prices_by_zone(result, counting), _MOST_ZONES_LISTED, zones > 8)
    top = (
        [Row([chart], [*words, by_zone])] if zones <= 2 else [Row([chart], [_by_zone(result, prices)]), *words, by_zone]
    )
    return [*top, *tables(_all_prices(result, prices), _widest_ranges(result, counting))]


def _in_words(result: Result, prices: pd.DataFrame, counting: pd.DataFrame) -> list[Part]:
    lowest = prices.min(axis=1).dropna()
    highest = prices.max(axis=1).dropna()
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
    (low, high) = (np.nanmin(values), np.nanmax(values))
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


# The curves of any zone and period: one as a chart, and all as compact data for curves.js.

_HOW_DRAWN = (
    "Steps stand at their own prices. The net of imports, exports, blocks and flexible orders stands at the start of a "
    "curve, as if it took any price, and so does a step that was accepted for a reason other than its price, "
    "such as a ramp. The curves then cross at the zone's price."
)
_COARSE = (
    "A step that lasts several periods is paid their mean price. It appears in each of them, moved by the difference "
    "between that period's price and the mean."
)
# Together these keep the data under about 2.5 MB, whatever the case.
_MOST_CELLS = 15_000
_MOST_BENDS = 150_000
_FEWEST_PER_CURVE = 8
_DIGITS = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/", np.uint8)


def curve_parts(result: Result, volumes: pd.DataFrame) -> list[Part]:
    zones = volumes[volumes.index.isin(result.steps["zone"].unique())].max(axis=1)
    if zones.empty:
        return []
    kept = zones.index[zones.index.isin(zones.nlargest(_MOST_CELLS // period_count(result)).index)]
    curves = market_curves(result, list(kept))
    names = period_names(result)
    first = int(curves.volume.argmax())
    crossing = curves.crossing(first)
    draw = partial(_draw_curves, crossing, names[crossing.period - 1])
    caption = "Where most is traded. With scripts allowed, this page shows any zone and period."
    shown = bends_shown(curves)
    notes = [_HOW_DRAWN, *[_COARSE] * bool((step_spans(result) > 1).any())]
    if not shown.all():
        notes.append("To keep this page small, long curves are exact only near the crossing, and simplified elsewhere.")
    if len(kept) < len(zones):
        notes.append(
            f"These are the {len(kept):,} of {len(zones):,} zones that trade most; result.plot.curves has all."
        )
    data = {"zones": list(map(str, kept)), "periods": names, "first": first, **_packed(curves, shown)}
    return [Row([Explorer("curves.js", data, Chart("curves", caption, draw, 2.8, narrow=True))], notes)]


def bends_shown(curves: Curves, most: int = _MOST_BENDS) -> np.ndarray:
    """Of a long curve: its ends, the bends next to the crossing, and those at even distances in MW."""
    curve = curves.curve
    if len(curve) <= most:
        return np.ones(len(curve), dtype=bool)
    count = np.bincount(curve, minlength=len(curves.taken))
    sizes = np.sort(count)
    total_if_capped = np.cumsum(sizes) + sizes * np.arange(len(sizes))[::-1]
    whole = int(np.searchsorted(total_if_capped, most, side="right"))
    cap = max((most - sizes[:whole].sum()) // (len(sizes) - whole), _FEWEST_PER_CURVE)

    last = np.cumsum(count) - 1
    place = np.arange(len(curve)) - (last - count + 1)[curve]
    is_before = np.where(curve % 2, -1, 1) * (curves.level - curves.price[curve // 2]) < -1e-6
    from_crossing = place - np.bincount(curve, is_before)[curve]
    length = np.maximum(curves.after[last] - curves.taken, 1e-9)
    stretch = np.floor((curves.after - curves.taken[curve]) / length[curve] * (cap // 2 - 1))
    is_landmark = (np.diff(stretch, prepend=-1) != 0) | (place == 0) | (place == count[curve] - 1)
    return (count[curve] <= cap) | is_landmark | (np.abs(from_crossing + 0.25) <= cap // 4)


def _packed(curves: Curves, shown: np.ndarray) -> dict[str, Any]:
    """Prices in cents, and quantities in a unit that leaves the largest six digits."""
    unit = 10.0 ** (np.floor(np.log10(max(curves.after.max(initial=0), curves.volume.max(), 1))) - 5)
    ends = (np.where(np.isnan(end), curves.price, end) for end in (curves.lowest, curves.highest))
    columns = {
        "price": 100 * curves.price,
        **{name: 100 * end for name, end in zip(("lowest", "highest"), ends, strict=True)},
        "volume": curves.volume / unit,
        "taken": curves.taken / unit,
        "ends": np.cumsum(np.bincount(curves.curve[shown], minlength=len(curves.taken))),
        "level": 100 * curves.level[shown],
        "corners": np.column_stack([curves.before[shown], curves.after[shown]]).ravel() / unit,
    }
    return {"unit": unit, "columns": {name: _as_text(values) for name, values in columns.items()}}


def _as_text(values: np.ndarray) -> str:
    """Rounded differences with the sign in the last bit, five bits a character; the sixth says that more follow."""
    change = np.diff(np.rint(values).astype(np.int64), prepend=0)
    folded = 2 * np.abs(change) + (change < 0)
    length = np.maximum(-(-np.frexp(folded)[1] // 5), 1)
    row = np.repeat(np.arange(len(folded)), length)
    place = np.arange(len(row)) - (np.cumsum(length) - length)[row]
    return _DIGITS[(folded[row] >> (5 * place)) % 32 + 32 * (place < length[row] - 1)].tobytes().decode()


def _draw_curves(crossing: Crossing, when: str, sheet: Sheet) -> None:
    draw_curves(sheet.canvas(), crossing, when)


# Who gains: volumes and surplus by zone and by owner.

_MEANING = (
    "A seller gains the price less what it asked, and a buyer what it bid less the price. So demand that bids at the "
    "price limit makes consumer surplus large. Both surpluses and the congestion income add up to welfare."
)
_MOST_ZONES = 60


def gain_parts(result: Result, volumes: pd.DataFrame) -> list[Part]:
    gains = result.surplus.groupby("zone")[["consumer", "producer"]].sum().add_suffix("_surplus")
    zones = volumes.join(gains).rename_axis("zone")
    zones = zones.loc[zones[gains.columns].sum(axis=1).sort_values(ascending=False, kind="stable").index].reset_index()
    whole = dict.fromkeys([*zones.columns, "revenue", "surplus"], 0) if abs(result.welfare) >= 1e6 else {}
    by_zone = Table("Volume (MWh) and surplus (EUR) by zone", zones, _MOST_ZONES, len(zones) > 8, whole)
    owners = result.owners.drop(columns="volume").sort_values("surplus", ascending=False, kind="stable")
    owners = owners.assign(owner=owners["owner"].replace("", NO_OWNER))
    by_owner = tables(Table("Volume (MWh), revenue and surplus (EUR) by owner", owners, 25, decimals=whole))
    if len(zones) == 1:
        return [_MEANING, by_zone, *by_owner]
    height = 1.6 + 0.1 * min(len(zones), 15)
    chart = Chart("surplus", "", partial(_draw_gains, result), height, narrow=True)
    return [Row([chart], [_MEANING, by_zone]), *by_owner]


def _draw_gains(result: Result, sheet: Sheet) -> None:
    draw_surplus_by_zone(sheet.canvas(0.75), result)


# Orders that were rejected though they would have earned money, and those that were curtailed.

_STATUSES = ["accepted", "partial", "rejected", "paradoxically rejected"]


def order_parts(result: Result) -> list[Part]:
    kinds = {"block": result.blocks, "flexible": result.flexible.drop_duplicates("id"), "complex": result.complex}
    orders = pd.concat([table[["id", "status", "surplus"]].assign(kind=kind) for kind, table in kinds.items()])
    if orders.empty:
        return ["The case has no block, flexible or complex orders."]
    counts = pd.DataFrame(
        {"kind": kind, **{status: int((table["status"] == status).sum()) for status in _STATUSES}}
        for kind, table in kinds.items()
        if len(table)
    )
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
            Table("Orders by outcome", counts if counts["partial"].any() else counts.drop(columns="partial")),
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
