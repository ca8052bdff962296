"""One iteration of the paper's flow chart: solve, check, remedy.

Restrictions travel one way. `solve` takes them, and its equilibrium carries them on with what solving itself has to
settle: the active MIC orders, and the direction of lossy lines. `check` changes nothing. `remedy` adds to them.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.endogenous import endogenous_equilibrium
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.income import equilibrium_with_income
from mcp_clearing.clearing.paradoxes import Faults, losses, paradoxical, removing
from mcp_clearing.clearing.pricing.tie_breaking import by_merit, least_counterflow, price_drop
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Mask

# The intuitiveness check of section III.A, and its remedy.


def non_intuitive(point: Equilibrium) -> Mask:
    """(34): the exchanges, by direction and period, that go from a dearer zone to a cheaper one.

    Congestion is the only cause that can be remedied; a binding ramp on a net position is not.
    """
    exchanges = point.model.exchanges.variable
    sent = point.x[exchanges]
    counter = (sent - np.roll(sent, len(sent) // 2, axis=0) > ZERO) & (price_drop(point) > 0)
    congested = np.isin(np.arange(exchanges.shape[1]), point.model.limits.period[_rewarding_limits(point)])
    return np.asarray(counter & congested)


def patch(restrictions: Restrictions, point: Equilibrium, counterflows: Mask) -> Restrictions:
    """Put (35)-(36) on the congested branches of each period that has a non-intuitive exchange.

    A negative capacity cannot be patched. Where only such branches are left, the exchanges are closed instead.
    """
    limits = point.model.limits
    patchable = _rewarding_limits(point) & (limits.capacity >= 0) & counterflows[:, limits.period].any(axis=0)
    unhelped = ~np.isin(np.arange(counterflows.shape[1]), limits.period[patchable])
    closing = point.model.exchanges.variable[counterflows & unhelped]
    return restrictions.patching(np.flatnonzero(patchable)).closing(closing)


def _rewarding_limits(point: Equilibrium) -> Mask:
    """The binding branch limits that pay for relief."""
    limits = point.model.limits
    return np.asarray((point.x[limits.ordinary] > ZERO / 100) & (not point.model.endogenous))


def solve(run: Session, restrictions: Restrictions, near: Equilibrium | None) -> Equilibrium:
    """Solve the complementarity model. The choice of MIC orders carries over from `near`."""
    if near is not None and near.exact and near.restrictions == restrictions:
        return near

    def compute() -> Equilibrium:
        start = run.relaxation if near is None else replace(near, rounds=())
        solver = run.solver.for_a_series()
        if run.options.mic == "endogenous" and len(run.model.income.orders):
            point = endogenous_equilibrium(solver, restrictions, start)
        else:
            point = equilibrium_with_income(solver, restrictions, start, run.options.mic == "partial")
        return by_merit(least_counterflow(point, run.solver.deadline))

    return run.once(near, restrictions, compute)


def check(run: Session, point: Equilibrium) -> Faults:
    counterflows = non_intuitive(point)
    paradoxes = paradoxical(point)
    at_loss = np.zeros(0, dtype=np.intp)
    # The conditions rule out a loss, unless a price has to be cut back to its limit.
    if not (counterflows.any() or paradoxes) and point.passes_a_limit:
        at_loss = np.flatnonzero(losses(run.settled(point)))
    return Faults(counterflows, paradoxes, at_loss)


def remedy(run: Session, point: Equilibrium, faults: Faults) -> Restrictions:
    """The restrictions for the next iteration. Each remedy closes or patches something, or raises a threshold."""
    model = point.model
    closing, verdicts = run.rule.judge(model, faults.paradoxes)
    for paradox, (threshold, action) in zip(faults.paradoxes, verdicts, strict=True):
        run.note(point, paradox.choice, threshold, action)
    for choice in np.flatnonzero(np.isin(model.choices.variable, faults.at_loss)):
        run.note(point, int(choice), np.nan, "removed")
    restrictions = removing(model, point.restrictions, np.append(closing, faults.at_loss))
    return patch(restrictions, point, faults.counterflows)
