"""The balance of each zone, and hourly steps: conditions (1)-(6)."""

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.system import Names
from mcp_clearing.solver.problem import Ints


def zonal_balance(draft: Draft, book: OrderBook) -> Ints:
    """(1)-(2): supply - demand - exports = 0 [MW]  ⟂  MCP free [EUR/MWh]. Other builders add the terms.

    A zone with longer periods has one balance for each, which is the sum over the case's periods in it.
    """
    labels = book.zone_labels[:, None], book.period_labels
    return draft.constraints(Names("MCP", "balance", "1, 2"), labels, equal=True, span=book.zone_span)


def hourly_steps(draft: Draft, book: OrderBook, price: Ints) -> Ints:
    """(3)-(6): sign * (P + (P_end - P) * q / Q - MCP) [EUR/MWh]  ⟂  0 <= q <= Q [MW], with sign 1 for supply.

    A step over several periods has one q, and MCP is their mean. PUN steps get their price from `pun_price`,
    and steps of complex orders get further multipliers from their builders.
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
    slope = steps.sign * (steps.price_end - steps.price) / steps.power
    for kind, chosen, limit_equation, pricing_equation in kinds:
        variable[chosen] = draft.quantities(
            Names(f"q_{kind}", f"{kind}_pricing", pricing_equation),
            (book.zone_labels[steps.zone[chosen]], (steps.period // steps.span)[chosen] + 1, steps.label[chosen]),
            upper=steps.power[chosen],
            cost=(steps.sign * steps.price * steps.span)[chosen],
            curvature=(slope * steps.span)[chosen],
            unit=steps.span[chosen],
            limit=Names(f"K_{kind}", f"{kind}_limit", limit_equation),
        )
    leg, period = steps.legs
    draft.terms(price[steps.zone[leg], period], variable[leg], steps.sign[leg], priced=(steps.sign * ~steps.pun)[leg])
    return variable
