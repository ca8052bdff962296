"""The facts of a case and its result that the terminal, notebooks, pages and studies share.

A new order type needs a row in `_ORDER_TYPES` to be counted in volumes and listed on the page. The steps of
`Result.steps` are always counted, whatever order they belong to.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.market.summary import contents, number
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.wide_tables import by_period, period_count, period_names, price_bounds, step_spans
from mcp_clearing.result import Result

_WORTH = "EUR per extra MW"
_LIMIT_COLUMNS = ("id", "kind", "outage", "direction", "period", "time", "shadow_price")


@dataclass(frozen=True, eq=False)
class AcceptedEnergy:
    """Accepted energy, in rows of any number for an order."""

    zone: pd.Series
    buys: np.ndarray
    mwh: np.ndarray


@dataclass(frozen=True)
class ShownOrderType:
    kind: str
    """What the page calls it, as in "block orders"."""
    table: str
    """Its table in a result, with the columns `id`, `ratio`, `status` and `surplus`."""
    trades: Callable[[Case, Result, str], AcceptedEnergy] | None
    """Takes the name of that table. None for orders that trade through their steps."""


def _trades(case: Case, name: str, accepted_mw: np.ndarray) -> AcceptedEnergy:
    """From the MW that are accepted of each row in one of the case's tables."""
    table = case._tables[name]
    buys = (table["side"] == "demand").to_numpy(dtype=bool)
    return AcceptedEnergy(table["zone"], buys, accepted_mw * case._spans(name) * case.hours)


def _trades_by_ratio(case: Case, result: Result, name: str) -> AcceptedEnergy:
    table = case._tables[name]
    ratios = getattr(result, name).groupby("id")["ratio"].sum()
    ratio = ratios.reindex(table["id"]).fillna(0).to_numpy(float)
    return _trades(case, name, table["quantity"].to_numpy() * ratio)


_ORDER_TYPES = (
    ShownOrderType("block", "blocks", _trades_by_ratio),
    ShownOrderType("flexible", "flexible", _trades_by_ratio),
    ShownOrderType("complex", "complex", None),
)


def what_was_read(case: Case) -> str:
    """Zones, periods, orders and network in one line, by which a user sees that nothing is missing."""
    return "; ".join(contents(case._tables, case._row_spans, case).values())


