"""One point in two forms: with every MIC order's ratio free, and with the ratios at 0 or 1 written as bounds.

The first is the paper's model. The second needs no row (14) for most orders, so linear programs and tie rules use it.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.solver.problem import Floats, Mask, Problem

_SPARE_RENT = 1000.0
"""At u = 0 any multiplier of (14) above a step's rent is right. One well above it needs no pivot as prices move."""


def income_ratios(point: Equilibrium) -> Floats:
    """By order, the ratio u of (13)-(16); 1 for an order with no income condition."""
    income = point.model.income
    ratio = np.ones(len(income.ratio))
    amount = point.x[income.variables]
    size = point.model.system.upper[income.variables]
    ratio[income.orders] = np.select([amount <= NEGLIGIBLE_MW, size - amount <= NEGLIGIBLE_MW], [0, 1], amount / size)
    return ratio


def in_the_book(model: MarketModel, restrictions: Restrictions) -> Mask:
    """The MIC orders, except those removed as paradoxical for trading below their minimum quantity."""
    orders = model.book.complex
    shut = as_indices(restrictions.closed | restrictions.unselected)
    return orders.has_income & ~(orders.committed & np.isin(model.commitment.ratio, shut))


def at_ratios(point: Equilibrium, restrictions: Restrictions, ratio: Floats) -> Equilibrium:
    """The point with these ratios put in, and those at 0 or 1 as bounds. Nothing is solved."""
    model = point.model
    x = point.x.copy()
    x[model.income.variables] = ratio[model.income.orders] * model.system.upper[model.income.variables]
    restrictions = replace(restrictions, inactive=_set(ratio == 0), fractional=_set((ratio > 0) & (ratio < 1)))
    return replace(point, restrictions=restrictions, x=x)


def with_free_ratios(point: Equilibrium) -> Equilibrium:
    """The same schedule and prices, where (14) and no bound keeps the steps of an order with u = 0 out."""
    model = point.model
    x = point.x.copy()
    free = in_the_book(model, point.restrictions)
    income = model.income
    off = (free & (income_ratios(point) == 0))[model.book.steps.order[income.steps]]
    x[income.rows[off]] += np.maximum(-point.values[model.step[income.steps[off]]], 0) + _SPARE_RENT
    removed = _set(model.book.complex.has_income & ~free)
    return replace(point, restrictions=replace(point.restrictions, inactive=removed, fractional=_set(free)), x=x)


def with_steady_ratios(problem: Problem, start: Equilibrium, first_proximal: float) -> Problem:
    """The same problem, scaled so that the first step moves each fractional ratio the way that (15) points.

    At given prices an order's shortfall grows as its ratio falls. Newton's method follows that slope, away from the
    solution nearby and down to one where the order sells next to nothing. A proximal term cancels the slope.
    """
    assert problem.stiffness is not None
    income = start.model.income
    stiffness = problem.stiffness.copy()
    ratio = income_ratios(start)[income.orders]
    moving = income.variables[(ratio > 0) & (ratio < 1)]
    slope = np.abs(start.values[moving] - start.model.system.constant[moving]) / start.x[moving]
    stiffness[moving] += 1.5 * slope / first_proximal
    return replace(problem, stiffness=stiffness)


def _set(orders: Mask) -> frozenset[int]:
    return frozenset(np.flatnonzero(orders).tolist())
