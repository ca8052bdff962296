"""The zones whose prices move with one zone's price, and the limits that keep the others apart.

Where no order sets that price, `price_range` says how far it could move before a step or a line would have to change.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.tolerances import POWER, PRICE
from mcp_clearing.reports.explain.network import (
    BindingBranches,
    averaged,
    full_rights,
    holds_on_line,
    holds_on_zone,
    line_costs,
    mixture,
)
from mcp_clearing.reports.explain.wording import listing, mw, named, per_mwh, side

GRID = ""  # in a path, a border of the flow-based region; no line has this id


@dataclass(frozen=True)
class Coupling:
    """A price tied to the one being explained: it moves `scale` times as much, through `path`."""

    scale: float = 1.0
    path: tuple[str, ...] = ()


Area = dict[int, Coupling]


def path_words(coupling: Coupling) -> str:
    lines = [link for link in coupling.path if link != GRID]
    ways = [named("uncongested line", lines)] if lines else []
    if GRID in coupling.path:
        ways.append("the flow-based grid")
    return listing(ways)


def border_neighbours(market: Market) -> list[list[int]]:
    outcome = market.outcome
    borders = market.outcome.case.borders
    neighbours: list[list[int]] = [[] for _ in outcome.zones]
    for a, b in zip(outcome.zone_of(borders, "from_zone"), outcome.zone_of(borders, "to_zone"), strict=True):
        neighbours[a].append(b)
        neighbours[b].append(a)
    return neighbours


def region_of(zone: int, neighbours: list[list[int]]) -> set[int]:
    """The zones of the flow-based region that a zone belongs to."""
    region = {zone}
    frontier = {zone}
    while frontier:
        frontier = {other for each in frontier for other in neighbours[each]} - region
        region |= frontier
    return region


def coupled_area(market: Market, neighbours: list[list[int]], zone: int, t: int) -> Area:
    """The zone, then those tied to it by free lines or by borders with equal prices, nearest first."""
    lines = market.lines
    price = market.outcome.price[:, t]
    flow = lines.flow[:, t]
    keep = np.where(flow > 0, lines.kept(1)[:, t], lines.kept(-1)[:, t])
    sending, receiving = np.where(flow > 0, [lines.source, lines.sink], [lines.sink, lines.source])
    costless = ~lines.idle_and_lossy[:, t] & (lines.tariff[:, t] == 0)
    breaks_even = np.abs(keep * price[receiving] - price[sending] - lines.tariff[:, t]) <= 2 * PRICE
    free = ~lines.at_low[:, t] & ~lines.at_high[:, t] & (costless | (np.abs(flow) > POWER)) & breaks_even
    free &= ~averaged(market)

    area = {zone: Coupling()}
    waiting = deque([zone])

    def reach(other: int, scale: float, path: tuple[str, ...]) -> None:
        if other not in area:
            area[other] = Coupling(scale, path)
            waiting.append(other)

    while waiting:
        here = waiting.popleft()
        coupling = area[here]
        for i in np.flatnonzero(free & ((sending == here) | (receiving == here))).tolist():
            if not holds_on_line(market, i, t):
                costs = line_costs(market, i, t)
                link = f"{lines.ids[i]} (with {costs})" if costs else lines.ids[i]
                other = receiving[i] if sending[i] == here else sending[i]
                scale = 1 / keep[i] if sending[i] == here else keep[i]
                reach(int(other), coupling.scale * scale, (*coupling.path, link))
        for other in neighbours[here]:
            if abs(price[other] - price[here]) <= PRICE:
                reach(other, coupling.scale, (*coupling.path, GRID))
    return area


def crossing_lines(market: Market, area: Area) -> list[int]:
    """The lines with one end in the area."""
    lines = market.lines
    return np.flatnonzero(np.isin(lines.source, list(area)) != np.isin(lines.sink, list(area))).tolist()


def separations(market: Market, binding: BindingBranches, neighbours: list[list[int]], area: Area, t: int) -> list[str]:
    """The limits that keep other prices apart from the area's."""
    lines = market.lines
    outcome = market.outcome
    apart = []
    holds = []
    for i in crossing_lines(market, area):
        inside, outside = _ends(market, area, i)
        if np.ptp(lines.end_prices(i, t)) <= PRICE:
            continue
        if lines.at_low[i, t] or lines.at_high[i, t]:
            price = per_mwh(lines.end_prices(i, t)[int(inside == lines.source[i])])
            mean = "a mean of " if lines.span[i] > outcome.zone_span[outside] else ""
            apart.append(f"{lines.ids[i]} to {outcome.zones[outside]} ({mean}{price})")
        else:
            holds += [
                hold.replace("its own ramp", f"the ramp of line {lines.ids[i]}") for hold in holds_on_line(market, i, t)
            ]
    sentences = [f"Full lines separate it from other prices: {listing(apart)}."] if apart else []
    region: set[int] = set()
    for zone in area:
        if neighbours[zone] and zone not in region:
            region |= region_of(zone, neighbours)
    if not region <= area.keys():
        holds += [hold for zone in area if neighbours[zone] for hold in holds_on_zone(market, zone, t)]
        sentences += _in_region(market, binding, sorted(region), t)
    if holds:
        limits = listing(dict.fromkeys(holds))
        sentences.append(f"Trade with its neighbours is held by {limits}, so prices may differ where there is room.")
    return sentences


