"""A synthetic day of pan-European size: a flow-based core, ATC lines around it, and quarter-hour periods."""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.orders import OrderMaker, links, meshed, numbered, transfer_factors

_ZONES = 60
_CORE = 12
_LIMITS = 120
_COMPLEX = 200
_HOURLY_ZONES = 6
_HALF_HOURLY_ZONES = 3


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
    lines = lines.assign(loss=np.where(direct_current, 0.02, 0.0), ramp_up=ramp, ramp_down=ramp)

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


def europe_today(seed: int = 1, *, periods: int = 96) -> Case:
    """`europe` with long-term rights on the core's borders, and with mixed resolutions. `periods` is whole hours.

    Six outer zones are hourly and three half-hourly. In the others, a fifth of the steps and half of the blocks are
    hourly, and so is a tenth of the lines. Its network is plain, as today's coupling is.
    """
    day = europe(seed, periods=periods)
    random = np.random.default_rng([seed, 1])
    spans = [1] * (_ZONES - _HOURLY_ZONES - _HALF_HOURLY_ZONES) + [2] * _HALF_HOURLY_ZONES + [4] * _HOURLY_ZONES
    zone_spans = pd.Series(spans, index=numbered("Z", _ZONES))

    steps = day.steps[["zone", "period", "side", "price", "quantity", "order"]]
    rank = steps.groupby(["zone", "period"]).cumcount()
    hourly = (rank % 5 == 2) & (steps["order"] == "")
    steps = _lengthened(steps, steps["zone"].map(zone_spans).mask(hourly, 4))

    blocks = day.blocks[["id", "zone", "side", "price", "period", "quantity"]]
    block_spans = blocks["zone"].map(zone_spans).mask(blocks.groupby("id").ngroup() % 2 == 0, 4)
    blocks = blocks.assign(period=(blocks["period"] - 1) // block_spans + 1, period_minutes=15 * block_spans)

    is_hourly_line = random.random(len(day.lines)) < 0.1
    lines = day.lines.assign(period_minutes=np.where(is_hourly_line, 60, 0))
    forward = day.borders[["from_zone", "to_zone"]]
    rights = pd.concat([forward, forward.set_axis(["to_zone", "from_zone"], axis=1)], ignore_index=True)
    return day.replace(
        zones=pd.DataFrame({"zone": zone_spans.index, "period_minutes": 15 * zone_spans.to_numpy()}),
        steps=steps,
        blocks=blocks.drop_duplicates(["id", "period"]),
        lines=lines,
        lta=rights.assign(capacity=random.uniform(300, 2000, len(rights)).round()),
        network="plain",
        name=f"europe-today (synthetic, seed {seed})",
    )


def _lengthened(steps: pd.DataFrame, spans: pd.Series) -> pd.DataFrame:
    """Each step that begins a period of its span, in place of all those in that period."""
    longer = steps.assign(period=(steps["period"] - 1) // spans + 1, period_minutes=15 * spans)
    return longer[(steps["period"] - 1) % spans == 0]
