"""What `rules = "euphemia"` adds: local matching, and curtailment shared by ratio."""

import numpy as np

from mcp_clearing.audit.market import Market
from mcp_clearing.audit.scarcity import SIDES
from mcp_clearing.explanation.wording import mw, named, percent, periods


def rationing(market: Market, side: int, zone: int, t: int) -> list[str]:
    """How these rules bear on a zone's price-taking demand (`side` 0) or supply (1), if its price is at that limit."""
    scarcity, outcome = market.scarcity, market.outcome
    if not scarcity or not np.isinf((outcome.shadow_high, outcome.shadow_low)[side][zone, t]):
        return []
    name, sentences = outcome.zones[zone], []
    if scarcity.matched[side, zone, t]:
        sentences.append(
            f"Local matching keeps {mw(scarcity.due[side, zone, t])} of the {SIDES[1 - side]} steps in {name} for its "
            f"own price-taking {SIDES[side]}, ahead of any block or other zone."
        )
    region = outcome.island[zone]
    if side == 0 and scarcity.worst[region, t] > 0:
        peers = np.flatnonzero((outcome.island == region) & scarcity.at_worst[:, t])
        others, worst = outcome.zones[peers[peers != zone]], percent(scarcity.share[peers[0], t])
        lost = f"Zone {name} goes without {percent(scarcity.share[zone, t])} of its price-taking demand"
        if scarcity.share[zone, t] <= 0:
            lost = f"In its region, {worst} of the price-taking demand in {named('zone', others)} goes unserved"
        elif zone not in peers:
            lost += f", and {named('zone', others)} without {worst}"
        elif len(others):
            lost += f", as {'do' if len(others) > 1 else 'does'} {named('zone', others)}"
        sentences.append(
            f"{lost}. The worst such share in a flow-based region is made as small as the grid allows, "
            "and only then is welfare considered."
        )
    return sentences


def kept_from_block(market: Market, i: int) -> list[str]:
    """Where local matching leaves none of a zone's own steps for a block."""
    scarcity, blocks = market.scarcity, market.blocks
    if not scarcity:
        return []
    side, legs = int(blocks.sign[i] > 0), (blocks.leg_order == i) & (blocks.leg_quantity > 0)
    zone, period = blocks.leg_zone[legs], blocks.leg_period[legs]
    taken = (scarcity.matched & (scarcity.due >= scarcity.counterpart))[side, zone, period]
    if not taken.any():
        return []
    return [
        f"In {periods(period[taken])}, local matching keeps all of the zone's {SIDES[1 - side]} steps for its "
        f"price-taking {SIDES[side]}, which no block may displace."
    ]
