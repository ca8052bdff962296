"""A price that no order sets: how far it could move before a step or a line would have to change."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.tolerances import PRICE
from mcp_clearing.explanation.coupling import Area, line_bounds
from mcp_clearing.explanation.wording import named, per_mwh, side


def step_words(market: Market, i: int) -> str:
    steps = market.steps
    order = f" of complex order {market.complex.ids[steps.order[i]]}" if steps.order[i] >= 0 else ""
    name = f"step {steps.ids[i]}" if steps.ids[i] else steps.name(i)
    return f"{'PUN ' * int(steps.pun[i])}{side(steps.sign[i])} {name}{order}"


def price_range(
    market: Market, area: Area, here: np.ndarray, used: np.ndarray, room: np.ndarray, t: int
) -> tuple[str, list[str]]:
    """A few words and their sentences, for the area's first zone. Of the steps `here`, `used` could fall."""
    steps, outcome, zone = market.steps, market.outcome, next(iter(area))
    price = outcome.price[zone, t]
    scale = np.zeros(len(outcome.zones))
    scale[list(area)] = [tie.scale for tie in area.values()]
    turning = price - (steps.sign * steps.margin(steps.accepted))[here] / scale[steps.zone[here]]
    supply = steps.sign[here] > 0

    def end(way: int, with_lines: bool) -> tuple[float, str]:
        limit, name = (outcome.price_max, "cap") if way > 0 else (outcome.price_min, "floor")
        ends = [(limit[zone], f"the price {name}")]
        bounds = np.flatnonzero(np.where(supply == (way > 0), room, used))
        if len(bounds):
            k = bounds[(way * turning[bounds]).argmin()]
            state = "accepted" if steps.can_fall[here[k]] else "rejected"
            ends.append((turning[k], f"{state} {step_words(market, here[k])}"))
        ends += line_bounds(market, area, zone, t, way) if with_lines else []
        return min(ends, key=lambda each: way * each[0])

    # A neighbour's price may be undetermined too, and then does not narrow the range.
    ranges = [(end(-1, with_lines), end(1, with_lines)) for with_lines in (True, False)]
    centred = [(a, b) for a, b in ranges if abs(price - (a[0] + b[0]) / 2) <= PRICE]
    (low, below), (high, above) = (centred or ranges)[0]
    where = f" in coupled {named('zone', outcome.zones[list(area)])}" * (len(area) > 1)
    span = f"{number(low)} to {per_mwh(high)}"
    which = "steps of this length" if (steps.coarse & steps.covers(t) & (scale[steps.zone] > 0)).any() else "steps"
    sentence = (
        f"No order is marginal{where}. The same {which} would be accepted at any price "
        f"from {number(low)} ({below}) to {number(high)} ({above})."
    )
    if centred:
        return f"the mid-point of the range {span}", [sentence, "The price is the mid-point."]
    rule = "An undetermined price is put as near to the middle of its range as other orders and the network allow."
    return f"undetermined within {span}", [sentence, rule]
