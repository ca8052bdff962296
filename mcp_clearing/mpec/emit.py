"""An approach's complementarity model, for reading, changing and solving in Pyomo."""

from dataclasses import replace
from typing import Any

import numpy as np

from mcp_clearing.approaches import run_approach
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.failures import failures_explained
from mcp_clearing.clearing.income import starting_point
from mcp_clearing.clearing.iteration import solve
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.selection import select_quickly
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.errors import InputError
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.mpec.components import (
    flexible_rows,
    implied_limits,
    model_size,
    translate,
    with_base_limits,
    with_income_conditions,
)
from mcp_clearing.solver.problem import TOLERANCE

__all__ = ["model_size", "to_pyomo"]


def to_pyomo(case: CaseSource, approach: int | str = 3, *, final: bool = False, mic: str = "whole") -> Any:
    """The square pyomo.mpec model of approach 1 (its sub-problem), 2 or 3. docs/pyomo.md describes it.

    It is the first iteration's model, with its variables at a start for solving. With `final` it is the last
    iteration's, at the solution that `clear` gives. Every MIC order's ratio is free in it, so `mic` chooses only that
    start and that solution. With "endogenous", it is the very model that `clear` solves, and starts at its solution.
    """
    if str(approach) not in ("1", "2", "3"):
        raise InputError(f"only approaches 1, 2 and 3 have a complementarity model, not {approach!r}")
    run = Session.of(as_case(case), Options(str(approach), mic=mic), merge=False)
    with failures_explained(run):
        point = run_approach(run) if final else _first_start(run)
        restrictions = point.restrictions
        if final:
            point = run.settled(point)
    point = point.within(with_base_limits(point.model))
    model, restrictions = _with_master_in_rows(point.model, with_income_conditions(point.model, restrictions))
    bounds = model.bounds(restrictions)
    return translate(model, _holding_the_unmet(point, bounds) if final else bounds, point.x).pyomo


def _first_start(run: Session) -> Equilibrium:
    near = run.relaxation
    restrictions = Restrictions()
    if run.options.approach == "1":
        selection, _ = select_quickly(near.model, restrictions, {}, run.solver.deadline, None)
        restrictions = Restrictions(unselected=selection.unselected)
    if run.options.mic == "endogenous":
        # (15) has several solutions close together, so only this start leads every solver to the one of `clear`.
        return solve(run, restrictions, None)
    point = starting_point(run.solver, restrictions, near)
    # Further estimates bring the PUN and the relieving flows nearer, which halves the solver's pivots.
    point = run.solver.estimate(point.model, point.restrictions, point, rounds=2)
    return starting_point(run.solver, point.restrictions, point)


def _with_master_in_rows(model: MarketModel, restrictions: Restrictions) -> tuple[MarketModel, Restrictions]:
    """(12): the master's rejection of a flexible order is a zero on the right of its row."""
    rejected = np.isin(model.flexible, as_indices(restrictions.unselected))
    constant = model.system.constant.copy()
    constant[flexible_rows(model)[rejected]] = 0.0
    unselected = restrictions.unselected - set(model.flexible.tolist())
    model = replace(model, system=replace(model.system, constant=constant))
    return model, replace(restrictions, unselected=unselected)


def _holding_the_unmet(point: Equilibrium, bounds: Bounds) -> Bounds:
    """Hold at its result each order whose own condition would move it.

    Settling ties can leave a rejected order in the money, and a scheduled stop can meet (15) by itself.
    """
    unmet = point.model.system.problem(bounds).residuals(point.x) > TOLERANCE
    # Steps that (14) holds at zero need nothing more: the row's multiplier takes up their rent.
    tied, rows = implied_limits(point.model, bounds)
    unmet[tied[np.isin(rows, point.model.income.rows) & (point.values[rows] <= TOLERANCE)]] = False
    unmet[point.model.flexible[np.isin(point.model.flexible, as_indices(point.restrictions.unselected))]] = False
    lower, upper = point.model.bounds(point.restrictions)
    return np.where(unmet, lower, bounds[0]), np.where(unmet, upper, bounds[1])
