"""Josephy-Newton steps with a proximal term, each solved by pivoting.

The proximal term makes almost every basis invertible and, when large, every path free of folds. It shrinks
after each step, and grows around the variables where a path got stuck.
"""

from collections import deque

import numpy as np
from scipy import sparse

from mcp_clearing.solver.factors import Singular
from mcp_clearing.solver.pivoting import follow_path
from mcp_clearing.solver.problem import NEVER, TOLERANCE, Deadline, Floats, Ints, Mask, Problem, Solution
from mcp_clearing.solver.programs.screening import near_the_margin

_GOAL = 1e-8
"""The residual at which the steps stop. It lies well within `TOLERANCE`."""
_FIRST_LEEWAY = 1e-4
"""By how much F may be wrong at a bound in the first step of a large problem, without causing a pivot."""
_MANY_VARIABLES = 2000
_LEAST_PROXIMAL = 1e-9
_STUCK_PROXIMAL = 1e-2
_MOST_PROXIMAL = 1e3
_PROXIMAL_GROWTH = 30
_SPARE_PIVOTS = 3000
"""The pivots allowed beyond one for each variable."""
_STEP_SHARES = 0.5 ** np.arange(30)


@np.errstate(all="ignore")
def solve_by_pivoting(
    problem: Problem,
    start: Floats,
    deadline: Deadline = NEVER,
    *,
    steps: int = 40,
    first_proximal: float = 1e-4,
    damped: bool = False,
    seed: int = 0,
    rough: Problem | None = None,
) -> Solution:
    """Quick and exact near a solution. The outcome depends on the arguments alone.

    The first step, which is the longest, takes its slopes from `rough`, if that is given.
    """
    random = np.random.default_rng(seed)
    x = np.clip(start, problem.lower, problem.upper)
    movable = problem.lower < problem.upper
    stiffness = np.ones(len(x)) if problem.stiffness is None else problem.stiffness
    proximal = np.full(len(x), first_proximal)
    values = problem.function(x)
    residuals = problem.residuals(x, values)
    best = x
    least = float(residuals.max(initial=0))
    recent = deque([least], maxlen=4)
    # Only these variables take part in a step. Any other whose condition breaks joins them for the next.
    working = movable & (problem.lower < x) & (x < problem.upper)
    pivots = 0
    runaway = 1e9 * (1 + np.abs(x).max(initial=0) / 1e3)
    # The proximal term disturbs every tie a little. In a large problem most pivots would only follow that.
    leeway = _FIRST_LEEWAY if len(x) >= _MANY_VARIABLES else 0.0
    has_moved = True
    for _ in range(steps):
        if least <= _GOAL or not np.isfinite(least) or pivots > _SPARE_PIVOTS + len(x):
            break
        deadline.check()
        working |= movable & (residuals > 0)
        if has_moved:
            at_bound = (x <= problem.lower) | (x >= problem.upper)
            working |= near_the_margin(values, movable & at_bound)
        free = np.flatnonzero(working)
        jacobian = (rough or problem).slopes(x, free, free)
        rough = None
        matrix = sparse.csc_array(jacobian + sparse.diags_array((proximal * stiffness)[free]))
        bounds = problem.lower[free], problem.upper[free]
        leeways = leeway * np.maximum(stiffness[free], 1)
        try:
            end = follow_path(matrix, values[free], x[free], bounds, random, deadline, leeways)
        except Singular:
            proximal = np.minimum(proximal * _PROXIMAL_GROWTH, _MOST_PROXIMAL)
            continue
        pivots += end.pivots
        has_moved = end.pivots > 0
        leeway = leeway / 10 if has_moved else 0.0
        change = jacobian @ (end.x - x[free])
        x, values = _damped(problem, x, values, free, end.x, change, max(recent) if damped else np.inf)
        residuals = problem.residuals(x, values)
        residual = float(residuals.max())
        if least <= TOLERANCE / 10 and least / 2 < residual <= TOLERANCE:
            break  # Rounding error is all that is left.
        if np.abs(x).max() > runaway and residual > least / 2:
            break
        if residual < least:
            best = x
            least = residual
        recent.append(residual)
        stuck = free[_with_neighbours(end.stuck, matrix)]
        proximal[stuck] = np.maximum(proximal[stuck] * _PROXIMAL_GROWTH, _STUCK_PROXIMAL) * 10
        # Only a condition that stays unmet needs the very smallest term, which costs precision elsewhere.
        floor = np.where(residuals > _GOAL, _LEAST_PROXIMAL / 1e4, _LEAST_PROXIMAL)
        proximal = np.clip(proximal / 10, floor, _MOST_PROXIMAL)
    return Solution(best, least, least <= TOLERANCE, pivots)


def _damped(
    problem: Problem, x: Floats, values: Floats, free: Ints, target: Floats, change: Floats, residual: float
) -> tuple[Floats, Floats]:
    """Shorten the step until the linearisation's error is smaller than the residual that the step removes."""
    trial = x.copy()
    for share in _STEP_SHARES:
        trial[free] = target if share == 1 else x[free] + share * (target - x[free])
        reached = problem.function(trial)
        low = (trial - problem.upper)[free]
        high = (trial - problem.lower)[free]
        error = np.clip(reached[free], low, high) - np.clip(values[free] + share * change, low, high)
        if np.isfinite(reached).all() and np.abs(error).max() <= 0.9 * share * residual + _GOAL:
            return trial, reached
    return x, values


def _with_neighbours(marked: Mask, matrix: sparse.csc_array) -> Mask:
    if not marked.any():
        return marked
    coupling = abs(matrix)
    return np.asarray((coupling @ marked + coupling.T @ marked) > 0)
