"""The balance of each zone, hourly steps and PUN orders: conditions (1)-(8)."""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.system import Names
from mcp_clearing.solver.problem import Ints

_ANCHOR_WEIGHT = 1e-9


def zonal_balance(draft: Draft, book: OrderBook) -> Ints:
    """(1)-(2): supply - demand - exports = 0 [MW], complementary to the price. Other builders add the terms."""
    labels = book.zone_labels[:, None], book.period_labels
    return draft.constraints(Names("MCP", "balance", "1, 2"), labels, equal=True)


def hourly_steps(draft: Draft, book: OrderBook, price: Ints) -> Ints:
    """(3)-(6): sign * (limit price - MCP) [EUR/MWh], complementary to 0 <= q <= Q [MW].

    An interpolated step's limit price moves with q. PUN steps get their price from `pun_price`, and steps of
    complex orders get further multipliers from their builders.
    """
    steps = book.steps
    plain = (steps.order < 0) & ~steps.pun
    with_income = np.append(book.complex.has_income, False)[steps.order]
    kinds = (
        ("supply", plain & (steps.sign > 0), "3", "4"),
        ("demand", plain & (steps.sign < 0), "5", "6"),
        ("pun", steps.pun, "5", "8"),
        ("mic", with_income, "3", "16"),
        ("complex", (steps.order >= 0) & ~with_income, "3", "19, 20"),
    )
    variable = np.zeros(len(steps.zone), dtype=np.intp)
    slope = steps.sign * (steps.price_end - steps.price) / steps.quantity
    for kind, chosen, limit_equation, pricing_equation in kinds:
        variable[chosen] = draft.quantities(
            Names(f"q_{kind}", f"{kind}_pricing", pricing_equation),
            (book.zone_labels[steps.zone[chosen]], steps.period[chosen] + 1, steps.label[chosen]),
            upper=steps.quantity[chosen],
            cost=(steps.sign * steps.price)[chosen],
            curvature=slope[chosen],
            limit=Names(f"K_{kind}", f"{kind}_limit", limit_equation),
        )
    draft.terms(price[steps.zone, steps.period], variable, steps.sign, priced=steps.sign * ~steps.pun)
    return variable


@dataclass(frozen=True)
class Pun:
    periods: Ints
    price: Ints
    cell: Ints
    """For each PUN step, its zone and period as a position in `rationed`."""
    rationed: Ints


def pun_price(draft: Draft, book: OrderBook, price: Ints, step: Ints) -> Pun:
    """(7)-(8): sum(served * (PUN - MCP)) / sum(served) = 0 [EUR/MWh], and PUN steps pay the PUN.

    The zones of the highest bids add a vanishing weight, so that with nothing served the PUN is the price
    that the first MW would pay. A zone that cannot serve its PUN demand rations it at the price limit.
    """
    steps, pun = book.steps, book.steps.pun
    bid, quantity, variable = steps.price[pun], steps.quantity[pun], step[pun]
    periods, period_of_step = np.unique(steps.period[pun], return_inverse=True)
    cells, cell = np.unique(steps.zone[pun] * book.case.periods + steps.period[pun], return_inverse=True)
    zone, period = np.divmod(cells, book.case.periods)
    labels = book.zone_labels[zone], period + 1
    floor, cap = (limit[zone, 0] for limit in book.price_limits)

    rationed = draft.quantities(Names("pun_rationed", "pun_rationing"), labels, cost=cap)
    draft.terms(price[zone, period], rationed, 1.0)
    within_demand = draft.constraints(Names("K_pun_rationed", "pun_rationing_limit"), labels, lazy=True)
    draft.terms(within_demand, rationed, -1.0)
    draft.terms(within_demand[cell], variable, 1.0, priced=0.0)

    capped = draft.derived(Names("capped_MCP", "price_cap"), labels, floor, cap)
    draft.couple(capped, capped, 1.0)
    draft.couple(capped, price[zone, period], -1.0)

    average = draft.derived(Names("PUN", "pun_average", "7"), (periods + 1,))
    of_step, of_cell = average[period_of_step], average[np.searchsorted(periods, period)]
    draft.couple(variable, of_step, 1.0)
    for condition, served, zonal, sign in (
        (of_step, variable, capped[cell], 1),
        (of_cell, rationed, capped, -1),
    ):
        draft.multiply(condition, served, condition, sign)
        draft.multiply(condition, served, zonal, -sign)
        draft.divisor_terms(condition, served, sign)

    highest, smallest = np.full(len(periods), -np.inf), np.full(len(periods), np.inf)
    np.maximum.at(highest, period_of_step, bid)
    np.minimum.at(smallest, period_of_step, quantity)
    first = quantity * (bid == highest[period_of_step])
    share = first / np.bincount(period_of_step, first)[period_of_step]
    draft.couple(average, average, _ANCHOR_WEIGHT)
    draft.couple(of_step, capped[cell], -_ANCHOR_WEIGHT * share)
    draft.divide(average, _ANCHOR_WEIGHT, floor=smallest / 1000)
    return Pun(periods, average, cell, rationed)
