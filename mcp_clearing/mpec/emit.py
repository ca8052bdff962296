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
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.errors import InputError
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.mpec.components import (
    implied_limits,
    model_size,
    translate,
    with_base_limits,
)
from mcp_clearing.solver.problem import TOLERANCE, Mask

__all__ = ["model_size", "to_pyomo"]


def to_pyomo(case: CaseSource, approach: int | str = 3, *, final: bool = False, mic: str = "whole") -> Any:
    """The square pyomo.mpec model of an approach, with the paper's conditions by name. docs/pyomo.md describes it.

    Args:
        case: A `Case`, the path of a case folder or workbook, or the name of a bundled case.
        approach: 1 (for its sub-problem), 2 or 3.
        final: By default it is the first iteration's model, with its variables at a start for solving. With `final` it
            is the last iteration's, at the solution that `clear` gives.
        mic: As in `clear`. Every MIC order's ratio is free in the model, so this chooses only that start and that
            solution. With "endogenous", it is the very model that `clear` solves, and starts at its solution.

    Returns:
        A `ConcreteModel` with quantities in MW, prices in EUR/MWh, and ratios from 0 to 1.

    Raises:
        InputError: The case or an option is wrong.
        ClearingError: No start was found or, with `final`, no valid result.

    Examples:
        >>> import pandas as pd
        >>> from mcp_clearing import Case, to_pyomo
        >>> steps = pd.DataFrame({"side": ["demand", "supply"], "price": [50, 40], "quantity": [100, 200]})
        >>> model = to_pyomo(Case(steps.assign(zone="A", period=1)), final=True)
        >>> model.MCP["A", 1].value
        40.0
    """
    if str(approach) not in ("1", "2", "3"):
        raise InputError(f"only approaches 1, 2 and 3 have a complementarity model, not {approach!r}")
    session = Session.of(as_case(case), Options(str(approach), mic=mic), merge=False)
    with failures_explained(session):
        point = run_approach(session) if final else _first_start(session)
        fixings = point.fixings
        if final:
            point = session.with_ties_broken(point)
    point = point.within(with_base_limits(point.model))
    model, fixings = _with_master_in_rows(point.model, fixings.with_free_ratios())
    bounds = model.bounds(fixings)
    return translate(model, _holding_the_unmet(point, bounds) if final else bounds, point.x).pyomo


def _first_start(session: Session) -> Equilibrium:
    solver = session.solver
    near = session.relaxation
    fixings = near.model.no_fixings
    if session.options.approach == "1":
        selection, _ = select_quickly(near.model, fixings, {}, session.deadline, None)
        fixings = selection.allowed_in(fixings)
    if session.options.mic == "endogenous":
        # (15) has several solutions close together, so only this start leads every solver to the one of `clear`.
        return solve(session, fixings, None)
    point = starting_point(solver, fixings, near)
    # Further estimates bring the PUN and the relieving flows nearer, which halves the solver's pivots.
    point = solver.estimate(point.model, point.fixings, point, rounds=2)
    return starting_point(solver, point.fixings, point)


def _with_master_in_rows(model: MarketModel, fixings: Fixings) -> tuple[MarketModel, Fixings]:
    """(12): the master's rejection of a flexible order is a zero on the right of its row."""
    in_rows = _unselected_starts(model, fixings)
    constant = model.system.constant.copy()
    constant[model.orders.start_row[model.switches.order[in_rows]]] = 0.0
    model = replace(model, system=replace(model.system, constant=constant))
    return model, replace(fixings, unselected=fixings.unselected & ~in_rows)


def _unselected_starts(model: MarketModel, fixings: Fixings) -> Mask:
    return fixings.unselected & model.orders.is_start[model.switches.order]


def _holding_the_unmet(point: Equilibrium, bounds: Bounds) -> Bounds:
    """Hold at its result each order whose own condition would move it.

    Breaking ties can leave a rejected order in the money, and a scheduled stop can meet (15) by itself.
    """
    unmet = point.model.system.problem(bounds).residuals(point.x) > TOLERANCE
    # Steps that (14) holds at zero need nothing more: the row's multiplier takes up their rent.
    tied, rows = implied_limits(point.model, bounds)
    unmet[tied[np.isin(rows, point.model.income.rows) & (point.values[rows] <= TOLERANCE)]] = False
    unmet[point.model.switches.variable[_unselected_starts(point.model, point.fixings)]] = False
    lower, upper = point.model.bounds(point.fixings)
    return np.where(unmet, lower, bounds[0]), np.where(unmet, upper, bounds[1])
