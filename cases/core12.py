"""A synthetic market on a flow-based domain with the character of the Core region's.

The domain's constants come from five hours of September 2022, as JAO published them: about 100 limits, most of them
nearly parallel to another, with small and uneven margins. docs/reproduction.md compares the two. The paper's results
played no part in them.
"""

from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.orders import OrderMaker, meshed, numbered, transfer_factors

_ZONES = 12
_BORDERS = 18
_ELEMENTS = 70
_LIMITS = 100
_LEAST_LOAD_MW = 2_000
_MOST_LOAD_MW = 55_000
_SPANS = {0: 0.03, 0.1: 0.06, 0.5: 0.22, 0.9: 0.31, 1: 0.45}
"""Quantiles of a limit's largest zone-to-zone factor."""
_REACH = 3_800
_REACH_SPREAD = 0.36
"""The exchange in MW that alone would fill a limit is log-normal, with this median and deviation."""


def core12(seed: int = 1, *, periods: int = 24) -> Case:
    """12 zones of very different size, 100 one-sided limits and 400 blocks."""
    random = np.random.default_rng(seed)
    zones = numbered("Z", _ZONES)
    ids = numbered("CNE", _LIMITS)
    borders, length = meshed(random, _ZONES, _BORDERS)
    factors, margin = _domain(random, transfer_factors(borders, length + 0.1, _ZONES))
    cells = pd.MultiIndex.from_product([ids, zones], names=["branch", "zone"])
    load = _LEAST_LOAD_MW * (_MOST_LOAD_MW / _LEAST_LOAD_MW) ** random.random(_ZONES)
    return Case(
        **seeded_book(random, dict(zip(zones, load, strict=True)), periods),
        branches=pd.DataFrame({"id": ids, "min_flow": -np.inf, "max_flow": margin.round()}),
        ptdf=cells.to_frame(index=False).assign(ptdf=factors.round(5).ravel()),
        borders=pd.DataFrame({"from_zone": zones[borders[:, 0]], "to_zone": zones[borders[:, 1]]}),
        name=f"core12 (synthetic, seed {seed})",
        synthetic=True,
    )


def seeded_book(random: np.random.Generator, peak_load: dict[str, float], periods: int = 24) -> dict[str, Any]:
    """Steps and blocks for zones with these loads in MW, as arguments of a `Case`. The region has no PUN or MIC."""
    load = np.array(list(peak_load.values()), dtype=float)
    maker = OrderMaker(random, list(peak_load), load, random.uniform(0.6, 1.4, len(load)), periods)
    steps = pd.concat([maker.supply(20), maker.demand(10)], ignore_index=True)
    return {"steps": steps, "blocks": maker.blocks(400, size=100)}


def _domain(random: np.random.Generator, by_border: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An element carries a part of two borders' flows. Each limit is an element after an outage, which tilts it."""
    first = by_border[random.integers(len(by_border), size=_ELEMENTS)]
    second = by_border[random.integers(len(by_border), size=_ELEMENTS)]
    elements = random.choice([-1, 1], (_ELEMENTS, 1)) * first + random.normal(0, 0.5, (_ELEMENTS, 1)) * second
    elements /= np.ptp(elements, axis=1, keepdims=True)
    elements += random.normal(0, 0.1, elements.shape)
    tilt = np.exp(random.uniform(np.log(0.005), np.log(0.15), (_LIMITS, 1)))
    factors = elements[random.integers(_ELEMENTS, size=_LIMITS)] + tilt * random.normal(size=(_LIMITS, _ZONES))
    span = np.interp(random.random(_LIMITS), list(_SPANS), list(_SPANS.values()))
    factors *= (span / np.ptp(factors, axis=1))[:, None]
    return factors, span * random.lognormal(np.log(_REACH), _REACH_SPREAD, _LIMITS)
