"""A synthetic market with the order counts of the 14-zone case of Dourbois, Biskas and Chatzigiannis (2018).

The authors' data is not available, so only the counts are theirs. The AC grid is the IEEE 14-bus system.
"""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.orders import OrderMaker, numbered

_IEEE_14 = (
    (1, 2, 0.05917),
    (1, 5, 0.22304),
    (2, 3, 0.19797),
    (2, 4, 0.17632),
    (2, 5, 0.17388),
    (3, 4, 0.17103),
    (4, 5, 0.04211),
    (4, 7, 0.20912),
    (4, 9, 0.55618),
    (5, 6, 0.25202),
    (6, 11, 0.1989),
    (6, 12, 0.25581),
    (6, 13, 0.13027),
    (7, 8, 0.17615),
    (7, 9, 0.11001),
    (9, 10, 0.0845),
    (9, 14, 0.27038),
    (10, 11, 0.19207),
    (12, 13, 0.19988),
    (13, 14, 0.34802),
)
"""The two buses and the reactance, in per unit, of each branch."""


def zone14(seed: int = 1, *, periods: int = 24, scale: int = 1) -> Case:
    """`scale` multiplies the number of plain steps, complex orders' steps and blocks, and divides their size."""
    random = np.random.default_rng(seed)
    zones = numbered("Z", 14)
    maker = OrderMaker(random, list(zones), random.uniform(1500, 5000, 14), random.uniform(0.6, 1.4, 14), periods)
    has_pun = np.arange(14) >= 8
    complex_steps, complex_orders = maker.complex_orders(26, 10 * scale, size=450)
    steps = [
        maker.supply(np.where(np.arange(14) < 10, 11, 10) * scale, capacity=1.15).assign(pun=False),
        complex_steps.assign(pun=False),
        maker.demand(10 * scale, share=np.where(has_pun, 0.3, 1.0)).assign(pun=False),
        maker.demand(np.where(has_pun, 10 * scale, 0), share=0.7).assign(pun=True),
    ]

    source, sink, reactance = map(np.array, zip(*_IEEE_14, strict=True))
    capacity = random.uniform(250, 800, len(reactance)).round()
    ends = {"from_zone": zones[source - 1], "to_zone": zones[sink - 1]}
    branches = pd.DataFrame(
        {"id": numbered("AC", 20), **ends, "min_flow": -capacity, "max_flow": capacity, "reactance": reactance}
    )
    link = {"id": "DC1", "from_zone": zones[0], "to_zone": zones[13], "min_flow": -400, "max_flow": 400}
    ramping = {"ramp_up": 200, "ramp_down": 200, "initial_flow": 0}
    return Case(
        pd.concat(steps, ignore_index=True),
        blocks=maker.blocks(1050 * scale, size=35 / scale),
        flexible=maker.flexible(21, size=60),
        complex=complex_orders,
        branches=branches,
        lines=pd.DataFrame([{**link, "loss": 0.02, "tariff": 0.5, **ramping}]),
        name=f"zone14 (synthetic, seed {seed})",
        period_minutes=_period_minutes(periods),
        synthetic=True,
    )


def _period_minutes(periods: int) -> int:
    """The length at which so many periods fit in a day, which may have 25 hours."""
    if periods <= 25:
        return 60
    return 30 if periods <= 50 else 15
