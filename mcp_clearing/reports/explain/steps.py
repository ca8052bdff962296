"""Why a step was accepted or rejected."""

import numpy as np

from mcp_clearing.audit.findings import euros, number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.orders.steps import Steps
from mcp_clearing.audit.outcome import numbers
from mcp_clearing.audit.tolerances import POWER, PRICE
from mcp_clearing.reports.explain.complex_orders import holds_in_period, order_verdict
from mcp_clearing.reports.explain.wording import (
    history,
    listing,
    moneyness,
    mw,
    named,
    per_mwh,
    percent,
    rationing,
)

SHARE_TOLERANCE = 1e-4


def explain_step(market: Market, i: int, period: int | None) -> list[str]:
    steps = market.steps
    bid = f"at {per_mwh(steps.price[i])}"
    if steps.slope[i]:
        bid = f"along a line from {number(steps.price[i])} to {per_mwh(steps.price_end[i])}"
    outcome = f"{mw(steps.accepted[i])} of it is accepted"
    if not _is_partial(steps, i):
        outcome = "it is fully accepted" if steps.accepted[i] > steps.slack[i] else "it is rejected"
    facts = f"{steps.label(i)} {'offers' if steps.sign[i] > 0 else 'bids for'} {mw(steps.quantity[i])} {bid}"
    if steps.quantity[i] == 0:
        return [f"{facts}: there is nothing to accept."]
    reasons = _within_order(market, i) if steps.order[i] >= 0 else _by_price(market, i)
    return [f"{facts}; {outcome}.", *reasons, *history(market.outcome.result, steps.name(i))]


def _is_partial(steps: Steps, i: int) -> bool:
    return bool(steps.slack[i] < steps.accepted[i] < steps.quantity[i] - steps.slack[i])


def _standing(steps: Steps, i: int) -> str:
    """Where the step stands against the price that it faces."""
    margin = steps.margin(steps.accepted)[i]
    price = per_mwh(steps.faced[i])
    what = "it"
    if steps.slope[i]:
        what = "its last accepted MW" if steps.accepted[i] > steps.slack[i] else "even its first MW"
    if steps.pun[i]:
        return (
            f"It clears against the PUN price of {price}, "
            "the zonal prices weighted by accepted PUN demand, not "
            f"against its zone's {number(steps.zone_price[i])}. There {what} is {moneyness(margin)}."
        )
    if steps.coarse[i]:
        zone = steps.zone[i]
        minutes = steps.span[i] * steps.outcome.case.period_minutes
        first = steps.period[i]
        own = steps.outcome.price[zone, first : first + steps.span[i] : steps.outcome.zone_span[zone]]
        return (
            f"It has one quantity for {minutes} minutes, so it is judged on the mean of the prices "
            f"{listing(map(number, own))}. That is {price}, so {what} is {moneyness(margin)}."
        )
    return f"The price is {price}, so {what} is {moneyness(margin)}."


def _by_price(market: Market, i: int) -> list[str]:
    steps = market.steps
    margin = steps.margin(steps.accepted)[i]
    unserved = steps.quantity[i] - steps.accepted[i]
    sentences = [_standing(steps, i)]
    if steps.indivisible[i] and unserved > steps.slack[i] and margin >= -PRICE:
        return [*sentences, _indivisible(steps, i)]
    if steps.coarse[i] and not steps.can_fall[i] and margin > PRICE:
        reason = "the prices that go with it would pass a limit and, once cut, leave it at a loss or leave money over"
        return [
            *sentences,
            f"It is withdrawn. The rules allow that for a step longer than its zone's periods, where {reason}.",
        ]
    if unserved > steps.slack[i] and steps.rationed[i] and margin > PRICE:
        sentences.append(f"Its zone is short of supply and at its price cap, so {mw(unserved)} is rationed.")
    elif unserved > steps.slack[i] and steps.price_taking()[i] and abs(margin) <= PRICE:
        lacking = "demand to take" if steps.sign[i] > 0 else "supply to serve"
        sentences.append(f"It takes any price, but there is not enough {lacking} it: {mw(unserved)} is curtailed.")
    elif steps.slope[i] and _is_partial(steps, i):
        sentences.append("An interpolated step is accepted up to the point where its line meets the price.")
    elif abs(margin) <= PRICE and not steps.slope[i]:
        sentences.append("A step at the money gains nothing either way, and trades what the balance needs.")
    if abs(margin) <= PRICE and not steps.slope[i]:
        sentences += _sharing(market, i)
    if market.scarcity and market.scarcity.taking[i]:
        sentences += rationing(market, int(steps.sign[i] > 0), steps.zone[i], steps.period[i])
    return sentences


