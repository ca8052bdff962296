"""What summaries, reports and studies say of a case, when its periods start, and which of its prices they count."""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.market.summary import contents, number
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.wide_tables import Outcome, by_period, period_count, period_names, price_bounds, step_spans
from mcp_clearing.result import Result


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


def traded_volumes(case: Case, result: Result) -> pd.DataFrame:
    """The MWh `sold` and `bought` in each zone, by orders of every type."""
    zones = pd.Index(case._tables["zones"]["zone"])
    tables = case._tables
    power = {"steps": result.steps["accepted"].to_numpy(dtype=float)}
    for name in ("blocks", "flexible"):
        ratio = getattr(result, name).groupby("id")["ratio"].sum()
        power[name] = tables[name]["quantity"].to_numpy() * ratio.reindex(tables[name]["id"]).fillna(0).to_numpy(float)
    volumes = np.zeros(2 * len(zones))
    for name, accepted in power.items():
        place, names = pd.factorize(tables[name]["zone"])
        buys = (tables[name]["side"] == "demand").to_numpy(dtype=bool)
        cell = 2 * zones.get_indexer(pd.Index(names))[place] + buys
        volumes += np.bincount(cell, accepted * case._spans(name) * case.hours, len(volumes))
    return pd.DataFrame(volumes.reshape(-1, 2), zones, ["sold", "bought"])


# What a result says of the market, in the words that the terminal, notebooks and the report share.


def market_facts(result: Outcome, prices: pd.DataFrame, volume: str) -> dict[str, str]:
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


def undetermined(result: Outcome, prices: pd.DataFrame) -> str:
    if result.price_ranges.empty or prices.empty:
        return ""
    lowest, highest = price_bounds(result, by_period(prices, "zone", "price", period_count(result)))
    widths = (highest - lowest)[~np.isnan(lowest)]
    if not len(widths):
        return "none"
    return f"{len(widths):,} of {len(prices):,}, in ranges up to {number(widths.max())} EUR/MWh wide"


def prices_by_zone(result: Outcome, prices: pd.DataFrame) -> pd.DataFrame:
    """Each zone's prices over the day and, if any are undetermined, how many and the widest of their ranges."""
    found = by_period(prices, "zone", "price", period_count(result))
    table = pd.DataFrame({"lowest": found.min(), "mean": found.mean(), "highest": found.max()})
    lowest, highest = price_bounds(result, found)
    if (is_open := ~np.isnan(lowest)).any():
        widest = np.where(is_open, highest - lowest, 0).argmax(axis=0), np.arange(len(table))
        table["undetermined"] = is_open.sum(axis=0)
        table["widest_range"] = list(map(price_range, lowest[widest], highest[widest]))
    return table.reset_index()


def price_range(lowest: float, highest: float) -> str:
    return "" if np.isnan(lowest) else f"{number(lowest)} to {number(highest)}"


def volume_of_steps(result: Outcome) -> str:
    """A result has no quantities of blocks or flexible orders, so without its case these are not counted."""
    if not result.period_minutes:
        return ""
    if len(result.owners):
        return f"{number(result.owners['sold'].sum())} MWh"
    steps = result.steps
    sold = (steps["accepted"] * step_spans(result))[steps["side"] == "supply"].sum() * result.period_minutes / 60
    has_others = (result.blocks["ratio"] > 0).any() or (result.flexible["ratio"] > 0).any()
    return f"{number(sold)} MWh" + " sold in steps, besides block and flexible orders" * bool(has_others)


def security(result: Outcome) -> str:
    """Empty unless the result was cleared under N-1."""
    if result.network != "n-1" or "binding_limits" not in result.details:
        return ""
    if "splitting_outages" not in result.details:
        return "N-1: secured against the loss of any one branch that does not split the grid"
    if not (count := len(result.details["splitting_outages"])):
        return "N-1: secured against the loss of any one branch; no outage splits the grid"
    verbs = "splits the grid and is" if count == 1 else "split the grid and are"
    return (
        f"N-1: secured against the loss of any one branch, except {counted(count, 'outage')} that {verbs} not secured"
    )


# Which network limits bind and what they cost, and what they add to prices under N-1.

WORTH = "EUR per extra MW"


def binding_limits(result: Outcome) -> pd.DataFrame:
    """The shadow prices, the highest first. A result without that table has those of nodal branches only."""
    limits = result.shadow_prices
    if limits.empty and "binding_limits" in result.details:
        limits = result.details["binding_limits"].rename(columns={"branch": "id"}).assign(kind="branch")
    limits = limits[
        [
            column
            for column in ("id", "kind", "outage", "direction", "period", "time", "shadow_price")
            if column in limits
        ]
    ]
    limits = limits if (limits["outage"] != "").any() else limits.drop(columns="outage")
    return limits.sort_values("shadow_price", ascending=False, kind="stable")


def costliest_limits(result: Outcome) -> pd.DataFrame:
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
    first = ["id", *["outage"] * ("outage" in table), "worth"]
    return table[[*first, *table.columns.drop(first)]].rename(columns={"id": "limit", "worth": WORTH})


def binding_contingencies(result: Outcome) -> pd.DataFrame:
    """Those of the costliest limits that bind only after an outage."""
    table = costliest_limits(result)
    after_outage = table[table["outage"] != ""] if "outage" in table else table.iloc[:0]
    return after_outage.drop(columns="kind").rename(columns={"limit": "branch", "outage": "after the loss of"})


def price_components(result: Outcome) -> pd.DataFrame:
    """Each node's mean price and its two parts, the largest congestion part first."""
    parts = result.details.get("price_components", pd.DataFrame(columns=["zone", "price", "energy", "congestion"]))
    means = parts.groupby("zone", as_index=False)[["price", "energy", "congestion"]].mean()
    return means.sort_values("congestion", key=abs, ascending=False, kind="stable")