def with_orders(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    """The rows, by `period` and `zone` if it has one, whose price rests on orders and so belongs in a statistic."""
    period = table["period"].to_numpy(dtype=int) - 1
    if "zone" not in table:
        return table[case._priced.sum(axis=0)[period] > 0]
    zone = positions(case._arrays["zones"]["zone"].distinct, table["zone"])
    return table[case._priced[zone, period]]


def orders_by_kind(result: Result) -> dict[str, pd.DataFrame]:
    """The result's table of each order type, with one row for each order."""
    return {each.kind: getattr(result, each.table).drop_duplicates("id") for each in _ORDER_TYPES}


def traded_volumes(case: Case, result: Result) -> pd.DataFrame:
    """The MWh `sold` and `bought` in each zone, by orders of every type."""
    zones = pd.Index(case._tables["zones"]["zone"])
    of_steps = _trades(case, "steps", result.steps["accepted"].to_numpy(dtype=float))
    of_orders = [each.trades(case, result, each.table) for each in _ORDER_TYPES if each.trades]
    volumes = np.zeros(2 * len(zones))
    for trades in (of_steps, *of_orders):
        place, names = pd.factorize(trades.zone)
        zone = zones.get_indexer(pd.Index(names))[place]
        volumes += np.bincount(2 * zone + trades.buys, trades.mwh, len(volumes))
    return pd.DataFrame(volumes.reshape(-1, 2), zones, ["sold", "bought"])


def volume_of_steps(result: Result) -> str:
    """A result has quantities only of steps and owners, so without its case other orders may go uncounted."""
    if not result.period_minutes:
        return ""
    if len(result.owners):
        return f"{number(result.owners['sold'].sum())} MWh"
    steps = result.steps
    accepted = steps["accepted"] * step_spans(result)
    sold = accepted[steps["side"] == "supply"].sum() * result.period_minutes / 60
    uncounted = [each for each in _ORDER_TYPES if each.trades]
    if any((getattr(result, each.table)["ratio"] > 0).any() for each in uncounted):
        kinds = " and ".join(each.kind for each in uncounted)
        return f"{number(sold)} MWh sold in steps, besides {kinds} orders"
    return f"{number(sold)} MWh"


def market_facts(result: Result, prices: pd.DataFrame, volume: str) -> dict[str, str]:
    """`prices` are the rows that count. A fact that the result cannot give is empty."""
    price = prices["price"]
    surplus = result.surplus
    income = result.congestion_income
    spread = f"mean {number(price.mean())} EUR/MWh, from {number(price.min())} to {number(price.max())}"
    return {
        "Prices": spread if len(prices) else "",
        "Undetermined prices": undetermined(result, prices),
        "Traded volume": volume,
        "Consumer surplus": f"{number(surplus['consumer'].sum())} EUR" if len(surplus) else "",
        "Producer surplus": f"{number(surplus['producer'].sum())} EUR" if len(surplus) else "",
        "Congestion income": f"{number(income['income'].sum())} EUR" if len(income) else "",
        "Welfare": f"{number(result.welfare)} EUR",
        "Security": security(result),
    }


def undetermined(result: Result, prices: pd.DataFrame) -> str:
    """How many of these prices the bids leave open. Empty if the result cannot say."""
    if result.price_ranges.empty or prices.empty:
        return ""
    lowest, highest = price_bounds(result, by_period(prices, "zone", "price", period_count(result)))
    widths = (highest - lowest)[~np.isnan(lowest)]
    if not len(widths):
        return "none"
    return f"{len(widths):,} of {len(prices):,}, in ranges up to {number(widths.max())} EUR/MWh wide"


def prices_by_zone(result: Result, prices: pd.DataFrame) -> pd.DataFrame:
    """Each zone's prices over the day and, if any are undetermined, how many and the widest of their ranges."""
    found = by_period(prices, "zone", "price", period_count(result))
    table = pd.DataFrame({"lowest": found.min(), "mean": found.mean(), "highest": found.max()})
    lowest, highest = price_bounds(result, found)
    is_open = ~np.isnan(lowest)
    if is_open.any():
        widest = np.where(is_open, highest - lowest, 0).argmax(axis=0), np.arange(len(table))
        table["undetermined"] = is_open.sum(axis=0)
        table["widest_range"] = list(map(price_range, lowest[widest], highest[widest]))
    return table.reset_index()


def price_range(lowest: float, highest: float) -> str:
    return "" if np.isnan(lowest) else f"{number(lowest)} to {number(highest)}"


def security(result: Result) -> str:
    """Empty unless the result was cleared under N-1."""
    if result.network != "n-1" or "binding_limits" not in result.details:
        return ""
    if "splitting_outages" not in result.details:
        return "N-1: secured against the loss of any one branch that does not split the grid"
    count = len(result.details["splitting_outages"])
    if not count:
        return "N-1: secured against the loss of any one branch; no outage splits the grid"
    verbs = "splits the grid and is" if count == 1 else "split the grid and are"
    return (
        f"N-1: secured against the loss of any one branch, except {counted(count, 'outage')} that {verbs} not secured"
    )


def binding_limits(result: Result) -> pd.DataFrame:
    """The shadow prices, the highest first. A result without that table has those of nodal branches only."""
    limits = result.shadow_prices
    if limits.empty and "binding_limits" in result.details:
        limits = result.details["binding_limits"].rename(columns={"branch": "id"}).assign(kind="branch")
    limits = limits[[column for column in _LIMIT_COLUMNS if column in limits]]
    if (limits["outage"] == "").all():
        limits = limits.drop(columns="outage")
    return limits.sort_values("shadow_price", ascending=False, kind="stable")


def costliest_limits(result: Result) -> pd.DataFrame:
    """A row for each limit, with the welfare that one more MW on it would add over the day."""
    limits = binding_limits(result)
    keys = [column for column in ("id", "kind", "outage", "direction") if column in limits]
    table = limits.groupby(keys, as_index=False).agg(
        worth=("shadow_price", "sum"),
        periods=("period", "nunique"),
        highest_shadow_price=("shadow_price", "first"),
        highest_in=("period", "first"),
    )
    table["worth"] *= (result.period_minutes or 60) / 60
    table["highest_in"] = table["highest_in"].map(dict(enumerate(period_names(result), 1)))
    table = table.sort_values("worth", ascending=False, kind="stable")
    first = [column for column in ("id", "outage", "worth") if column in table]
    return table[[*first, *table.columns.drop(first)]].rename(columns={"id": "limit", "worth": _WORTH})


def binding_contingencies(result: Result) -> pd.DataFrame:
    """Those of the costliest limits that bind only after an outage."""
    table = costliest_limits(result)
    after_outage = table[table["outage"] != ""] if "outage" in table else table.iloc[:0]
    return after_outage.drop(columns="kind").rename(columns={"limit": "branch", "outage": "after the loss of"})


def price_components(result: Result) -> pd.DataFrame:
    """Each node's mean price and its two parts, the largest congestion part first."""
    parts = result.details.get("price_components", pd.DataFrame(columns=["zone", "price", "energy", "congestion"]))
    means = parts.groupby("zone", as_index=False)[["price", "energy", "congestion"]].mean()
    return means.sort_values("congestion", key=abs, ascending=False, kind="stable")
