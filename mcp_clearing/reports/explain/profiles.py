"""Why a block or flexible order was accepted or rejected, and when one sets a price."""

from collections.abc import Iterator

import numpy as np

from mcp_clearing.audit.findings import euros
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.orders.blocks import Blocks
from mcp_clearing.audit.orders.merit import Queues
from mcp_clearing.audit.orders.profiles import Profiles
from mcp_clearing.audit.orders.steps import SIDES
from mcp_clearing.audit.tolerances import CENT, PRICE
from mcp_clearing.reports.explain.wording import (
    Cause,
    history,
    listing,
    moneyness,
    mw,
    named,
    per_mwh,
    percent,
    periods,
    ranking,
    side,
)


def explain_block(market: Market, i: int, period: int | None) -> list[str]:
    blocks = market.blocks
    legs = blocks.leg_order == i
    facts = _facts("Block", blocks, i, periods(blocks.leg_period[legs]))
    if blocks.energy[i] == 0:
        return [f"{facts}: there is nothing to accept."]
    accepted = blocks.accepted[i]
    margin = blocks.margin[i]
    ratio = blocks.ratio[i]
    sentences = [f"{facts}; {_state(blocks, i, ratio)}.", _standing(blocks, i, margin, ratio)]
    families = blocks.families
    in_loop = blocks.families.in_loop[i]
    if in_loop:
        sentences += _loop(blocks, i)
    joint = families.loop_total(blocks.energy * blocks.margin)[i] / families.loop_total(blocks.energy)[i]
    if accepted:
        sentences += _family(blocks, i) + _group(blocks, i)
        if ratio < 1 - blocks.slack[i]:
            sentences += _partial(blocks, i, joint, ratio)
    elif joint >= -PRICE:
        obstacles = _family(blocks, i) + _group(blocks, i)
        if in_loop and not obstacles:
            obstacles = ["The rules allow a loop to be left out: these are the prices without it."]
        sentences += obstacles or _left_out(blocks, i, margin, blocks.least_margin[i])
        sentences += _kept_from_block(market, i)
    elif families.has_child[i]:
        sentences.append("No child is accepted to cover that loss.")
    sentences += ranking(Queues.of_blocks(blocks), blocks.ratio, i)
    return sentences + history(market.outcome.result, blocks.ids[i])


def explain_flexible(market: Market, i: int, period: int | None) -> list[str]:
    orders = market.flexible
    length = orders.leg_offset[orders.leg_order == i].max() + 1
    span = orders.span[i]
    unit = f"{span * market.outcome.case.period_minutes}-minute period" if span > 1 else "period"
    facts = _facts("Flexible order", orders, i, f"any one {unit}" if length == 1 else f"any {length} {unit}s in a row")
    if orders.energy[i] == 0 or not orders.fits[i].any():
        return [f"{facts}: there is nothing to accept within the day."]
    starts = np.flatnonzero(orders.accepted[i])
    margin = orders.margin[i]
    total = orders.ratio[i].sum()
    best = int(margin.argmax())
    when = "in" if length == 1 else "from"
    placed = f" {when} {periods(starts, span)}" if len(starts) else ""
    sentences = [f"{facts}; {_state(orders, i, total)}{placed}."]
    for start in starts:
        share = f" ({percent(orders.ratio[i, start])})" if len(starts) > 1 else ""
        lead = f"{when.capitalize()} {periods(start, span)}{share} the"
        sentences.append(_standing(orders, i, margin[start], orders.ratio[i, start], lead))
    if not len(starts):
        sentences.append(
            _standing(orders, i, margin[best], 0.0, f"It does best {when} {periods(best, span)}, where the")
        )
        if margin[best] >= -PRICE:
            sentences += _left_out(orders, i, margin[best], orders.least_margin[i].max())
    elif margin[best] > margin[starts].max() + PRICE:
        sentences.append(
            "At these prices it would earn "
            f"{per_mwh(margin[best] - margin[starts].max())} more {when} "
            f"{periods(best, span)}, but the rules only promise it no loss where it is placed."
        )
    else:
        sentences.append("No other period would pay it more.")
    if len(starts) and total < 1 - orders.slack[i]:
        sentences += _partial(orders, i, margin[starts].max(), total)
    if period is not None and period // span not in starts:
        asked = period // span
        lead = f"{when.capitalize()} {periods(asked, span)} the"
        if orders.fits[i, asked]:
            sentences.append(_standing(orders, i, margin[asked], 0.0, lead))
        else:
            sentences.append(f"{lead} profile does not fit.")
    return sentences + history(market.outcome.result, orders.ids[i])


