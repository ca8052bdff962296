"""An approach's complementarity model, for reading, changing and solving in Pyomo."""

from dataclasses import replace
from typing import Any

import numpy as np

from mcp_clearing.approaches import run_approach
from mcp_clearing.clearing.income import starting_point
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.run import Run
from mcp_clearing.conditions.model import Decisions, Model, as_indices
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.entry.clear import Session
from mcp_clearing.equilibrium.point import Point
from mcp_clearing.errors import InputError
from mcp_clearing.loading import CaseSource, as_case
from mcp_clearing.master.selection import select_quickly
from mcp_clearing.mpec.components import (
    flexible_rows,
    implied_limits,
    model_size,
    with_base_limits,
    with_income_conditions,
)
from mcp_clearing.mpec.translation import translate
from mcp_clearing.solver.problem import TOLERANCE

__all__ = ["model_size", "to_pyomo"]


def to_pyomo(case: CaseSource, approach: int | str = 3, *, final: bool = False) -> Any:
    """The square pyomo.mpec model of approach 1 (its sub-problem), 2 or 3. docs/pyomo.md describes it.

    It is the first iteration's model, with its variables at a start for solving. With `final` it is the last
    iteration's, at the solution that `clear` gives.
    """
    if str(approach) not in ("1", "2", "3"):
        raise InputError(f"only approaches 1, 2 and 3 have a complementarity model, not {approach!r}")
    session = Session(as_case(case), Options(str(approach)), merge=False)
    run = session.start()
    with session.failures_explained(run):
        point = run_approach(run) if final else _first_start(run)
        decisions = point.decisions
        if final:
            point = run.settled(point)
    point = point.within(with_base_limits(point.model))
    model, decisions = _with_master_in_rows(point.model, with_income_conditions(point.model, decisions))
    bounds = model.bounds(decisions)
    return translate(model, _holding_the_unmet(point, bounds) if final else bounds, point.x).pyomo


def _first_start(run: Run) -> Point:
    near, decisions = run.relaxation, Decisions()
    if run.options.approach == "1":
        selection, _ = select_quickly(near.model, decisions, {}, run.equilibria.deadline, None)
        decisions = Decisions(unselected=selection.unselected)
    point = starting_point(run.equilibria, decisions, near)
    # Further estimates bring the PUN and the relieving flows nearer, which halves the solver's pivots.
    point = run.equilibria.estimate(point.model, point.decisions, point, rounds=2)
    return starting_point(run.equilibria, point.decisions, point)


def _with_master_in_rows(model: Model, decisions: Decisions) -> tuple[Model, Decisions]:
    """(12): the master's rejection of a flexible order is a zero on the right of its row."""
    rejected = np.isin(model.flexible, as_indices(decisions.unselected))
    constant = model.system.constant.copy()
    constant[flexible_rows(model)[rejected]] = 0.0
    unselected = decisions.unselected - set(model.flexible.tolist())
    model = replace(model, system=replace(model.system, constant=constant))
    return model, replace(decisions, unselected=unselected)


def _holding_the_unmet(point: Point, bounds: Bounds) -> Bounds:
    """Hold at its result each order whose own condition would move it.

    Settling ties can leave a rejected order in the money, and a scheduled stop can meet (15) by itself.
    """
    unmet = point.model.system.problem(bounds).residuals(point.x) > TOLERANCE
    # Steps that (14) holds at zero need nothing more: the row's multiplier takes up their rent.
    tied, rows = implied_limits(point.model, bounds)
    unmet[tied[np.isin(rows, point.model.income.rows) & (point.values[rows] <= TOLERANCE)]] = False
    unmet[point.model.flexible[np.isin(point.model.flexible, as_indices(point.decisions.unselected))]] = False
    lower, upper = point.model.bounds(point.decisions)
    return np.where(unmet, lower, bounds[0]), np.where(unmet, upper, bounds[1])
