"""The built-in complementarity solver: pivoting, from one start after another until the residual is small."""

from collections.abc import Iterator

import numpy as np

from mcp_clearing.solver.interior import approach_solution, is_mostly_equations
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Problem, Solution
from mcp_clearing.solver.waiting import awaited

_RESTARTS_SMALL, _RESTARTS_LARGE, _LARGE = 20, 4, 2000
_FEW_UNMET = 100
_FILL = 50
"""The nonzeros per variable that a factorisation of the whole problem may come to."""


def solve(problem: Problem, start: Floats, deadline: Deadline = NEVER) -> Solution:
    """Returns the best point found; it is a solution only if `converged`."""
    best, pivots = None, 0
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
    if np.count_nonzero(problem.residuals(start) > 1e-3) < (_FEW_UNMET if is_mostly_equations(problem) else _LARGE):
        yield solve_by_pivoting(problem, start, deadline)
    near = awaited(lambda: approach_solution(problem, start, deadline), deadline, _FILL * len(start))
    yield solve_by_pivoting(problem, near, deadline, first_proximal=1e-3)

    random = np.random.default_rng(0)
    small = len(start) < _LARGE
    for restart in range(1, 1 + (_RESTARTS_SMALL if small else _RESTARTS_LARGE)):
        point = start if restart % 2 else near
        if small and restart > 2:
            point = point + random.normal(size=len(point)) * (1 + np.abs(point)) * random.choice([0.1, 1, 3])
            if restart % 3 == 0:
                point = approach_solution(problem, point, deadline)
        proximal = (1.0, 1e-2, 1e-6)[restart % 3]
        damped = restart % 4 in (1, 2)
        attempt = solve_by_pivoting(
            problem, point, deadline, steps=50, first_proximal=proximal, damped=damped, seed=restart
        )
        yield attempt
        if damped:
            # Damping finds the neighbourhood of a solution, and then only slows the last steps down.
            yield solve_by_pivoting(problem, attempt.x, deadline, steps=10, seed=restart)
