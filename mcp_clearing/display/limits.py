"""Which network limits bind and what they cost, and what they add to prices under N-1."""

import pandas as pd

from mcp_clearing.display.outcome import Outcome
from mcp_clearing.display.tables import period_names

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
