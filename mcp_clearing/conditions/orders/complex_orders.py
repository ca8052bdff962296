"""Complex orders, which trade through steps: minimum income, scalable orders and load gradients, (13)-(20)."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import OrderIndex, PeriodIndex, StepIndex, Variables
from mcp_clearing.conditions.order_table import Declaration, Volumes
from mcp_clearing.conditions.orders.order_type import Dispatch, OrderType, status
from mcp_clearing.conditions.orders.steps import fill_in_turn, identical_sets
from mcp_clearing.conditions.system import Names
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.market.tables.arrays import Columns
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import TOLERANCE, Floats, Ints, Mask

_HALVINGS = 50

OwnRows = tuple[OrderIndex, Variables]
"""Constraints, each with the order that it belongs to."""


@dataclass(frozen=True)
class Ratios:
    """An on/off ratio for some complex orders, and the rows q <= u * Q that tie their steps to it."""

    ratio: Variables
    """By order."""
    order: OrderIndex
    """By row, as `step` is."""
    step: Variables
    rows: Variables


def complex_orders(draft: Draft, book: OrderBook, price: Variables, step: Variables) -> Ratios:
    """All conditions of complex orders. Returns the rows (14), which a fixed u turns into plain bounds."""
    orders = book.complex
    steps = book.steps
    income = minimum_income(draft, book, price, step)
    committed, minimum_rows = commitment(draft, book, step)
    gradient_rows = load_gradients(draft, book, step, income.ratio, committed.ratio)

    members = steps.in_orders
    owner = steps.order[members]
    every = np.arange(len(orders.label))
    own_variables = [
        (owner, step[members]),
        (every, income.ratio),
        (every, committed.ratio),
        (income.order, income.rows),
        (committed.order, committed.rows),
        minimum_rows,
        *gradient_rows,
    ]
    volumes = Volumes(
        order=owner,
        variable=step[members],
        asked=np.where(orders.has_income[owner], steps.sign[members] * orders.variable_term[owner], np.nan),
        goes_off=~steps.scheduled_stop[members],
        best_response=partial(best_response, book),
    )
    offered = np.maximum(orders.total(steps, steps.quantity), ZERO)
    has_rigid_steps = np.isin(every, steps.order[steps.indivisible | steps.scheduled_stop])
    draft.orders(
        Declaration(
            kind="complex",
            label=orders.label,
            ratio=committed.ratio,
            volumes=volumes,
            limit_price=orders.total(steps, steps.price * steps.quantity) / offered,
            fixed_term=orders.fixed_term,
            min_ratio=orders.committed,
            may_lose=~(orders.has_income | orders.committed),
            income_ratio=income.ratio,
            may_be_partial=orders.has_income & ~orders.committed & ~has_rigid_steps,
            identical=[(alike, _variables_of(alike, own_variables)) for alike in _identical(book)],
        )
    )
    return income


def complex_traits(book: OrderBook) -> Trait:
    """The proofs know sellers' income conditions and stops, as in the paper, and scalable orders without stops."""
    orders = book.complex
    steps = book.steps
    stopping = orders.with_scheduled_stop(steps)
    buys = orders.total(steps, steps.sign) < 0
    if ((orders.fixed_term < 0) | (orders.has_income & buys) | (orders.scalable & stopping)).any():
        return Trait.WELFARE_OPTIMUM
    traits = Trait.ALL
    if stopping.any():
        traits &= ~Trait.MONOTONE_WELFARE  # A stop is free of its order's gradients only while the order is off.
    if (stopping & np.isfinite(np.minimum(orders.ramp_up, orders.ramp_down))).any():
        traits &= ~Trait.PRIMAL_DUAL
    if steps.indivisible[steps.in_orders].any():
        traits &= ~Trait.MONOTONE_PRICES  # The order no longer fills its steps in merit order.
    return traits


def minimum_income(draft: Draft, book: OrderBook, price: Variables, step: Variables) -> Ratios:
    """(13), (15): FC + sum(VC * q) - sum(MCP * q) [EUR/MWh offered]  ⟂  0 <= u <= 1.
    (14), (16): u * Q - q >= 0 [MW]  ⟂  K >= 0, which enters each step's pricing rule.

    This is (15) times the cleared energy, which removes its 0/0. Income alone decides u, so unlike a
    scalable order's ratio it does not see the multipliers of (14). A buyer's maximum payment is the same with
    every sign turned.
    """
    orders = book.complex
    steps = book.steps
    income = _ratios(
        draft,
        book,
        step,
        orders.has_income,
        Names("u_mic", "minimum_income", "15"),
        Names("K_mic_order", "mic_order_limit", "13"),
        Names("K_mic_step", "mic_step_limit", "14"),
        in_welfare=False,
    )
    paid = steps.in_orders[orders.has_income[steps.order[steps.in_orders]]]
    u = income.ratio[steps.order[paid]]
    q = step[paid]
    mcp = price[steps.zone[paid], steps.period[paid]]
    sold = (steps.sign * steps.span)[paid]
    draft.shift(income.ratio[orders.has_income], orders.fixed_term[orders.has_income])
    draft.couple(u, q, sold * orders.variable_term[steps.order[paid]])
    draft.multiply(u, q, mcp, -sold)
    return income


