"""Importing this module registers `SolverFactory("mcp_clearing")`, for any square complementarity model."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from numbers import Real
from typing import Any, Self

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.common.gc_manager import PauseGC
from pyomo.core import SymbolMap
from pyomo.opt import SolutionStatus, SolverFactory, SolverResults, SolverStatus, TerminationCondition

from mcp_clearing.errors import InputError
from mcp_clearing.plugin.conditions import listed
from mcp_clearing.plugin.presolve import fold_limits, full_problem
from mcp_clearing.plugin.square import Square, read_square
from mcp_clearing.solver import complementarity
from mcp_clearing.solver.problem import TOLERANCE, Deadline, Floats, OutOfTime, Problem

__all__ = ["ComplementaritySolver"]

_NAME = "mcp_clearing"
_FILE_KEYWORDS = {"keepfiles", "symbolic_solver_labels"}
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Attempt:
    x: Floats
    residuals: Floats
    pivots: int
    size: int

    @property
    def residual(self) -> float:
        return float(self.residuals.max(initial=0.0))


@SolverFactory.register(_NAME, doc="Pivoting solver for square mixed complementarity problems")
class ComplementaritySolver:
    name = _NAME

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("mcp-clearing").split(".") if part.isdigit())

    def solve(
        self,
        model: Any,
        *,
        timelimit: float | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        **others: Any,
    ) -> Any:
        """Start from the variables' values, which change only if a solution is found and loaded.

        The termination condition is `optimal` when the natural residual is at most 1e-6. Raises `InputError`,
        naming the components, for a model that is not a square complementarity problem.
        """
        settings = {**self.options, **(options or {}), **others}
        stored_limit = settings.pop("timelimit", None)
        timelimit = stored_limit if timelimit is None else timelimit
        if unknown := sorted(set(settings) - _FILE_KEYWORDS):
            raise InputError(f"{_NAME} has no option {', '.join(unknown)}; its only option is timelimit")
        if timelimit is not None and not (isinstance(timelimit, Real) and float(timelimit) >= 0):
            raise InputError(f"timelimit must be a number of seconds, not {timelimit!r}")

        started, deadline = time.perf_counter(), Deadline.after(timelimit)
        with PauseGC():
            square = read_square(model)
        if tee:
            print(f"{_NAME}: {len(square.variables)} variables, read in {time.perf_counter() - started:.2f} s")
        best, timed_out = _search(square, deadline, tee)
        results = _results(model, square, best, timed_out)
        results.solver.time = time.perf_counter() - started
        if tee:
            print(f"{_NAME}: {results.solver.message} ({results.solver.time:.2f} s)")

        if best.residual > TOLERANCE:
            _logger.warning("%s: %s", _NAME, results.solver.message)
        elif load_solutions:
            for variable, number in zip(square.variables, best.x.tolist(), strict=True):
                variable.set_value(number + 0.0, skip_validation=True)
        else:
            _attach_solution(results, square, best.x)
        return results


def _search(square: Square, deadline: Deadline, tee: bool) -> tuple[_Attempt, bool]:
    """The best point found, and whether time ran out."""
    given = [(variable.value, variable.stale) for variable in square.variables]
    try:
        with np.errstate(all="ignore"):
            start = _start(square, np.array([value for value, _ in given], dtype=float))
            full = full_problem(square, start)
            best = _Attempt(start, _residuals(square, full, start), 0, len(start))
            try:
                for attempt in _attempts(square, full, start, deadline):
                    if tee:
                        print(
                            f"{_NAME}: {attempt.size} variables after presolve, {attempt.pivots} pivots, "
                            f"residual {attempt.residual:.1e}"
                        )
                    best = min(attempt, best, key=lambda found: found.residual)
                    if best.residual <= TOLERANCE:
                        break
            except OutOfTime:
                return best, True
            return best, False
    finally:
        for variable, (value, stale) in zip(square.variables, given, strict=True):
            variable.set_value(value, skip_validation=True)
            variable.stale = stale


def _start(square: Square, given: Floats) -> Floats:
    """A variable without a value starts at 0, or at 1 if 0 leaves a condition undefined, as in 1 / price."""
    for default in (0.0, 1.0):
        start = np.clip(np.where(np.isfinite(given), given, default), square.lower, square.upper)
        start[square.defined] += np.nan_to_num(square.functions.values(start)[square.definition])
        start = np.clip(start, square.lower, square.upper)
        if np.isfinite(square.functions.values(start)[square.row]).all():
            break
    return start


def _attempts(square: Square, full: Problem, start: Floats, deadline: Deadline) -> Iterator[_Attempt]:
    """Bounds on an equality's variable are lifted first, since a bound could hold it off the equality.

    If that leads outside them they come back as a guide, with either sign of the equality.
    """
    lifted = replace(
        full, lower=np.where(square.equal, -np.inf, full.lower), upper=np.where(square.equal, np.inf, full.upper)
    )
    bounded = square.equal & np.isfinite([full.lower, full.upper]).any(axis=0)
    for problem in (lifted, full, full_problem(square, start, bounded)) if bounded.any() else (full,):
        folded = fold_limits(square, problem, start)
        solution = complementarity.solve(folded.problem, start[folded.kept], deadline)
        x = np.clip(folded.unfolded(solution.x), full.lower, full.upper)
        yield _Attempt(x, _residuals(square, full, x), solution.pivots, len(folded.kept))


def _residuals(square: Square, full: Problem, x: Floats) -> Floats:
    """Of the model as it was written, whatever the presolve did."""
    return np.where(square.equal, np.nan_to_num(np.abs(full.function(x)), nan=np.inf), full.residuals(x))


def _results(model: Any, square: Square, best: _Attempt, timed_out: bool) -> Any:
    results = SolverResults()
    results.problem.name = model.name
    results.problem.number_of_variables = results.problem.number_of_constraints = len(square.variables)
    results.problem.number_of_objectives = 0
    solver = results.solver
    solver.name, solver.residual, solver.pivots = _NAME, best.residual, best.pivots
    if best.residual <= TOLERANCE:
        solver.status, solver.termination_condition = SolverStatus.ok, TerminationCondition.optimal
        solver.message = f"solved to a natural residual of {best.residual:.1e}"
        return results
    solver.status = SolverStatus.aborted if timed_out else SolverStatus.warning
    solver.termination_condition = (
        TerminationCondition.maxTimeLimit if timed_out else TerminationCondition.maxIterations
    )
    worst = np.argsort(-best.residuals)[: np.count_nonzero(best.residuals > TOLERANCE)]
    solver.message = (
        f"{'time ran out' if timed_out else 'no solution was found'}, and the variables keep their values; "
        f"the best point has a residual of {best.residual:.1e}, and misses "
        f"{listed([square.components[j] for j in worst])}"
    )
    return results


def _attach_solution(results: Any, square: Square, x: Floats) -> None:
    """In the form that `model.solutions.load_from(results)` reads."""
    solution, symbols = results.solution.add(), SymbolMap()
    solution.status = SolutionStatus.optimal
    for variable, number in zip(square.variables, x.tolist(), strict=True):
        if variable.parent_block() is not None:
            name = variable.name
            symbols.addSymbol(variable, name)
            solution.variable[name] = {"Value": number}
    results._smap = symbols
