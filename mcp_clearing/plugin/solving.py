"""One solve: from a Pyomo model to Pyomo's results."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from mcp_clearing.plugin.conditions import listed
from mcp_clearing.plugin.search import Budget, Search
from mcp_clearing.plugin.settings import NAME, Settings, logger
from mcp_clearing.plugin.square import Square, read_square


def solve_model(model: Any, settings: Settings, log: Callable[[str], None], load: bool) -> Any:
    started, budget = time.perf_counter(), Budget(settings)
    with PauseGC():
        square = read_square(model)
    log(f"{len(square.variables)} variables, read in {time.perf_counter() - started:.2f} s")
    search = Search(square, budget, log)
    search.run()

    results = SolverResults()
    results.problem.name = model.name
    results.problem.number_of_variables = results.problem.number_of_constraints = len(square.variables)
    results.problem.number_of_objectives = 0
    solver = results.solver
    solver.name, solver.residual = NAME, search.best.residual
    solver.iterations, solver.pivots = budget.iterations, budget.pivots
    solver.status, solver.termination_condition, solver.message = _verdict(square, search, settings)
    solver.time = time.perf_counter() - started
    log(f"{solver.message} ({budget.iterations} iterations, {budget.pivots} pivots, {solver.time:.2f} s)")

    if not search.solved:
        logger.warning("%s: %s", NAME, solver.message)
        return results
    pairs = zip(square.variables, search.best.x.tolist(), strict=True)
    found = [(variable, number + 0.0) for variable, number in pairs if variable.parent_block() is not None]
    if load:
        _load(model, results, found)
    else:
        _attach(results, found)
    return results


def _verdict(square: Square, search: Search, settings: Settings) -> tuple[Any, Any, str]:
    best = search.best
    if search.solved:
        return SolverStatus.ok, TerminationCondition.optimal, f"solved to a natural residual of {best.residual:.1e}"
    worst = np.argsort(-best.residuals)[: np.count_nonzero(best.residuals > settings.convergence_tolerance)]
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
    solution, symbols = results.solution.add(), SymbolMap()
    solution.status = SolutionStatus.optimal
    for variable, number in found:
        name = variable.name
        symbols.addSymbol(variable, name)
        solution.variable[name] = {"Value": number}
    results._smap = symbols
