"""A predictor-corrector interior-point method. It needs no start, and ends near enough for pivoting."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcp_clearing.solver.factors import Singular, Solve, factorise, minimum_degree_order
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Problem

_ITERATIONS = 80
_SMALL_GAP = 1e-7
_SMALL_ERROR = 1e-5
_REGULARISATION = 1e-8
_SHARE_TO_BOUNDARY = 0.99
_LEAST_CENTRING = 0.01
_HALVINGS = 30
"""How often a step is halved at most, to reach a point where F is defined."""
_SHORT_STEP = 0.02
_MOST_SHORT_STEPS = 8
"""So many short steps in a row end the search."""
_SMALL_MATRIX = 500
_MANY_EQUATIONS = 10_000


def is_mostly_equations(problem: Problem) -> bool:
    """Whether it is large and most of its variables have no bound, as in a power flow."""
    equations = np.count_nonzero(np.isinf(problem.lower) & np.isinf(problem.upper))
    return bool(equations > max(_MANY_EQUATIONS, len(problem.lower) / 2))


def approach_solution(problem: Problem, start: Floats, deadline: Deadline) -> Floats:
    """Follow the central path as far as it goes, and put the variables that seem held on their bounds."""
    free = np.flatnonzero(problem.lower < problem.upper)
    x = np.clip(start, problem.lower, problem.upper)
    lower = problem.lower[free]
    upper = problem.upper[free]
    stiffness = np.ones(len(free)) if problem.stiffness is None else problem.stiffness[free]
    # Row 0 is for lower bounds and row 1 for upper bounds.
    bounds = np.array([lower, upper])
    inward = np.array([[1.0], [-1.0]])
    bounded = np.isfinite(bounds)
    count = max(int(bounded.sum()), 1)
    margin = np.minimum((upper - lower) / 2, 10 / np.sqrt(stiffness))
    inside = x.copy()
    inside[free] = np.clip(x[free], lower + margin, upper - margin)
    values = problem.function(inside)[free]
    if not np.isfinite(values).all():
        return x
    x = inside
    slack = np.where(bounded, inward * (x[free] - bounds), 1.0)
    first_gap = max(np.abs(values * margin).mean(), 1.0)
    multiplier = bounded * (np.maximum(inward * values, 0) + first_gap / slack)

    short_steps = 0
    factoriser = _Factoriser(on_diagonal=not is_mostly_equations(problem))
    for _ in range(_ITERATIONS):
        deadline.check()
        gap = float((slack * multiplier).sum()) / count
        error = np.abs(values - multiplier[0] + multiplier[1]).max(initial=0.0)
        is_solved = gap < _SMALL_GAP and error < _SMALL_ERROR
        if is_solved or gap < _SMALL_GAP**2 or short_steps == _MOST_SHORT_STEPS:
            break
        barrier = sparse.diags_array((multiplier / slack).sum(axis=0) + _REGULARISATION * stiffness)
        try:
            solve = factoriser.factorise(problem.jacobian(x)[free][:, free] + barrier)
        except Singular:
            break

        target = np.zeros(bounds.shape)
        for corrected in (False, True):
            move = solve((inward * target / slack).sum(axis=0) - values)
            slack_change = bounded * inward * move
            multiplier_change = (target - multiplier * slack_change) / slack - multiplier
            step = min(_longest_step(slack, slack_change), _longest_step(multiplier, multiplier_change))
            if not corrected:
                products = (slack + step * slack_change) * (multiplier + step * multiplier_change)
                reached = float(products.sum()) / count
                centring = max((reached / gap) ** 3, _LEAST_CENTRING) if gap else 0.0
                target = bounded * (centring * gap - step * slack_change * multiplier_change)

        step *= _SHARE_TO_BOUNDARY
        trial = x.copy()
        for _ in range(_HALVINGS):
            trial[free] = x[free] + step * move
            values = problem.function(trial)[free]
            if np.isfinite(values).all():
                break
            step /= 2
        else:
            break
        x = trial
        slack = slack + step * slack_change
        multiplier = multiplier + step * multiplier_change
        short_steps = short_steps + 1 if step < _SHORT_STEP else 0

    held = bounded & (slack * stiffness < multiplier)
    x[free] = np.select([held[0], held[1]], [lower, upper], x[free])
    return x


@dataclass
class _Factoriser:
    """Sparse LU. Pivots on the diagonal keep a minimum-degree order, but an equation has only a tiny one there."""

    on_diagonal: bool
    order: Ints | None = None

    def factorise(self, matrix: sparse.csr_array) -> Solve:
        if matrix.shape[0] < _SMALL_MATRIX:
            return factorise(matrix)
        if self.order is None:
            self.order = minimum_degree_order(matrix) if self.on_diagonal else np.arange(matrix.shape[0])
        order = self.order
        back = np.argsort(self.order)
        ordered = sparse.csc_array(matrix[order][:, order])
        pivots = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.0} if self.on_diagonal else {}
        solve_ordered = factorise(ordered, relax=1, panel_size=2, **pivots)

        def solve(right_side: Floats) -> Floats:
            wanted = right_side[order]
            rough = solve_ordered(wanted)
            return np.asarray(rough + solve_ordered(wanted - ordered @ rough))[back]

        return solve


def _longest_step(amounts: Floats, changes: Floats) -> float:
    falling = changes < 0
    return float((amounts[falling] / -changes[falling]).min(initial=1.0))
