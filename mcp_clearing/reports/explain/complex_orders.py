"""Why a complex order is active or not, and what shapes its schedule."""

import numpy as np

from mcp_clearing.audit.findings import euros
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.orders.complex_orders import ComplexOrders
from mcp_clearing.audit.orders.merit import Queues
from mcp_clearing.audit.tolerances import CENT, POWER, PRICE
from mcp_clearing.reports.explain.wording import (
    history,
    mw,
    per_mwh,
    percent,
    periods,
    ranking,
    side,
)


def explain_complex(market: Market, i: int, period: int | None) -> list[str]:
    orders = market.complex
    steps = market.steps
    own = np.flatnonzero(steps.order == i)
    condition = "maximum payment" if orders.max_payment[i] else "minimum income"
    kind = condition if orders.has_income_condition[i] else "no income condition"
    if orders.scalable[i]:
        kind = "scalable"
    where = f"{side(steps.sign[own[0]])} in zone {market.outcome.zones[steps.zone[own[0]]]}, " if len(own) else ""
    state = "active" if orders.active[i] else "inactive"
    if orders.partial[i]:
        state = f"active at {percent(orders.ratio[i])}"
    traded = orders.by_order(steps.accepted)[i]
    offered = orders.by_order(steps.quantity)[i]
    sentences = [
        f"Complex order {orders.ids[i]} ({where}{kind}) is {state}, and trades {mw(traded)}h of {mw(offered)}h.",
        *order_verdict(orders, i),
        *ranking(Queues.of_complex(orders), orders.ratio, i),
    ]
    if not orders.active[i] and traded > POWER:
        running = periods(np.flatnonzero(orders.volume[i] > POWER), orders.span[i])
        sentences.append(f"What it trades in {running} is its scheduled stop, which clears as plain steps.")
    if orders.active[i] and period is None:
        sentences += _schedule(orders, i)
    if orders.active[i] and period is not None:
        t = period // orders.span[i]
        sentences.append(
            f"In {periods(t, orders.span[i])} it trades {mw(orders.volume[i, t])}, "
            f"where its steps in the money come to {mw(_in_the_money(orders)[i, t])}."
        )
        sentences += holds_in_period(orders, i, t)
    return sentences + history(market.outcome.result, orders.ids[i])


def order_verdict(orders: ComplexOrders, i: int) -> list[str]:
    """How the order's income compares with its terms."""
    steps = orders.steps
    active = orders.active[i]
    volume = steps.accepted if active else orders.would_trade()
    energy = orders.by_order(volume)[i]
    surplus = orders.surplus(volume)[i]
    if not orders.scalable[i] and not orders.has_income_condition[i]:
        if active:
            return [f"It follows the prices as far as its limits allow, for a surplus of {euros(surplus)}."]
        paradox = " It is paradoxically rejected." if surplus > CENT else ""
        return [f"It has a minimum, so it may be left out. Its surplus would be {euros(surplus)}.{paradox}"]

    verb = "earn"
    fixed = orders.fixed[i]
    terms = f"{euros(fixed)} plus {per_mwh(orders.variable[i])}"
    total = fixed + orders.variable[i] * energy
    if orders.scalable[i] and fixed < 0:
        verb = "pay"
        needed = f"the {euros(-fixed)} more that its fixed term allows"
        money = f"{euros(abs(surplus + fixed))} {'less' if surplus + fixed > 0 else 'more'} than its steps' prices"
    elif orders.scalable[i]:
        money = f"{euros(surplus + fixed)} over its steps' prices"
        needed = f"a fixed term of {euros(fixed)}"
    elif orders.max_payment[i]:
        verb = "pay"
        money = euros(total - surplus)
        needed = f"the {euros(total)} it may pay ({terms})"
    else:
        money = euros(surplus + total)
        needed = f"the {euros(total)} it needs ({terms})"
    if abs(surplus) <= CENT:
        balance = "it just breaks even"
    elif surplus > 0:
        balance = f"{euros(surplus)} to spare"
    else:
        balance = f"{euros(abs(surplus))} {'too much' if verb == 'pay' else 'short'}"
    if active:
        sentences = [f"The order {verb}s {money} on {mw(energy)}h, against {needed}: {balance}."]
        if orders.partial[i]:
            sentences.append("This clearing allows fractional MIC orders, which no exchange does.")
        return sentences
    if energy <= POWER and surplus <= CENT:
        return [f"None of the order's steps is in the money, so it would {verb} nothing."]
    sentences = [f"At these prices the order would {verb} {money} on {mw(energy)}h, against {needed}: {balance}."]
    if surplus > CENT:
        sentences.append(
            "It is paradoxically rejected. The rules allow that: "
            "these are the prices without it, and its own "
            "volume could move them against it."
        )
    return sentences


def holds_in_period(orders: ComplexOrders, i: int, t: int, minimum: bool = True) -> list[str]:
    """The order's minimum and gradients that bind in one of its own periods."""
    sentences = []
    span = orders.span[i]
    if minimum and orders.at_minimum[i, t]:
        sentences.append(f"The order must trade its minimum of {mw(orders.volume[i, t])} in {periods(t, span)}.")
    for into in range(max(t, 1), min(t + 2, orders.shape[1])):
        if orders.ramps.at_up[i, into] or orders.ramps.at_down[i, into]:
            sentences.append(
                f"The order goes from {mw(orders.volume[i, into - 1])} in {periods(into - 1, span)} to "
                f"{mw(orders.volume[i, into])} in {periods(into, span)}, all that its gradient allows."
            )
    return sentences


def _in_the_money(orders: ComplexOrders) -> np.ndarray:
    steps = orders.steps
    sloped = steps.slope != 0
    up_to_price = np.clip((steps.faced - steps.price) / np.where(sloped, steps.slope, 1), 0, steps.quantity)
    return orders.by_period(np.where(sloped, up_to_price, steps.quantity * (steps.margin(steps.quantity) > PRICE)))


def _schedule(orders: ComplexOrders, i: int) -> list[str]:
    steps = orders.steps
    margin = steps.margin(steps.accepted)
    losing = orders.by_period((margin < -PRICE) & (steps.accepted > steps.slack))[i] > 0
    left = (margin > PRICE) & (steps.accepted < steps.quantity * orders.share[i] - steps.slack)
    minimum = orders.at_minimum[i]
    ramped = orders.ramps.binding[i]
    divisible_left = orders.by_period(left & ~steps.indivisible)[i] > 0
    indivisible_left = orders.by_period(left & steps.indivisible)[i] > 0
    causes = {
        "Its minimum quantity makes it trade out of the money in {}.": losing & minimum,
        "Its gradient makes it trade out of the money in {}.": losing & ~minimum & ramped,
        "Its gradient holds back steps in the money in {}.": ramped & divisible_left,
        "Indivisible steps in the money are left out in {}.": indivisible_left,
    }
    return [
        sentence.format(periods(np.flatnonzero(when), orders.span[i]))
        for sentence, when in causes.items()
        if when.any()
    ]