def commitment(draft: Draft, book: OrderBook, step: Variables) -> tuple[Ratios, OwnRows]:
    """Scalable orders: FC - sum(K_step * Q) + sum(K_min * minimum) [EUR/MWh offered]  ⟂  0 <= u <= 1.

    sum(q) - u * minimum >= 0 [MW]  ⟂  K_min >= 0 in each period. A MIC order with a minimum has this ratio too.
    """
    orders = book.complex
    steps = book.steps
    committed = _ratios(
        draft,
        book,
        step,
        orders.committed,
        Names("u_scalable", "scalable_pricing"),
        Names("K_scalable_order", "scalable_order_limit"),
        Names("K_scalable_step", "scalable_step_limit"),
        in_welfare=True,
    )
    minimum = orders.by_period(steps, steps.min_quantity / steps.span, book.case.periods)
    order, period = np.nonzero(minimum)
    labels = orders.label[order], period // orders.span[order] + 1
    rows = draft.constraints(Names("K_minimum", "minimum_quantity"), labels, traits=Trait.ALL)
    draft.terms(rows, committed.ratio[order], -minimum[order, period])
    _add_output(draft, book, step, order, period, rows, 1.0)
    return committed, (order, rows)


def load_gradients(
    draft: Draft, book: OrderBook, step: Variables, income_ratio: Variables, committed_ratio: Variables
) -> list[OwnRows]:
    """(17)-(18): gradient - (output in the higher period - output in the lower) >= 0 [MW]  ⟂  K >= 0.

    (19)-(20): K enters the steps' pricing rules. A scalable order's gradient scales with its ratio, and a
    deactivated order's scheduled stop has none.
    """
    orders = book.complex
    steps = book.steps
    periods = book.case.periods
    offered = orders.by_period(steps, steps.power, periods)
    stopping = orders.by_period(steps, steps.power * steps.scheduled_stop, periods)
    switch = np.where(orders.has_income, income_ratio, committed_ratio)
    stopping[switch < 0] = 0
    scales = orders.committed & ~stopping.any(axis=1)

    period = np.arange(periods)
    span = orders.span[:, None]
    owner, earlier = np.nonzero((period % span == 0) & (period + span < periods))
    later = earlier + orders.span[owner]
    own_rows = []
    for way, equation, gradient, higher, lower in (
        ("up", "17", orders.ramp_up, later, earlier),
        ("down", "18", orders.ramp_down, earlier, later),
    ):
        # A gradient above what the higher of the two periods offers cannot bind.
        binds = offered[owner, higher] > gradient[owner]
        order = owner[binds]
        limit = gradient[order]
        stop = stopping[order, higher[binds]]
        rows = draft.constraints(
            Names(f"K_gradient_{way}", f"gradient_{way}", equation),
            (orders.label[order], later[binds] // orders.span[order] + 1),
            slack=np.where(scales[order], 0.0, limit) + stop,
            lazy=True,
            traits=Trait.PAPER | Trait.MONOTONE_PRICES,
        )
        _add_output(draft, book, step, order, higher[binds], rows, -1.0)
        _add_output(draft, book, step, order, lower[binds], rows, 1.0)
        draft.terms(rows, committed_ratio[order], np.where(scales[order], limit, 0.0))
        draft.terms(rows, switch[order], -stop, priced=np.where(orders.has_income[order], 0.0, -stop))
        own_rows.append((order, rows))
    return own_rows


def _ratios(
    draft: Draft,
    book: OrderBook,
    step: Variables,
    chosen: Mask,
    names: Names,
    limit: Names,
    step_limit: Names,
    in_welfare: bool,
) -> Ratios:
    orders = book.complex
    steps = book.steps
    offered = orders.total(steps, steps.quantity)
    ratio = np.full(len(chosen), -1)
    ratio[chosen] = draft.quantities(
        names,
        (orders.label[chosen],),
        upper=1.0,
        cost=np.where(orders.scalable, orders.fixed_term, 0.0)[chosen],
        unit=np.where(offered > 0, offered, 1.0)[chosen],
        limit=limit,
        traits=complex_traits(book),
    )
    members = steps.in_orders
    tied: StepIndex = members[chosen[steps.order[members]] & ~steps.scheduled_stop[members]]
    order = steps.order[tied]
    labels = orders.label[order], steps.period[tied] // steps.span[tied] + 1, steps.label[tied]
    rows = draft.constraints(step_limit, labels, traits=Trait.ALL)
    draft.terms(rows, step[tied], -1.0)
    draft.terms(rows, ratio[order], steps.power[tied], priced=None if in_welfare else 0.0)
    return Ratios(ratio, order, step[tied], rows)


def _add_output(
    draft: Draft, book: OrderBook, step: Variables, order: OrderIndex, period: PeriodIndex, rows: Variables, sign: float
) -> None:
    """Add sign times an order's total output in a period to each row."""
    steps = book.steps
    members = steps.in_orders
    row_of = np.full((len(book.complex.label), book.case.periods), -1)
    row_of[order, period] = rows
    row = row_of[steps.order[members], steps.period[members]]
    draft.terms(row[row >= 0], step[members[row >= 0]], sign)


def best_response(book: OrderBook, prices: Floats) -> Floats:
    """By step of a complex order, what is in the money, topped up to the order's minimum at the least loss.

    Gradients are left aside.
    """
    steps = book.steps
    members = steps.in_orders
    quantity = steps.quantity[members]
    margin = steps.sign[members] * (prices[steps.zone[members], steps.period[members]] - steps.price[members])
    rise = np.abs(steps.price_end[members] - steps.price[members])
    output = _share_in_the_money(margin, rise) * quantity

    cell = steps.order[members] * book.case.periods + steps.period[members]
    minimum = np.bincount(cell, steps.min_quantity[members]).astype(float)
    short = np.flatnonzero((minimum > np.bincount(cell, output))[cell])
    if len(short):
        cells, place = np.unique(cell[short], return_inverse=True)
        output[short] = _topped_up(minimum[cells], place, quantity[short], margin[short], rise[short])
    return output


def _share_in_the_money(margin: Floats, rise: Floats) -> Floats:
    """`rise` is the price range of an interpolated step."""
    return np.where(rise > 0, np.clip(margin / np.where(rise > 0, rise, 1), 0, 1), margin > TOLERANCE)


def _topped_up(minimum: Floats, cell: Ints, quantity: Floats, margin: Floats, rise: Floats) -> Floats:
    """The steps' output under the least premium on the price that brings each cell to its minimum."""

    def output(premium: Floats) -> Floats:
        return _share_in_the_money(margin + premium[cell], rise) * quantity

    low = np.zeros(len(minimum))
    high = np.full(len(minimum), (rise - margin).max() + 1)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        enough = np.bincount(cell, output(middle)) >= minimum
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    sure = output(low)
    return sure + fill_in_turn(minimum - np.bincount(cell, sure), cell, output(high) - sure)


def _identical(book: OrderBook) -> list[OrderIndex]:
    orders = book.complex
    steps = book.steps
    first_step = np.searchsorted(steps.order, np.arange(len(orders.label) + 1))
    terms = orders.scalable, orders.fixed_term, orders.variable_term, orders.ramp_up, orders.ramp_down
    curve = steps.zone, steps.period, steps.sign, steps.price, steps.price_end, steps.quantity
    limits = steps.min_quantity, steps.indivisible, steps.scheduled_stop

    def content(order: int) -> Hashable:
        own = slice(first_step[order], first_step[order + 1])
        return tuple([values[order] for values in terms] + [values[own].tobytes() for values in curve + limits])

    return identical_sets(orders.label, orders.merit, content, book.case.rules)


def _variables_of(identical: OrderIndex, own_variables: list[OwnRows]) -> Variables:
    """A row for each of these orders, with all its variables in a sequence that the others share."""
    owner = np.concatenate([orders for orders, _ in own_variables])
    variable = np.concatenate([variables for _, variables in own_variables])
    return np.array([variable[(owner == order) & (variable >= 0)] for order in identical])


def _tabulate(_income: Ratios, dispatch: Dispatch) -> Columns:
    orders = dispatch.orders
    own = orders.rows_of["complex"]
    ratio = np.ones(own.stop - own.start)
    for variables in (orders.income_ratio[own], orders.ratio[own]):
        ratio[variables >= 0] *= dispatch.ratios(variables[variables >= 0])
    surplus = dispatch.surplus("complex", ratio)
    is_partial = (ratio > 0) & (ratio < 1)
    return {
        "id": orders.label[own],
        "ratio": ratio,
        "surplus": surplus,
        "status": np.where(is_partial, "partial", status(ratio, surplus)),
    }


COMPLEX_ORDERS = OrderType(table="complex", build=complex_orders, tabulate=_tabulate, trades=None)