def marginal_blocks(market: Market, zones: list[int], t: int) -> Iterator[Cause]:
    blocks = market.blocks
    family = blocks.families.total(blocks.energy * blocks.ratio * blocks.margin)
    even = blocks.accepted & (np.abs(family) <= PRICE * blocks.energy)
    legs = np.flatnonzero(even[blocks.leg_order] & (blocks.leg_period == t) & (blocks.leg_weight > 0))
    for leg in legs[np.isin(blocks.leg_zone[legs], zones)]:
        i = blocks.leg_order[leg]
        span = periods(blocks.leg_period[blocks.leg_order == i])
        holds = f"its average price over {span} equals its limit of {per_mwh(blocks.limit[i])}"
        if abs(blocks.margin[i]) > PRICE:
            others = "loop" if blocks.families.in_loop[i] else "accepted descendants"
            holds = f"with its {others} it just breaks even"
        sentence = f"Block {blocks.ids[i]} is marginal: {percent(blocks.ratio[i])} of it is accepted, and {holds}."
        yield Cause(f"marginal block {blocks.ids[i]}", [sentence], blocks.leg_zone[leg])


def marginal_flexible(market: Market, zones: list[int], t: int) -> Iterator[Cause]:
    flexible = market.flexible
    even = flexible.accepted & (np.abs(flexible.margin) <= PRICE)
    span = flexible.span[flexible.leg_order, None]
    for leg, start in np.argwhere(even[flexible.leg_order] & (flexible.leg_period == t - t % span)):
        i = flexible.leg_order[leg]
        if flexible.leg_zone[leg] in zones:
            sentence = (
                f"Flexible order {flexible.ids[i]} is marginal: "
                f"{percent(flexible.ratio[i, start])} of it starts "
                f"in {periods(start, flexible.span[i])}, at an average price equal to "
                f"its limit of {per_mwh(flexible.limit[i])}."
            )
            yield Cause(f"marginal flexible order {flexible.ids[i]}", [sentence], flexible.leg_zone[leg])


def _facts(kind: str, orders: Profiles, i: int, when: str) -> str:
    zones = orders.outcome.zones[np.unique(orders.leg_zone[orders.leg_order == i])]
    where = f"in {named('zone', zones)}"
    if len(zones) > 1:
        where = f"jointly {where}"
    verb = "offers" if orders.sign[i] > 0 else "bids for"
    return (
        f"{kind} {orders.ids[i]} ({side(orders.sign[i])} {where}, {when}) {verb} {mw(orders.energy[i])}h "
        f"at {per_mwh(orders.limit[i])}"
    )


def _state(orders: Profiles, i: int, ratio: float) -> str:
    if ratio <= orders.slack[i]:
        return "it is rejected"
    return "it is fully accepted" if ratio >= 1 - orders.slack[i] else f"{percent(ratio)} of it is accepted"


def _standing(orders: Profiles, i: int, margin: float, ratio: float, lead: str = "The") -> str:
    legs = orders.leg_order == i
    price = "market price" if legs.sum() == 1 else "average market price"
    if legs.sum() > 1 and not np.array_equal(orders.leg_weight[legs], orders.leg_quantity[legs]):
        price += ", by the order's own weights,"
    sentence = f"{lead} {price} is {per_mwh(orders.limit[i] + orders.sign[i] * margin)}, so it is {moneyness(margin)}"
    if abs(margin) <= PRICE:
        return f"{sentence}."
    verb = "earn" if margin > 0 else "lose"
    money = abs(margin) * orders.energy[i]
    if ratio > orders.slack[i]:
        return f"{sentence} and {verb}s {euros(money * ratio)}."
    return f"{sentence} and would {verb} {euros(money)}."


def _partial(orders: Profiles, i: int, margin: float, ratio: float) -> list[str]:
    if abs(ratio - orders.min_ratio[i]) <= orders.slack[i]:
        return ["That share is its minimum acceptance ratio."]
    if abs(margin) > PRICE:
        return []
    rule = (
        f"It may trade any share from {percent(orders.min_ratio[i])} up" if orders.min_ratio[i] else "It is adjustable"
    )
    return [f"{rule}, and at the money it trades what the balance needs."]


