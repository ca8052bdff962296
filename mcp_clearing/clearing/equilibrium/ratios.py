"""One point in two forms: with every MIC order's ratio free, and with the ratios at 0 or 1 written as bounds.

The first is the paper's model. The second needs no row (14) for most orders, so linear programs and tie rules use it.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.system import accepted_ratios
from mcp_clearing.solver.problem import Floats, Mask, Problem

_SPARE_RENT = 1000.0
"""At u = 0 any multiplier of (14) above a step's rent is right. One well above it needs no pivot as prices move."""


def income_ratios(point: Equilibrium) -> Floats:
    """By switch, the ratio u of (13)-(16); 1 for an order with no income condition."""
    switches = point.model.switches
    variable = switches.income_ratio[switches.has_income]
    ratio = np.ones(switches.count)
    ratio[switches.has_income] = accepted_ratios(point.x[variable], point.model.system.upper[variable])
    return ratio


def in_the_book(fixings: Fixings) -> Mask:
    """The MIC orders, except those that are rejected for trading below their minimum quantity."""
    return fixings.switches.has_income & ~fixings.rejected


def at_ratios(point: Equilibrium, fixings: Fixings, ratio: Floats) -> Equilibrium:
    """The point with these ratios put in, and those at 0 or 1 as bounds. Nothing is solved."""
    switches = point.model.switches
    variable = switches.income_ratio[switches.has_income]
    x = point.x.copy()
    x[variable] = ratio[switches.has_income] * point.model.system.upper[variable]
    return replace(point, fixings=replace(fixings, unpaid=ratio == 0, partial=(ratio > 0) & (ratio < 1)), x=x)


def with_free_ratios(point: Equilibrium) -> Equilibrium:
    """The same schedule and prices, where (14) and no bound keeps the steps of an order with u = 0 out."""
    model = point.model
    free = in_the_book(point.fixings)
    is_off = (free & (income_ratios(point) == 0))[model.switch_of_income_row]
    x = point.x.copy()
    x[model.income.rows[is_off]] += np.maximum(-point.values[model.income.step[is_off]], 0) + _SPARE_RENT
    return replace(point, fixings=replace(point.fixings, unpaid=model.switches.has_income & ~free, partial=free), x=x)


def with_steady_ratios(problem: Problem, start: Equilibrium, first_proximal: float) -> Problem:
    """The same problem, scaled so that the first step moves each partial ratio the way that (15) points.

    At given prices an order's shortfall grows as its ratio falls. Newton's method follows that slope, away from the
    solution nearby and down to one where the order sells next to nothing. A proximal term cancels the slope.
    """
    assert problem.stiffness is not None
    ratio = income_ratios(start)
    moving = start.model.switches.income_ratio[(ratio > 0) & (ratio < 1)]
    slope = np.abs(start.values[moving] - start.model.system.constant[moving]) / start.x[moving]
    stiffness = problem.stiffness.copy()
    stiffness[moving] += 1.5 * slope / first_proximal
    return replace(problem, stiffness=stiffness)
