"""The search for a square problem's solution, within the user's tolerance and limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mcp_clearing.plugin.presolve import Folded, fold_limits, full_problem
from mcp_clearing.plugin.settings import Settings
from mcp_clearing.plugin.square import Square
from mcp_clearing.solver import complementarity
from mcp_clearing.solver.factors import Singular, factorise
from mcp_clearing.solver.problem import TOLERANCE, Deadline, Floats, OutOfTime, Problem

_REFINEMENTS = 30
_REGULARISATION = 1e-13


class _LimitReached(Exception):
    """Its argument is the option's name."""


class Budget(Deadline):
    """A deadline that also counts major iterations, which are linearisations, and pivots."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(Deadline.after(settings.time_limit).at)
        self.settings = settings
        self.iterations = self.pivots = self._earlier_pivots = 0

    def before_iteration(self) -> None:
        self.check()
        if self.iterations >= self.settings.major_iteration_limit:
            raise _LimitReached("major_iteration_limit")
        self.iterations += 1
        self._earlier_pivots = self.pivots

    def before_pivot(self) -> None:
        self.check()
        if self.pivots >= self.settings.cumulative_iteration_limit:
            raise _LimitReached("cumulative_iteration_limit")
        if self.pivots - self._earlier_pivots >= self.settings.minor_iteration_limit:
            raise _LimitReached("minor_iteration_limit")
        self.pivots += 1


@dataclass(frozen=True)
class Point:
    x: Floats
    residuals: Floats
    """Of the model as it was written, whatever the presolve did."""

    @property
    def residual(self) -> float:
        return float(self.residuals.max(initial=0.0))


class _Solved(Exception):
    """A tolerance looser than the solver's own is met."""


class Search:
    """After `run`, `best` is the best point found, and `limit` names the option that ended the search, if one did."""

    @np.errstate(all="ignore")
    def __init__(self, square: Square, budget: Budget, log: Callable[[str], None]) -> None:
        self._square, self._budget, self._log = square, budget, log
        self._tolerance = budget.settings.convergence_tolerance
        self._start = _start(square)
        self._full = full_problem(square, self._start)
        self.best = self._point(self._start)
        self.limit: str | None = None

    @property
    def solved(self) -> bool:
        return self.best.residual <= self._tolerance

    @np.errstate(all="ignore")
    def run(self) -> None:
        try:
            for problem in self._problems():
                folded = fold_limits(self._square, problem, self._start)
                self._log(f"{len(folded.kept)} variables after presolve")
                solution = complementarity.solve(self._watched(folded), self._start[folded.kept], self._budget)
                self._consider(folded.unfolded(solution.x))
                if self.best.residual <= TOLERANCE:
                    self._refine()
                if self.solved:
                    break
        except _Solved:
            pass
        except OutOfTime:
            self.limit = "time_limit"
        except _LimitReached as reached:
            self.limit = str(reached)

    def _problems(self) -> Iterator[Problem]:
        """Bounds on an equality's variable are lifted first, since a bound could hold it off the equality.

        If that leads outside them they come back as a guide, with either sign of the equality.
        """
        full, equal = self._full, self._square.equal
        bounded = equal & np.isfinite([full.lower, full.upper]).any(axis=0)
        yield replace(full, lower=np.where(equal, -np.inf, full.lower), upper=np.where(equal, np.inf, full.upper))
        if bounded.any():
            yield full
            yield full_problem(self._square, self._start, bounded)

    def _watched(self, folded: Folded) -> Problem:
        def jacobian(x: Floats) -> sparse.csr_array:
            self._begin_iteration(self._consider(folded.unfolded(x)))
            return folded.problem.jacobian(x)

        return replace(folded.problem, jacobian=jacobian)

    def _begin_iteration(self, point: Point) -> None:
        budget = self._budget
        self._log(f"iteration {budget.iterations}: residual {point.residual:.1e} after {budget.pivots} pivots")
        if self.solved and self._tolerance > TOLERANCE:
            raise _Solved
        budget.before_iteration()

    def _refine(self) -> None:
        """Newton steps on the conditions that hold as equations, for a tolerance tighter than the solver's own."""
        full = self._full
        for _ in range(_REFINEMENTS):
            before = self.best
            if self.solved:
                return
            self._begin_iteration(before)
            values = full.function(before.x)
            x = np.where(self._square.equal, before.x, np.clip(before.x - values, full.lower, full.upper))
            free = np.flatnonzero(self._square.equal | ((full.lower < x) & (x < full.upper)))
            x[free] = before.x[free]
            matrix = full.jacobian(x)[free][:, free] + _REGULARISATION * sparse.eye_array(len(free))
            try:
                x[free] -= factorise(matrix)(full.function(x)[free])
            except Singular:
                return
            if self._consider(x).residual >= before.residual:
                return

    def _consider(self, x: Floats) -> Point:
        point = self._point(np.clip(x, self._full.lower, self._full.upper))
        self.best = min(point, self.best, key=lambda found: found.residual)
        return point

    def _point(self, x: Floats) -> Point:
        values, full = self._full.function(x), self._full
        misses = np.abs(np.where(self._square.equal, values, np.clip(values, x - full.upper, x - full.lower)))
        return Point(x, np.where(np.isnan(misses), np.inf, misses))


def _start(square: Square) -> Floats:
    """A variable without a value starts at 0, or at 1 if 0 leaves a condition undefined, as in 1 / price."""
    given = np.array([variable.value for variable in square.variables], dtype=float)
    for default in (0.0, 1.0):
        start = np.clip(np.where(np.isfinite(given), given, default), square.lower, square.upper)
        start[square.defined] += np.nan_to_num(square.functions.values(start)[square.definition])
        start = np.clip(start, square.lower, square.upper)
        if np.isfinite(square.functions.values(start)[square.row]).all():
            break
    return start
