"""The one answer among the equilibria that accept the same orders: prices are settled first, then volumes."""

from dataclasses import replace

import numpy as np

from mcp_clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.solver import complementarity
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import TOLERANCE, Deadline, Floats
from mcp_clearing.solver.programs.linear import Unsolved
from mcp_clearing.ties.prices import mid_point_prices
from mcp_clearing.ties.twins import by_merit
from mcp_clearing.ties.volumes import settled_volumes

_NOISE = 1e-9


def one_answer(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    # A rejected all-or-nothing order puts no condition on the final prices.
    choices = point.model.choices.variable
    closed = replace(point, restrictions=point.restrictions.closing(choices[point.x[choices] <= NEGLIGIBLE_MW]))
    priced = mid_point_prices(_cleaned(closed, deadline), deadline)
    return by_merit(_cleaned(settled_volumes(priced, deadline), deadline))


def _cleaned(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Put what is within rounding error of a bound on it. As a weight in the PUN, even that much would count."""
    system, bounds = point.model.system, point.model.bounds(point.restrictions)

    def snapped(x: Floats) -> Floats:
        return np.select([x < bounds[0] + _NOISE, x > bounds[1] - _NOISE], bounds, x)

    point = replace(point, x=system.with_derived_prices(snapped(point.x)))
    if point.residual <= TOLERANCE / 10:
        return point
    for variant in (system.with_steady_weights, system):
        polished = solve_by_pivoting(variant.problem(bounds), point.x, deadline, steps=5)
        if polished.converged:
            return replace(point, x=polished.x)
    # The point leant on that noise, so an equilibrium is sought that cannot.
    problem = replace(system.problem(bounds), function=lambda x: system.function(snapped(x)))
    if (solved := complementarity.solve(problem, point.x, deadline)).converged:
        return replace(point, x=snapped(solved.x))
    raise Unsolved(f"settling ties left a residual of {point.residual:.1e}")