def _left_out(orders: Profiles, i: int, margin: float, least_margin: float) -> list[str]:
    """An order that is rejected though not out of the money."""
    if margin * orders.energy[i] <= CENT:
        return ["It would gain nothing by trading, so it may be left out."]
    if orders.min_ratio[i] == 0:
        hidden = "It is paradoxically rejected: a price that it faces is at its limit, where energy is rationed."
        return [hidden] if least_margin <= PRICE else ["It is paradoxically rejected."]
    least = "everything" if orders.min_ratio[i] == 1 else f"at least {percent(orders.min_ratio[i])}"
    return [
        "It is paradoxically rejected. The rules allow that, "
        f"since it must trade {least} or nothing: these are "
        "the prices without it, and its own volume could move them against it."
    ]


def _loop(blocks: Blocks, i: int) -> list[str]:
    families = blocks.families
    others = np.setdiff1d(np.flatnonzero(families.loop == families.loop[i]), [i])
    joint = families.loop_total(blocks.energy * blocks.margin)[i] * (blocks.ratio[i] if blocks.accepted[i] else 1)
    outcome = f"{'earn' if joint > 0 else 'lose'} {euros(abs(joint))}"
    if abs(joint) <= CENT:
        outcome = "break even"
    if not blocks.accepted[i]:
        outcome = f"would {outcome}"
    return [
        f"It shares one ratio with {named('block', blocks.ids[others])} in loop {families.loops[families.loop[i]]}, "
        f"and they are judged together: they {outcome}."
    ]


def _family(blocks: Blocks, i: int) -> list[str]:
    families = blocks.families
    sentences = []
    parents = families.parent[families.child == i]
    if len(parents) > 1:
        sentences.append(
            f"It needs all of its parents, {listing(blocks.ids[parents])}, and may not exceed the lowest ratio."
        )
    for parent in parents:
        if not blocks.accepted[parent]:
            sentences.append(
                f"It cannot trade without its parent {blocks.ids[parent]}, which is rejected and "
                f"{moneyness(blocks.margin[parent])}."
            )
        elif blocks.accepted[i]:
            capped = blocks.ratio[parent] < 1 - blocks.slack[parent]
            state = f"accepted at {percent(blocks.ratio[parent])}, which it may not exceed" if capped else "accepted"
            sentences.append(f"Its parent {blocks.ids[parent]} is {state}.")
    earned = blocks.energy * blocks.ratio * blocks.margin
    children = families.child[(families.parent == i) & blocks.accepted[families.child]]
    loses = families.loop_total(earned)[i] < -PRICE * blocks.energy[i] * blocks.ratio[i]
    if blocks.accepted[i] and len(children) and loses:
        others = np.setdiff1d(families.parent[np.isin(families.child, children)], [i])
        whole = earned[families.closure(np.append(others, i))].sum()
        shared = f", with {named('fellow parent', blocks.ids[others])}," if len(others) else ""
        sentences.append(
            f"Its accepted descendants, through {listing(blocks.ids[children])}, cover the loss: "
            f"the family{shared} earns {euros(whole)}."
        )
    return sentences


def _group(blocks: Blocks, i: int) -> list[str]:
    if not blocks.grouped[i]:
        return []
    group = f"exclusive group {blocks.groups[blocks.group[i]]}"
    others = np.flatnonzero((blocks.group == blocks.group[i]) & blocks.accepted)
    others = others[others != i]
    if not len(others):
        return [f"It is the one block chosen from {group}."] if blocks.accepted[i] else []
    earned = blocks.energy * blocks.ratio * blocks.margin
    chosen = listing(f"{blocks.ids[j]} at {percent(blocks.ratio[j])} (earning {euros(earned[j])})" for j in others)
    return [f"The ratios in its {group} may add up to 100% at most, and the clearing took {chosen}."]


def _kept_from_block(market: Market, i: int) -> list[str]:
    """Where local matching leaves none of a zone's own steps for a block."""
    scarcity = market.scarcity
    blocks = market.blocks
    if not scarcity:
        return []
    side = int(blocks.sign[i] > 0)
    legs = (blocks.leg_order == i) & (blocks.leg_quantity > 0)
    zone = blocks.leg_zone[legs]
    period = blocks.leg_period[legs]
    taken = (scarcity.matched & (scarcity.due >= scarcity.counterpart))[side, zone, period]
    if not taken.any():
        return []
    return [
        f"In {periods(period[taken])}, local matching keeps all of the zone's {SIDES[1 - side]} steps for its "
        f"price-taking {SIDES[side]}, which no block may displace."
    ]
