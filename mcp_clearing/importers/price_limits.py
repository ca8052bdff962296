"""Price limits for grids whose generators come with costs, and whose loads take any price."""

from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.market.settings import Settings


def with_price_limits(steps: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The steps, with those that have no price bidding at a limit, and the settings of the limits."""
    costs = steps[["price", "price_end"]].to_numpy(float)
    low, high = np.nanmin(costs, initial=0), np.nanmax(costs, initial=0)
    # A bid at a limit would count as a price-taker, so the limits keep well clear of every cost.
    price_min, price_max = min(Settings.price_min, 2 * low), max(Settings.price_max, 2 * high)
    prices = steps["price"].fillna(steps["side"].map({"supply": price_min, "demand": price_max}))
    return steps.assign(price=prices), {"price_min": price_min, "price_max": price_max}
