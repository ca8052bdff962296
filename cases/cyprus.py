"""A synthetic isolated market like that of Gill et al.: one zone, half-hours, curtailable and linked blocks."""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.orders import OrderMaker, daily_shape

_PERIODS = 48
_PEAK_LOAD_MW = 1100.0
_BLOCKS = 36


def cyprus(seed: int = 1, *, solar: float = 200.0) -> Case:
    """`solar` is the midday output, in MW, of renewables that offer at zero."""
    random = np.random.default_rng(seed)
    maker = OrderMaker(random, ["CY"], np.array([_PEAK_LOAD_MW]), np.array([2.0]), _PERIODS)
    period = np.arange(1, _PERIODS + 1)
    sunshine = np.sin(np.pi * (period / 2 - 6) / 13).clip(0)
    sunshine[period / 2 >= 19] = 0
    common = {"zone": "CY", "period": period}
    steps = [
        maker.supply(8, capacity=1.0),
        maker.demand(3, share=0.2),
        pd.DataFrame(
            {
                **common,
                "side": "demand",
                "price": 4000,
                "quantity": (0.8 * _PEAK_LOAD_MW * daily_shape(_PERIODS)).round(1),
            }
        ),
        pd.DataFrame({**common, "side": "supply", "price": 0, "quantity": (solar * sunshine).round(1)}),
    ]

    # A unit offers its minimum output whole, and the rest as a cheaper child that can be curtailed.
    units = maker.blocks(_BLOCKS // 2, size=60, prefix="P", supply_share=1.0)
    unit = pd.factorize(units["id"])[0]
    price = random.uniform(85, 135, _BLOCKS // 2).round(2)[unit]
    parents = units.assign(price=price, min_ratio=1.0, parent="")
    children = units.assign(
        id=units["id"].str.replace("P", "C"),
        price=(price * random.uniform(0.8, 1.0, _BLOCKS // 2)[unit]).round(2),
        quantity=(units["quantity"] * 0.6).round(1),
        min_ratio=random.choice([0.2, 0.4, 0.6], _BLOCKS // 2)[unit],
        parent=units["id"],
    )
    return Case(
        pd.concat(steps, ignore_index=True),
        blocks=pd.concat([parents, children], ignore_index=True),
        name=f"cyprus (synthetic, seed {seed})",
        period_minutes=30,
        synthetic=True,
    )
