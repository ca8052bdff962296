"""The built-in complementarity solver: pivoting, from one start after another until the residual is small.

It also solves separable convex quadratic programs, through their KKT conditions.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mcp_clearing.solver.interior import approach_solution, is_mostly_equations
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Problem, Solution
from mcp_clearing.solver.programs.linear import LinearProgram, Unsolved
from mcp_clearing.solver.threads import awaited

_RESTARTS_SMALL = 20
_RESTARTS_LARGE = 4
_MANY_VARIABLES = 2000
_FEW_UNMET = 100
_UNMET_RESIDUAL = 1e-3
_RESTART_PROXIMALS = (1.0, 1e-2, 1e-6)
"""The first proximal terms, which restarts take in turn."""
_FILL_PER_VARIABLE = 50
"""The nonzeros per variable that a factorisation of the whole problem may come to."""


def solve(problem: Problem, start: Floats, deadline: Deadline = NEVER) -> Solution:
    """Returns the best point found; it is a solution only if `converged`."""
    best = None
    pivots = 0
    with np.errstate(all="ignore"):
        for attempt in _attempts(problem, start, deadline):
            pivots += attempt.pivots
            if best is None or attempt.residual < best.residual:
                best = attempt
            if best.converged:
                break
    assert best is not None
    return Solution(best.x, best.residual, best.converged, pivots)


def _attempts(problem: Problem, start: Floats, deadline: Deadline) -> Iterator[Solution]:
    start = np.clip(start, problem.lower, problem.upper)
    # Pivoting takes a step or two per unmet condition, so from far away the interior is the shorter road.
    # Among many equations each pivot is dense, which makes it so sooner.
    unmet = np.count_nonzero(problem.residuals(start) > _UNMET_RESIDUAL)
    most_unmet = _FEW_UNMET if is_mostly_equations(problem) else _MANY_VARIABLES
    if unmet < most_unmet:
        yield solve_by_pivoting(problem, start, deadline)
    near = awaited(lambda: approach_solution(problem, start, deadline), deadline, _FILL_PER_VARIABLE * len(start))
    yield solve_by_pivoting(problem, near, deadline, first_proximal=1e-3)

    random = np.random.default_rng(0)
    small = len(start) < _MANY_VARIABLES
    restarts = _RESTARTS_SMALL if small else _RESTARTS_LARGE
    for restart in range(1, restarts + 1):
        point = start if restart % 2 else near
        if small and restart > 2:
            point = point + random.normal(size=len(point)) * (1 + np.abs(point)) * random.choice([0.1, 1, 3])
            if restart % 3 == 0:
                point = approach_solution(problem, point, deadline)
        proximal = _RESTART_PROXIMALS[restart % len(_RESTART_PROXIMALS)]
        damped = restart % 4 in (1, 2)
        attempt = solve_by_pivoting(
            problem, point, deadline, steps=50, first_proximal=proximal, damped=damped, seed=restart
        )
        yield attempt
        if damped:
            # Damping finds the neighbourhood of a solution, and then only slows the last steps down.
            yield solve_by_pivoting(problem, attempt.x, deadline, steps=10, seed=restart)


def solve_convex(
    program: LinearProgram, curvature: Floats, start: Floats, deadline: Deadline, duals: Floats | None = None
) -> Floats:
    """Minimise cost @ x + curvature @ x**2 / 2."""
    duals = np.zeros(len(program.row_lower)) if duals is None else duals
    solution = _solve_conditions(program, curvature, start, duals, deadline)
    if not solution.converged and program.matrix.nnz:
        # A row of tiny entries can need a multiplier too large to find. Scaling it up also magnifies its
        # rounding error, so that comes second.
        largest = abs(program.matrix).max(axis=1).toarray()
        size = np.where(largest > 0, np.minimum(largest, 1), 1)
        matrix = sparse.csr_array(sparse.diags_array(1 / size) @ program.matrix)
        scaled = replace(program, matrix=matrix, row_lower=program.row_lower / size, row_upper=program.row_upper / size)
        solution = _solve_conditions(scaled, curvature, start, duals * size, deadline)
    if not solution.converged:
        raise Unsolved(f"a quadratic program stopped at residual {solution.residual:.1e}")
    return solution.x[: len(start)]


def _solve_conditions(
    program: LinearProgram, curvature: Floats, start: Floats, duals: Floats, deadline: Deadline
) -> Solution:
    equal = program.row_lower == program.row_upper
    at_least = np.flatnonzero(np.isfinite(program.row_lower))
    at_most = np.flatnonzero(np.isfinite(program.row_upper) & ~equal)
    rows = sparse.vstack([program.matrix[at_least], -program.matrix[at_most]])
    blocks: list[list[Any]] = [[sparse.diags_array(curvature), -rows.T], [rows, None]]
    matrix = sparse.csr_array(sparse.block_array(blocks))
    constant = np.concatenate([program.cost, -program.row_lower[at_least], program.row_upper[at_most]])
    lower = np.concatenate([program.lower, np.where(equal[at_least], -np.inf, 0), np.zeros(len(at_most))])
    upper = np.concatenate([program.upper, np.full(rows.shape[0], np.inf)])
    problem = Problem(lambda x: matrix @ x + constant, lambda _: matrix, lower, upper)
    return solve(problem, np.concatenate([start, duals[at_least], -duals[at_most]]), deadline)
