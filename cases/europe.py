"""A synthetic day of pan-European size: a flow-based core, ATC lines around it, and quarter-hour periods."""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.grids import links, meshed, transfer_factors
from mcp_clearing.cases.orders import OrderMaker, numbered

_ZONES, _CORE, _LIMITS, _COMPLEX = 60, 12, 120, 200


def europe(seed: int = 1, *, periods: int = 96) -> Case:
    """60 zones, 1,002,240 steps, 5,000 blocks, 200 complex orders and 120 flow-based limits a period."""
    random = np.random.default_rng(seed)
    zones = numbered("Z", _ZONES)
    load = np.append(random.uniform(6000, 30000, _CORE), random.uniform(1500, 9000, _ZONES - _CORE))
    maker = OrderMaker(random, list(zones), load, random.uniform(0.6, 1.4, _ZONES), periods)
    complex_steps, complex_orders = maker.complex_orders(_COMPLEX, 3, size=300)

    ends, _ = meshed(random, _ZONES, 100)
    ends = ends[ends.max(axis=1) >= _CORE]
    lines = links(numbered("L", len(ends)), zones, ends, random.uniform(300, 2000, len(ends)))
    direct_current = random.random(len(ends)) < 0.15
    ramp = np.where(direct_current, 150, np.nan)
    lines = lines.assign(loss=0.02 * direct_current, ramp_up=ramp, ramp_down=ramp)

    # Each limit is one direction of a border's flow after some outage, which shifts its factors a little.
    borders, length = meshed(random, _CORE, 20)
    element = np.arange(_LIMITS) % len(borders)
    direction = np.where(np.arange(_LIMITS) // len(borders) % 2, -1, 1)
    typical = direction[:, None] * transfer_factors(borders, length + 0.1, _CORE)[element]
    factors = 0.5 * typical + random.normal(0, 0.02, typical.shape) + random.normal(0, 0.002, (periods, *typical.shape))
    margin = random.uniform(500, 1800, _LIMITS) * random.uniform(0.9, 1.1, (periods, _LIMITS))
    ids = numbered("CNE", _LIMITS)
    limits = pd.MultiIndex.from_product([range(1, periods + 1), ids], names=["period", "id"])
    cells = pd.MultiIndex.from_product([range(1, periods + 1), ids, zones[:_CORE]], names=["period", "branch", "zone"])
    return Case(
        pd.concat([maker.supply(104, capacity=1.2), maker.demand(60), complex_steps], ignore_index=True),
        blocks=maker.blocks(5000, size=40),
        complex=complex_orders,
        lines=lines,
        branches=limits.to_frame(index=False).assign(min_flow=-np.inf, max_flow=margin.round().ravel()),
        ptdf=cells.to_frame(index=False).assign(ptdf=factors.round(5).ravel()),
        borders=pd.DataFrame({"from_zone": zones[borders[:, 0]], "to_zone": zones[borders[:, 1]]}),
        name=f"europe (synthetic, seed {seed})",
        period_minutes=15,
        synthetic=True,
    )
