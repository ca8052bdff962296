"""Linear programs that come close to an equilibrium, as starts for the complementarity solver."""

from dataclasses import replace

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.solver.problem import Deadline, Floats
from mcp_clearing.solver.programs.growing import GrowingPart
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Vertex
from mcp_clearing.solver.programs.screening import solve_screened

_PUN_DAMPING = 0.6
_PATIENCE, _PROGRESS = 3, 0.9


def estimate(
    model: MarketModel,
    restrictions: Restrictions,
    near: Equilibrium | None,
    deadline: Deadline,
    rounds: int = 1,
    part: GrowingPart | None = None,
) -> Equilibrium:
    """Solve the welfare LP with whatever is not an optimisation frozen at `near`. Raises Infeasible."""
    part = part or GrowingPart()
    if near is None or model.is_optimisation:
        near = _welfare_optimum(model, restrictions, near, deadline, part)
    errors: list[float] = []
    for done in range(0 if model.is_optimisation else rounds):
        if model.is_huge and done:
            # The rounds end in a cycle around the equilibrium, from which more of them gain nothing.
            errors.append(_total_residual(near))
            if min(errors[-_PATIENCE:]) >= _PROGRESS * min(errors[:-_PATIENCE], default=np.inf):
                break
        try:
            near = frozen_optimum(model, restrictions, near, _damped_pun(near), deadline, part)
        except Infeasible:
            return _welfare_optimum(model, restrictions, near, deadline, part)
    return near


def _total_residual(point: Equilibrium) -> float:
    problem = point.model.system.problem(point.model.bounds(point.restrictions))
    return float(problem.residuals(point.x).sum())


def _damped_pun(near: Equilibrium) -> tuple[Floats, Floats]:
    """PUN prices moved part of the way to their average, and the demand that they would serve."""
    model, steps = near.model, near.model.book.steps
    price = near.x[model.pun.price] - _PUN_DAMPING * near.values[model.pun.price]
    margin = steps.price[steps.pun] - price[np.searchsorted(model.pun.periods, steps.period[steps.pun])]
    served = steps.quantity[steps.pun] * (margin > 0)
    return price, np.where(np.abs(margin) < 1e-6, near.x[model.step[steps.pun]], served)


def _welfare_optimum(
    model: MarketModel, restrictions: Restrictions, near: Equilibrium | None, deadline: Deadline, part: GrowingPart
) -> Equilibrium:
    program = model.system.welfare_program(_bounds(model, restrictions, near))
    vertex = solve_welfare(model, program, near, deadline, part)
    return Equilibrium(model, restrictions, model.system.point(vertex.x, vertex.duals), vertex, exact=False)


def frozen_optimum(
    model: MarketModel,
    restrictions: Restrictions,
    near: Equilibrium,
    pun: tuple[Floats, Floats],
    deadline: Deadline,
    part: GrowingPart,
) -> Equilibrium:
    """PUN prices and demand are given. The third approach is the patch plus the last relieving flows."""
    system, limits = model.system, model.limits
    patched = restrictions.patching(range(len(limits.patch))) if model.endogenous else restrictions
    lower, upper = _bounds(model, patched, near)

    bids, pun_price = model.step[model.book.steps.pun], pun[0]
    lower[bids] = upper[bids] = pun[1]
    program = system.welfare_program((lower, upper))
    if model.endogenous:
        relief = near.values[limits.ordinary] - near.values[limits.patch]
        program.row_lower[np.searchsorted(system.multipliers, limits.patch)] -= relief
    vertex = solve_welfare(model, program, near, deadline, part)
    x = system.point(vertex.x, vertex.duals)
    x[model.pun.price] = pun_price
    if model.endogenous:
        x[limits.ordinary], x[limits.patch] = x[limits.ordinary] + x[limits.patch], 0.0
    return Equilibrium(model, restrictions, x, vertex, exact=False)


def _bounds(model: MarketModel, restrictions: Restrictions, near: Equilibrium | None) -> Bounds:
    """Nothing in an LP holds a MIC order's ratio down, so it stays where it was."""
    lower, upper = model.bounds(restrictions)
    if near is not None:
        ratio = model.income.ratio[as_indices(restrictions.fractional)]
        lower[ratio] = upper[ratio] = np.clip(near.x[ratio], lower[ratio], upper[ratio])
    return lower, upper


def solve_welfare(
    model: MarketModel,
    program: LinearProgram,
    near: Equilibrium | None,
    deadline: Deadline,
    part: GrowingPart | None = None,
) -> Vertex:
    """An interpolated step counts at its middle price."""
    system = model.system
    if system.curvature.any():
        curvature, size = system.curvature[system.quantities], system.upper[system.quantities]
        program = replace(program, cost=program.cost + curvature * np.where(curvature != 0, size, 0.0) / 2)
    start = None if near is None else near.vertex
    if start is not None and (added := len(system.multipliers) - len(start.duals)):
        basic_rows = np.append(start.basic_rows, np.ones(added, dtype=bool))
        start = replace(start, duals=np.append(start.duals, np.zeros(added)), basic_rows=basic_rows)
    return solve_screened(program, system.lazy[system.multipliers], start, deadline, part)
