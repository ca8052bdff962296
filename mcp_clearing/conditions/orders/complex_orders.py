"""Minimum income, scalable orders and load gradients: conditions (13)-(20)."""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.system import Names
from mcp_clearing.solver.problem import Ints, Mask


@dataclass(frozen=True)
class Switches:
    """An on-off ratio for some complex orders, and the rows q <= u * Q that tie their steps to it."""

    ratio: Ints
    """By order; -1 where the order has none."""
    steps: Ints
    rows: Ints

    @property
    def orders(self) -> Ints:
        return np.flatnonzero(self.ratio >= 0)

    @property
    def variables(self) -> Ints:
        return self.ratio[self.orders]


def minimum_income(draft: Draft, book: OrderBook, price: Ints, step: Ints) -> Switches:
    """(13), (15): FC + sum(VC * q) - sum(MCP * q) [EUR/MWh offered]  ⟂  0 <= u <= 1.

    (14), (16): u * Q - q >= 0 [MW]  ⟂  K >= 0, which enters each step's pricing rule.

    This is (15) times the cleared energy, which removes its 0/0. Income alone decides u, so unlike a
    scalable order's ratio it does not see the multipliers of (14). A buyer's maximum payment is the same with
    every sign turned.
    """
    orders = book.complex
    steps = book.steps
    names = Names("u_mic", "minimum_income", "15")
    limit = Names("K_mic_order", "mic_order_limit", "13")
    switches = _switches(draft, book, step, orders.has_income, names, limit, in_welfare=False)
    paid = np.append(orders.has_income, False)[steps.order]
    u = switches.ratio[steps.order[paid]]
    q = step[paid]
    mcp = price[steps.zone[paid], steps.period[paid]]
    sold = (steps.sign * steps.span)[paid]

    draft.shift(switches.variables, orders.fixed_term[orders.has_income])
    draft.couple(u, q, sold * orders.variable_term[steps.order[paid]])
    draft.multiply(u, q, mcp, -sold)
    return switches


def commitment(draft: Draft, book: OrderBook, step: Ints) -> Switches:
    """Scalable orders: FC - sum(K_step * Q) + sum(K_min * minimum) [EUR/MWh offered]  ⟂  0 <= u <= 1.

    sum(q) - u * minimum >= 0 [MW]  ⟂  K_min >= 0 in each period. A MIC order with a minimum has this ratio too.
    """
    orders = book.complex
    steps = book.steps
    periods = book.case.periods
    names = Names("u_scalable", "scalable_pricing")
    limit = Names("K_scalable_order", "scalable_order_limit")
    switches = _switches(draft, book, step, orders.committed, names, limit, in_welfare=True)
    minimum = orders.by_period(steps, steps.min_quantity / steps.span, periods)
    order, period = np.nonzero(minimum)
    rows = draft.constraints(
        Names("K_minimum", "minimum_quantity"), (orders.label[order], period // orders.span[order] + 1)
    )
    draft.terms(rows, switches.ratio[order], -minimum[order, period])
    _add_output(draft, book, step, order, period, rows, 1.0)
    return switches


def load_gradients(draft: Draft, book: OrderBook, step: Ints, income: Switches, committed: Switches) -> None:
    """(17)-(18): gradient - (output in the higher period - output in the lower) >= 0 [MW]  ⟂  K >= 0.

    (19)-(20): K enters the steps' pricing rules. A scalable order's gradient scales with its ratio, and a
    deactivated order's scheduled stop has none.
    """
    orders = book.complex
    steps = book.steps
    periods = book.case.periods
    offered = orders.by_period(steps, steps.power, periods)
    stopping = orders.by_period(steps, steps.power * steps.scheduled_stop, periods)
    switch = np.where(orders.has_income, income.ratio, committed.ratio)
    stopping[switch < 0] = 0
    scales = orders.committed & ~stopping.any(axis=1)
    owner, earlier = np.nonzero((np.arange(periods) % orders.span[:, None] == 0)[:, :-1])
    owner, earlier = (values[earlier + orders.span[owner] < periods] for values in (owner, earlier))
    later = earlier + orders.span[owner]
    for way, equation, gradient, ends in (
        ("up", "17", orders.ramp_up, (later, earlier)),
        ("down", "18", orders.ramp_down, (earlier, later)),
    ):
        # A gradient above what the higher of the two periods offers cannot bind.
        binds = offered[owner, ends[0]] > gradient[owner]
        order = owner[binds]
        high = ends[0][binds]
        low = ends[1][binds]
        limit = gradient[order]
        stop = stopping[order, high]
        scaled = scales[order]
        names = Names(f"K_gradient_{way}", f"gradient_{way}", equation)
        labels = orders.label[order], later[binds] // orders.span[order] + 1
        rows = draft.constraints(names, labels, slack=limit * ~scaled + stop, lazy=True)
        _add_output(draft, book, step, order, high, rows, -1.0)
        _add_output(draft, book, step, order, low, rows, 1.0)
        draft.terms(rows, committed.ratio[order], limit * scaled)
        draft.terms(rows, switch[order], -stop, priced=-stop * ~orders.has_income[order])


def _switches(
    draft: Draft, book: OrderBook, step: Ints, chosen: Mask, names: Names, limit: Names, in_welfare: bool
) -> Switches:
    orders = book.complex
    steps = book.steps
    offered = orders.total(steps, steps.quantity)
    ratio = np.full(len(chosen), -1)
    ratio[chosen] = draft.quantities(
        names,
        (orders.label[chosen],),
        upper=1.0,
        cost=(orders.fixed_term * orders.scalable)[chosen],
        unit=np.where(offered > 0, offered, 1.0)[chosen],
        limit=limit,
    )
    tied = np.flatnonzero(np.append(chosen, False)[steps.order] & ~steps.scheduled_stop)
    kind, equation = ("scalable", "") if in_welfare else ("mic", "14")
    labels = orders.label[steps.order[tied]], (steps.period // steps.span)[tied] + 1, steps.label[tied]
    rows = draft.constraints(Names(f"K_{kind}_step", f"{kind}_step_limit", equation), labels)
    draft.terms(rows, step[tied], -1.0)
    draft.terms(rows, ratio[steps.order[tied]], steps.power[tied], priced=steps.power[tied] * in_welfare)
    return Switches(ratio, tied, rows)


def _add_output(draft: Draft, book: OrderBook, step: Ints, order: Ints, period: Ints, rows: Ints, sign: float) -> None:
    """Add sign times an order's total output in a period to each row."""
    steps = book.steps
    members = np.flatnonzero(book.steps.order >= 0)
    row_of = np.full((len(book.complex.label), book.case.periods), -1)
    row_of[order, period] = rows
    row = row_of[steps.order[members], steps.period[members]]
    draft.terms(row[row >= 0], step[members[row >= 0]], sign)