def step_words(market: Market, i: int) -> str:
    steps = market.steps
    order = f" of complex order {market.complex.ids[steps.order[i]]}" if steps.order[i] >= 0 else ""
    name = f"step {steps.ids[i]}" if steps.ids[i] else steps.name(i)
    pun = "PUN " if steps.pun[i] else ""
    return f"{pun}{side(steps.sign[i])} {name}{order}"


def price_range(
    market: Market, area: Area, here: np.ndarray, used: np.ndarray, room: np.ndarray, t: int
) -> tuple[str, list[str]]:
    """A few words and their sentences, for the area's first zone. Of the steps `here`, `used` could fall."""
    steps = market.steps
    outcome = market.outcome
    zone = next(iter(area))
    price = outcome.price[zone, t]
    scale = np.zeros(len(outcome.zones))
    scale[list(area)] = [coupling.scale for coupling in area.values()]
    turning = price - (steps.sign * steps.margin(steps.accepted))[here] / scale[steps.zone[here]]
    supply = steps.sign[here] > 0

    def end(way: int, with_lines: bool) -> tuple[float, str]:
        ends = [(outcome.price_max[zone], "the price cap") if way > 0 else (outcome.price_min[zone], "the price floor")]
        bounds = np.flatnonzero(np.where(supply == (way > 0), room, used))
        if len(bounds):
            k = bounds[(way * turning[bounds]).argmin()]
            state = "accepted" if steps.can_fall[here[k]] else "rejected"
            ends.append((turning[k], f"{state} {step_words(market, here[k])}"))
        if with_lines:
            ends += _line_bounds(market, area, zone, t, way)
        return min(ends, key=lambda each: way * each[0])

    # A neighbour's price may be undetermined too, and then does not narrow the range.
    ranges = [(end(-1, with_lines), end(1, with_lines)) for with_lines in (True, False)]
    centred = [(a, b) for a, b in ranges if abs(price - (a[0] + b[0]) / 2) <= PRICE]
    (low, below), (high, above) = (centred or ranges)[0]
    where = f" in coupled {named('zone', outcome.zones[list(area)])}" if len(area) > 1 else ""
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


def _line_bounds(market: Market, area: Area, zone: int, t: int, way: int) -> list[tuple[float, str]]:
    """The prices above (`way` 1) or below (-1) the zone's at which a crossing line would change its flow."""
    lines = market.lines
    price = market.outcome.price[:, t]
    bounds = []
    for i in crossing_lines(market, area):
        if holds_on_line(market, i, t) or averaged(market)[i]:
            continue
        inside, outside = _ends(market, area, i)
        # A higher price draws power in; `shift` is what that does to the signed flow.
        shift = way if inside == lines.sink[i] else -way
        if (lines.at_high if shift > 0 else lines.at_low)[i, t]:
            continue
        direction = lines.flow[i, t] if abs(lines.flow[i, t]) > POWER else shift
        keep = lines.kept(int(np.sign(direction)))[i, t]
        tariff = lines.tariff[i, t]
        receives = (direction > 0) == (inside == lines.sink[i])
        turning = (price[outside] + tariff) / keep if receives else price[outside] * keep - tariff
        if way * (turning - price[inside]) >= -PRICE:
            reason = f"zone {market.outcome.zones[outside]}, over line {lines.ids[i]}"
            bounds.append((price[zone] + (turning - price[inside]) / area[inside].scale, reason))
    return bounds


def _in_region(market: Market, binding: BindingBranches, region: list[int], t: int) -> list[str]:
    branches = market.branches
    states = []
    for i in binding.within(region, t).tolist():
        after_outage = "" if binding.full[i, t] else f", {binding.state(i, t)}"
        states.append(f"{branches.ids[i]} ({mw(abs(branches.flow[i, t]))}{after_outage})")
    sentences = [f"Congested in its flow-based region: {listing(states)}."] if states else []
    rights = full_rights(market, region, t)
    if rights:
        sentences.append(f"{mixture(market.rights.weight[region, t].min())}. Rights that are full: {listing(rights)}.")
    return sentences


def _ends(market: Market, area: Area, i: int) -> tuple[int, int]:
    """A crossing line's zone inside the area, and its zone outside."""
    source = market.lines.source[i]
    sink = market.lines.sink[i]
    return (source, sink) if source in area else (sink, source)
