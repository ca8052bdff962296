"""The balance of each zone, and the steps of its curves: conditions (1)-(6)."""

import numpy as np

from mcp_clearing.case import Case
from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import Variables
from mcp_clearing.conditions.order_table import Declaration
from mcp_clearing.conditions.orders.complex_orders import complex_traits
from mcp_clearing.conditions.orders.order_type import Trades, owner_names
from mcp_clearing.conditions.orders.steps import ratios_by_row
from mcp_clearing.conditions.system import Names
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.result import Result


def zonal_balance(draft: Draft, book: OrderBook) -> Variables:
    """(1)-(2): supply - demand - exports = 0 [MW]  ⟂  MCP free [EUR/MWh]. Other builders add the terms.

    A zone with longer periods has one balance for each, which is the sum over the case's periods in it.
    """
    traits = Trait.ALL if (book.zone_span == 1).all() else Trait.WELFARE_OPTIMUM
    if any(len(np.unique(limit)) > 1 for limit in book.price_limits):
        traits &= ~Trait.PRICE_CUTTING  # Zones at one shadow price would be cut to different ones.
    return draft.constraints(
        Names("MCP", "balance", "1, 2"),
        (book.zone_labels[:, None], book.period_labels),
        equal=True,
        span=book.zone_span,
        traits=traits,
        missed=_unbalanced,
    )


def _unbalanced(labels: list[str], missing: float) -> str:
    zone, period = labels
    trouble = "cannot supply" if missing > 0 else "cannot absorb"
    return f"zone {zone} {trouble} {abs(missing):g} MW of its forced flows in period {period}"


def hourly_steps(draft: Draft, book: OrderBook, price: Variables) -> Variables:
    """(3)-(6): sign * (P + (P_end - P) * q / Q - MCP) [EUR/MWh]  ⟂  0 <= q <= Q [MW], with sign 1 for supply.

    A step over several periods has one q, and MCP is their mean. PUN steps get their price from `pun_price`,
    and steps of complex orders get further multipliers from their builders.
    """
    steps = book.steps
    slope = steps.sign * (steps.price_end - steps.price) / steps.power
    traits = Trait.ALL if (steps.span == 1).all() else Trait.WELFARE_OPTIMUM
    if slope.any():
        traits &= ~Trait.MONOTONE_PRICES  # It holds, but the tree solves linear programs.
    in_orders = traits & complex_traits(book)

    zonal = (steps.order < 0) & ~steps.pun
    with_income = np.append(book.complex.has_income, False)[steps.order]
    variable = np.zeros(len(steps.zone), dtype=np.intp)
    for kind, chosen, limit_equation, pricing_equation, own_traits in (
        ("supply", zonal & (steps.sign > 0), "3", "4", traits),
        ("demand", zonal & (steps.sign < 0), "5", "6", traits),
        ("pun", steps.pun, "5", "8", Trait.NONE),
        ("mic", with_income, "3", "16", in_orders),
        ("complex", (steps.order >= 0) & ~with_income, "3", "19, 20", in_orders),
    ):
        variable[chosen] = draft.quantities(
            Names(f"q_{kind}", f"{kind}_pricing", pricing_equation),
            (book.zone_labels[steps.zone[chosen]], (steps.period // steps.span)[chosen] + 1, steps.label[chosen]),
            upper=steps.power[chosen],
            cost=(steps.sign * steps.price * steps.span)[chosen],
            curvature=(slope * steps.span)[chosen],
            unit=steps.span[chosen],
            limit=Names(f"K_{kind}", f"{kind}_limit", limit_equation),
            traits=own_traits,
        )
    leg, period = steps.legs
    at_zonal_price = np.where(steps.pun, 0.0, steps.sign)
    draft.terms(price[steps.zone[leg], period], variable[leg], steps.sign[leg], priced=at_zonal_price[leg])
    return variable


def steps_as_orders(draft: Draft, book: OrderBook, step: Variables) -> None:
    """Declare the steps that their condition does not judge fully: indivisible ones, and those over several prices."""
    steps = book.steps
    chosen = np.flatnonzero(steps.indivisible | book.coarse_steps)
    label = [name if isinstance(name, str) else f"step:{name}" for name in steps.label[chosen]]
    draft.orders(
        Declaration(
            kind="step",
            label=np.array(label, dtype=object),
            ratio=step[chosen],
            limit_price=steps.price[chosen],
            min_ratio=steps.indivisible[chosen],
            may_lose=steps.order[chosen] >= 0,
            is_step=True,
            is_coarse=book.coarse_steps[chosen],
        )
    )


def step_trades(case: Case, result: Result) -> Trades:
    """A step of a complex order has that order's owner, unless it names its own, and a part of its fixed term."""
    steps = case._arrays["steps"]
    orders = case._arrays["complex"]
    accepted = result.steps["accepted"].to_numpy(dtype=float)
    share = np.divide(accepted, steps["quantity"], out=np.zeros(len(steps)), where=steps["quantity"] > 0)
    fixed_term = np.zeros(len(steps))
    names = owner_names(case)
    owner = positions(names, steps["owner"])
    if len(orders):
        order = positions(orders["id"].distinct, steps["order"])
        member = np.flatnonzero(order >= 0)
        order = order[member]
        owner[member] = np.where(owner[member] > 0, owner[member], positions(names, orders["owner"])[order])

        # A scalable order's fixed term falls on its steps by their volume, or evenly if it trades nothing.
        is_on = ratios_by_row(result.complex, orders["id"]) > 0
        term = np.where(orders["kind"].matches("scalable") & is_on, orders["fixed_term"], 0.0)
        weight = np.where(np.bincount(order, accepted[member])[order] > 0, accepted[member], 1.0)
        fixed_term[member] = term[order] * weight / np.bincount(order, weight)[order]
    return Trades(
        row=np.arange(len(steps)),
        period=steps["period"],
        power=accepted,
        sells=steps["side"].matches("supply"),
        asked=steps["price"] + (steps["price_end"] - steps["price"]) * share / 2,
        fixed_term=fixed_term,
        pays_pun=steps["pun"],
        owner=owner,
    )
