"""A synthetic nodal market of the size of Sun et al. (2021): 591 nodes, 841 lines, 500 blocks, 24 periods."""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.orders import OrderMaker, links, meshed, numbered, transfer_factors


def nodal591(seed: int = 1, *, nodes: int = 591, lines: int = 841, blocks: int = 500, periods: int = 24) -> Case:
    random = np.random.default_rng(seed)
    names = numbered("N", nodes)
    load = random.uniform(20, 180, nodes)
    maker = OrderMaker(random, list(names), load, random.uniform(0.6, 1.4, nodes), periods)
    generates = random.random(nodes) < 0.3
    capacity = 1.3 * load.sum() / load[generates].sum()
    steps = pd.concat([maker.supply(np.where(generates, 5, 0), capacity), maker.demand(3)], ignore_index=True)
    offers = maker.blocks(blocks, size=50)
    min_ratio = np.where(random.random(blocks) < 0.5, 1.0, random.uniform(0.1, 0.95, blocks).round(3))

    # Lines are rated for an even dispatch at peak load with a margin, so the merit order and outages congest some.
    ends, length = meshed(random, nodes, lines)
    reactance = (0.02 + length).round(4)
    even_dispatch = load * (np.where(generates, capacity / 1.3, 0) - 1)
    typical_flow = np.abs(transfer_factors(ends, reactance, nodes) @ even_dispatch)
    rating = (typical_flow + 100) * random.uniform(1.3, 2.5, lines)
    return Case(
        steps,
        blocks=offers.assign(min_ratio=min_ratio[pd.factorize(offers["id"])[0]]),
        branches=links(numbered("L", lines), names, ends, rating).assign(reactance=reactance),
        name=f"nodal{nodes} (synthetic, seed {seed})",
        network="n-1",
        synthetic=True,
    )
