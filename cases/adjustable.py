"""A synthetic ATC market with the adjustable products of Vlachos, Dourbois and Biskas (2016)."""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.orders import OrderMaker, daily_shape, links, meshed, numbered

_ZONES = 10
_PERIODS = 24


def adjustable(seed: int = 1, *, orders: int = 50, weighted: bool = False) -> Case:
    """`orders` each of profile blocks, flexible hourly orders, flexible profiles and joint demand blocks.

    With `weighted`, a joint block is judged on prices weighted by each zone's load, not by its own quantities.
    """
    random = np.random.default_rng(seed)
    zones = numbered("Z", _ZONES)
    load = random.uniform(1500, 5000, _ZONES)
    maker = OrderMaker(random, list(zones), load, random.uniform(0.6, 1.4, _ZONES), _PERIODS)
    steps = pd.concat([maker.supply(12), maker.demand(8)], ignore_index=True)
    ends, _ = meshed(random, _ZONES, 14)
    lines = links(numbered("L", len(ends)), zones, ends, random.uniform(150, 600, len(ends)))

    size = 2000 / orders
    hourly = maker.flexible(orders, size, prefix="H").assign(offset=0)
    profile = maker.flexible(orders, size, prefix="F")
    profiles = [
        profile.assign(offset=at, quantity=(profile["quantity"] * part).round(2))
        for at, part in enumerate((0.5, 1, 0.7))
    ]

    first = maker.blocks(orders, size, prefix="J", supply_share=0.0)
    elsewhere = zones[(np.searchsorted(zones, first["zone"].to_numpy()) + 1) % _ZONES]
    joint = pd.concat([first, first.assign(zone=elsewhere, quantity=(first["quantity"] / 3).round(2))])
    if weighted:
        zone_load = load[np.searchsorted(zones, joint["zone"].to_numpy())]
        joint["weight"] = (zone_load * daily_shape(_PERIODS)[joint["period"] - 1]).round()
    return Case(
        steps,
        blocks=pd.concat([maker.blocks(orders, size), joint], ignore_index=True).assign(min_ratio=0.0),
        flexible=pd.concat([hourly, *profiles], ignore_index=True).assign(min_ratio=0.0),
        lines=lines,
        name=f"adjustable (synthetic, seed {seed})",
        synthetic=True,
    )
