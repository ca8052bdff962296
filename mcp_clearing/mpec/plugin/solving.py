"""One solve: from a Pyomo model, through a search within the user's tolerance and limits, to Pyomo's results."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from scipy import sparse

from mcp_clearing.mpec.plugin.conditions import listed
from mcp_clearing.mpec.plugin.interface import NAME, SolveOptions, logger
from mcp_clearing.mpec.plugin.square import Folded, Square, fold_limits, full_problem, read_square
from mcp_clearing.solver import complementarity
from mcp_clearing.solver.factors import Singular, factorise
from mcp_clearing.solver.problem import TOLERANCE, Deadline, Floats, OutOfTime, Problem

_REFINEMENTS = 30
_REGULARISATION = 1e-13


class _LimitReached(Exception):
    """Its argument is the option's name."""


class _Solved(Exception):
    """A tolerance looser than the solver's own is met."""


class _IterationBudget(Deadline):
    """A deadline that also counts major iterations, which are linearisations, and pivots."""

    def __init__(self, settings: SolveOptions) -> None:
        super().__init__(Deadline.after(settings.time_limit).at)
        self.settings = settings
        self.iterations = 0
        self.pivots = 0
        self._earlier_pivots = 0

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
class _Candidate:
    x: Floats
    residuals: Floats
    """Of the model as it was written, whatever the presolve did."""

    @property
    def residual(self) -> float:
        return float(self.residuals.max(initial=0.0))


class _SolutionSearch:
    """After `run`, `best` is the best point found, and `limit` names the option that ended the search, if one did."""

    @np.errstate(all="ignore")
    def __init__(self, square: Square, budget: _IterationBudget, log: Callable[[str], None]) -> None:
        self._square = square
        self._budget = budget
        self._log = log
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
                solution = complementarity.solve(self._with_logging(folded), self._start[folded.kept], self._budget)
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
        full = self._full
        equal = self._square.equal
        bounded = equal & np.isfinite([full.lower, full.upper]).any(axis=0)
        yield replace(full, lower=np.where(equal, -np.inf, full.lower), upper=np.where(equal, np.inf, full.upper))
        if bounded.any():
            yield full
            yield full_problem(self._square, self._start, bounded)

    def _with_logging(self, folded: Folded) -> Problem:
        """Each Jacobian that the solver asks for begins a major iteration, which is logged and counted."""

        def jacobian(x: Floats) -> sparse.csr_array:
            self._begin_iteration(self._consider(folded.unfolded(x)))
            return folded.problem.jacobian(x)

        return replace(folded.problem, jacobian=jacobian)

    def _begin_iteration(self, point: _Candidate) -> None:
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

    def _consider(self, x: Floats) -> _Candidate:
        point = self._point(np.clip(x, self._full.lower, self._full.upper))
        self.best = min(point, self.best, key=lambda found: found.residual)
        return point

    def _point(self, x: Floats) -> _Candidate:
        values = self._full.function(x)
        full = self._full
        natural = np.clip(values, x - full.upper, x - full.lower)
        misses = np.abs(np.where(self._square.equal, values, natural))
        return _Candidate(x, np.where(np.isnan(misses), np.inf, misses))


def solve_model(model: Any, settings: SolveOptions, log: Callable[[str], None], load: bool) -> Any:
    started = time.perf_counter()
    budget = _IterationBudget(settings)
    with PauseGC():
        square = read_square(model)
    log(f"{len(square.variables)} variables, read in {time.perf_counter() - started:.2f} s")
    search = _SolutionSearch(square, budget, log)
    search.run()

    results = SolverResults()
    results.problem.name = model.name
    results.problem.number_of_variables = len(square.variables)
    results.problem.number_of_constraints = len(square.variables)
    results.problem.number_of_objectives = 0
    solver = results.solver
    solver.name = NAME
    solver.residual = search.best.residual
    solver.iterations = budget.iterations
    solver.pivots = budget.pivots
    solver.status, solver.termination_condition, solver.message = _termination(square, search, settings)
    solver.time = time.perf_counter() - started
    log(f"{solver.message} ({budget.iterations} iterations, {budget.pivots} pivots, {solver.time:.2f} s)")

    if not search.solved:
        logger.warning("%s: %s", NAME, solver.message)
        return results
    pairs = zip(square.variables, search.best.x.tolist(), strict=True)
    # Auxiliary variables have no block. Adding 0.0 turns -0.0 into 0.0.
    found = [(variable, number + 0.0) for variable, number in pairs if variable.parent_block() is not None]
    if load:
        _load(model, results, found)
    else:
        _attach(results, found)
    return results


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


def _termination(square: Square, search: _SolutionSearch, settings: SolveOptions) -> tuple[Any, Any, str]:
    best = search.best
    if search.solved:
        return SolverStatus.ok, TerminationCondition.optimal, f"solved to a natural residual of {best.residual:.1e}"
    unmet = np.count_nonzero(best.residuals > settings.convergence_tolerance)
    worst = np.argsort(-best.residuals)[:unmet]
    rest = (
        f"and the variables keep their values; the best point has a residual of {best.residual:.1e}, and misses "
        f"{listed([square.components[j] for j in worst])}"
    )
    if search.limit == "time_limit":
        return SolverStatus.aborted, TerminationCondition.maxTimeLimit, f"time ran out, {rest}"
    cause = f"the {search.limit} was reached" if search.limit else "no solution was found"
    return SolverStatus.warning, TerminationCondition.maxIterations, f"{cause}, {rest}"


def _load(model: Any, results: Any, found: list[tuple[Any, float]]) -> None:
    if hasattr(model, "solutions"):
        # `solutions.store_to`, which `pyomo solve` calls, reads the variables but needs a solution on record.
        _attach(results, [])
        model.solutions.load_from(results)
        results.solution.clear()
    for variable, number in found:
        variable.set_value(number, skip_validation=True)


def _attach(results: Any, found: list[tuple[Any, float]]) -> None:
    """In the form that `model.solutions.load_from(results)` reads."""
    solution = results.solution.add()
    symbols = SymbolMap()
    solution.status = SolutionStatus.optimal
    for variable, number in found:
        name = variable.name
        symbols.addSymbol(variable, name)
        solution.variable[name] = {"Value": number}
    results._smap = symbols