def _indivisible(steps: Steps, i: int) -> str:
    gain = steps.sign[i] * (steps.faced[i] * steps.quantity[i] - steps.worth(steps.quantity)[i])
    sentence = f"It is indivisible: it trades all {mw(steps.quantity[i])} or nothing, and may be left out"
    if gain <= PRICE * steps.quantity[i]:
        return f"{sentence} when the whole does not fit."
    return f"{sentence} though it would earn {euros(gain * steps.hours[i])}. It is paradoxically rejected."


def _sharing(market: Market, i: int) -> list[str]:
    """How the steps tied with this one share their volume, as far as the numbers show a rule."""
    steps = market.steps
    tied = market.complex.plain_steps() & (steps.quantity > 0) & (steps.slope == 0) & ~steps.indivisible
    for column in (steps.zone, steps.period, steps.span, steps.sign, steps.price, steps.pun):
        tied &= column == column[i]
    accepted = steps.accepted[tied]
    quantity = steps.quantity[tied]
    if not tied[i] or len(accepted) < 2 or not POWER < accepted.sum() < quantity.sum() - POWER:
        return []
    others = named("step", (steps.name(j) for j in np.flatnonzero(tied).tolist() if j != i))
    sentences = [f"It ties with {others}; together they trade {mw(accepted.sum())} of {mw(quantity.sum())}."]
    merits = np.nan_to_num(numbers(market.outcome.case.steps, "merit"), nan=np.inf)
    merit = merits[tied]
    share = accepted / quantity
    served = merit[share > SHARE_TOLERANCE]
    waiting = merit[share < 1 - SHARE_TOLERANCE]
    if len(set(merit)) > 1 and served.max(initial=-np.inf) <= waiting.min(initial=np.inf):
        own = f"its own is {number(merits[i])}" if np.isfinite(merits[i]) else "it has none, and comes last"
        sentences.append(f"Lower merit numbers are served first; {own}.")
    equals = share[merit == merits[i]]
    if len(equals) > 1 and np.ptp(equals) <= SHARE_TOLERANCE and _is_partial(steps, i):
        who = "They" if len(equals) == len(share) else "Those of equal merit"
        sentences.append(f"{who} share pro rata: {percent(equals.mean())} each.")
    return sentences


def _within_order(market: Market, i: int) -> list[str]:
    steps = market.steps
    orders = market.complex
    order = steps.order[i]
    t = steps.own_period[i]
    belongs = f"complex order {orders.ids[order]}"
    if not orders.active[order]:
        if steps.stop[i]:
            stop = f"Its {belongs} is inactive, but it is a scheduled stop, and so clears as a plain step."
            return [stop, *_by_price(market, i)]
        return [f"Its {belongs} is inactive, so it trades nothing at any price.", *order_verdict(orders, order)]

    sentences = [f"Its {belongs} is active.", _standing(steps, i)]
    margin = steps.margin(steps.accepted)[i]
    held_back = margin > PRICE and steps.accepted[i] < steps.quantity[i] * orders.share[order] - steps.slack[i]
    forced = margin < -PRICE and steps.accepted[i] > steps.slack[i]
    if orders.partial[order]:
        sentences.append(f"The order is active at {percent(orders.ratio[order])} only, which scales its steps.")
    if held_back and steps.indivisible[i]:
        sentences.append(_indivisible(steps, i))
    elif held_back or forced:
        sentences += holds_in_period(orders, order, t, minimum=forced)
    return sentences
