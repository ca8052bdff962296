"""Spain's borders in an OMIE case: a line to Portugal, and steps that stand for France."""

import numpy as np
import pandas as pd

from mcp_clearing.importers.omie.tables import Capacities

_PORTUGAL, _FRANCE = 2, 3
_LINK = {"id": "ES-PT", "from_zone": "ES", "to_zone": "PT"}


def portugal_line(capacities: Capacities | None, periods: int, traded: np.ndarray, pooled: np.ndarray) -> pd.DataFrame:
    """The link from ES to PT. It has no limit in `pooled` periods, whose bids name no country."""
    if capacities is None:
        return pd.DataFrame([_LINK | {"min_flow": -np.inf, "max_flow": np.inf}])
    every = np.arange(1, periods + 1)
    limits = capacities.of(_PORTUGAL, "Portugal", np.setdiff1d(traded, pooled)).reindex(every, fill_value=0.0)
    free = np.isin(every, pooled)
    low, high = np.where(free, -np.inf, limits["low"]), np.where(free, np.inf, limits["high"])
    return pd.DataFrame(_LINK | {"period": every, "min_flow": low, "max_flow": high})


def matched_line(exports: pd.Series, periods: int) -> pd.DataFrame:
    """The link held at what ES `exports` in the periods in which the market split, and free in the others."""
    flow = exports.reindex(np.arange(1, periods + 1))
    limits = {"period": flow.index, "min_flow": flow.fillna(-np.inf), "max_flow": flow.fillna(np.inf)}
    return pd.DataFrame(_LINK | limits)


def france_steps(
    capacities: Capacities | None, prices: pd.Series | None, exchange: pd.Series | None, limits: tuple[float, float]
) -> pd.DataFrame | None:
    """France as a buyer and seller in ES: at its own price within the capacities, or a fixed exchange."""
    offers: list[tuple[str, str, pd.Series | float, pd.Series]]
    if exchange is not None:
        fixed, offers = exchange, []
    elif prices is not None and capacities is not None:
        export = capacities.of(_FRANCE, "France", prices.index.to_numpy())
        # Capacities that exclude 0 force a flow, whatever the prices.
        fixed = export["low"].clip(lower=0) + export["high"].clip(upper=0)
        offers = [
            ("import", "supply", prices, fixed - export["low"]),
            ("export", "demand", prices, export["high"] - fixed),
        ]
    else:
        return None
    offers += [("fixed-import", "supply", limits[0], -fixed), ("fixed-export", "demand", limits[1], fixed)]
    steps = pd.concat(
        pd.DataFrame(
            {
                "zone": "ES",
                "period": fixed.index,
                "side": side,
                "price": price,
                "quantity": quantity,
                "id": [f"FR-{role}-{period}" for period in fixed.index],
            }
        )
        for role, side, price, quantity in offers
    )
    return steps[steps["quantity"] > 0]
