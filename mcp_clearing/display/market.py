"""What a result says of the market, in the words that the terminal, notebooks and the report share."""

import numpy as np
import pandas as pd

from mcp_clearing.display.outcome import Outcome
from mcp_clearing.display.summary import number
from mcp_clearing.display.tables import by_period, period_count, price_bounds, step_spans
from mcp_clearing.tables.problems import counted


def market_facts(result: Outcome, prices: pd.DataFrame, volume: str) -> dict[str, str]:
    """`prices` are the rows that count. A fact that the result cannot give is empty."""
    price, surplus, income = prices["price"], result.surplus, result.congestion_income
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
