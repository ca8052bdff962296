"""What orders earn at given prices, per hour of a period."""

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.orders.steps import fill_in_turn
from mcp_clearing.conditions.restrictions import as_indices
from mcp_clearing.solver.problem import TOLERANCE, Floats, Ints

_HALVINGS = 50


def complex_surplus(book: OrderBook, prices: Floats, output: Floats) -> Floats:
    """A MIC order's income above its terms, or another order's surplus above its fixed term."""
    steps = book.steps
    orders = book.complex
    asked = steps.price_at(output / 2)
    on_terms = np.append(orders.has_income, False)[steps.order]
    asked = np.where(on_terms, np.append(orders.variable_term, 0.0)[steps.order], asked)
    earned = steps.sign * (prices[steps.zone, steps.period] - asked) * output
    return orders.total(steps, earned) - orders.fixed_term


def would_be_output(book: OrderBook, prices: Floats) -> Floats:
    """Each complex order's steps that are in the money, topped up to its minimum at the least loss.

    Gradients are left aside.
    """
    steps = book.steps
    periods = book.case.periods
    margin = steps.sign * (prices[steps.zone, steps.period] - steps.price)
    span = np.abs(steps.price_end - steps.price)
    output = _share_in_the_money(margin, span) * steps.quantity

    minimum = book.complex.by_period(steps, steps.min_quantity, periods)
    lacking = np.vstack([minimum > book.complex.by_period(steps, output, periods), np.zeros(periods, dtype=bool)])
    short = np.flatnonzero(lacking[steps.order, steps.period])
    if len(short):
        cells, cell = np.unique(steps.order[short] * periods + steps.period[short], return_inverse=True)
        output[short] = _topped_up(minimum.ravel()[cells], cell, steps.quantity[short], margin[short], span[short])
    return output


def _share_in_the_money(margin: Floats, span: Floats) -> Floats:
    return np.where(span > 0, np.clip(margin / np.where(span > 0, span, 1), 0, 1), margin > TOLERANCE)


def _topped_up(minimum: Floats, cell: Ints, quantity: Floats, margin: Floats, span: Floats) -> Floats:
    """The steps' output under the least premium on the price that brings each cell to its minimum."""

    def output(premium: Floats) -> Floats:
        return _share_in_the_money(margin + premium[cell], span) * quantity

    low = np.zeros(len(minimum))
    high = np.full(len(minimum), (span - margin).max() + 1)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        enough = np.bincount(cell, output(middle)) >= minimum
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    sure = output(low)
    return sure + fill_in_turn(minimum - np.bincount(cell, sure), cell, output(high) - sure)


def income_shortfall(point: Equilibrium) -> Floats:
    """By order, what an active MIC order lacks at the published prices; 0 for all others."""
    model = point.model
    orders = point.model.book.complex
    active = orders.has_income.copy()
    active[as_indices(point.restrictions.inactive)] = False
    if not active.any():
        return np.zeros(len(active))
    output = point.x[model.step]
    shortfall = -complex_surplus(model.book, point.prices, output)
    if not point.exact:
        active[as_indices(point.restrictions.fractional)] = False
    # An order whose own ratio is zero is off, whatever its income.
    off = (point.x[model.income.ratio] <= 0) | (orders.committed & (point.x[model.commitment.ratio] <= 1e-9))
    shortfall = np.where(off, np.maximum(shortfall, 1.0), shortfall)
    allowed = TOLERANCE / 2 * orders.total(model.book.steps, output)
    return np.where(active & (shortfall > allowed + 1e-9), shortfall, 0.0)
