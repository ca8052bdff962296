"""One iteration of the paper's flow chart: solve, check, remedy.

Restrictions travel one way. `solve` takes them, and its equilibrium carries them on with what solving itself has to
settle: the active MIC orders, and the direction of lossy lines. `check` changes nothing. `remedy` adds to them.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.endogenous import endogenous_equilibrium
from mcp_clearing.clearing.income import equilibrium_with_income
from mcp_clearing.clearing.intuitive import non_intuitive, patch
from mcp_clearing.clearing.paradoxes import Faults, losses, paradoxical, removing
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.ties.twins import by_merit
from mcp_clearing.ties.volumes import least_counterflow


def solve(run: ClearingRun, restrictions: Restrictions, near: Equilibrium | None) -> Equilibrium:
    """Solve the complementarity model. The choice of MIC orders carries over from `near`."""
    if near is not None and near.exact and near.restrictions == restrictions:
        return near

    def compute() -> Equilibrium:
        start, solver = run.relaxation if near is None else replace(near, rounds=()), run.solver.for_a_series()
        if run.options.mic == "endogenous" and len(run.model.income.orders):
            point = endogenous_equilibrium(solver, restrictions, start)
        else:
            point = equilibrium_with_income(solver, restrictions, start, run.options.mic == "partial")
        return by_merit(least_counterflow(point, run.solver.deadline))

    return run.once(near, restrictions, compute)


def check(run: ClearingRun, point: Equilibrium) -> Faults:
    counterflows, paradoxes = non_intuitive(point), paradoxical(point)
    at_loss = np.zeros(0, dtype=np.intp)
    # The conditions rule out a loss, unless a price has to be cut back to its limit.
    if not (counterflows.any() or paradoxes) and point.passes_a_limit:
        at_loss = np.flatnonzero(losses(run.settled(point)))
    return Faults(counterflows, paradoxes, at_loss)


def remedy(run: ClearingRun, point: Equilibrium, faults: Faults) -> Restrictions:
    """The restrictions for the next iteration. Each remedy closes or patches something, or raises a threshold."""
    model = point.model
    closing, verdicts = run.rule.judge(model, faults.paradoxes)
    for paradox, (threshold, action) in zip(faults.paradoxes, verdicts, strict=True):
        run.note(point, paradox.choice, threshold, action)
    for choice in np.flatnonzero(np.isin(model.choices.variable, faults.at_loss)):
        run.note(point, int(choice), np.nan, "removed")
    restrictions = removing(model, point.restrictions, np.append(closing, faults.at_loss))
    return patch(restrictions, point, faults.counterflows)
