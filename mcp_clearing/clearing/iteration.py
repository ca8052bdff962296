"""One iteration of the paper's flow chart: solve, check, remedy.

Fixings travel one way. `solve` takes them, and its equilibrium carries them on with what solving itself has to decide:
the active MIC orders, and the direction of lossy lines. `check` changes nothing. `remedy` adds to them.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.endogenous import endogenous_equilibrium
from mcp_clearing.clearing.equilibrium.no_loss import losses
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.income import equilibrium_with_income
from mcp_clearing.clearing.paradoxes import Faults, ThresholdRule, paradoxical
from mcp_clearing.clearing.pricing.tie_breaking import by_merit, least_non_intuitive, price_drop
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.indices import Variables
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Mask


def solve(session: Session, fixings: Fixings, near: Equilibrium | None) -> Equilibrium:
    """Solve the complementarity model. The choice of MIC orders carries over from `near`."""
    if near is not None and not near.is_estimate and near.fixings == fixings:
        return near

    def compute() -> Equilibrium:
        start = session.relaxation if near is None else replace(near, rounds=())
        solver = session.solver.for_a_series()
        if session.options.mic == "endogenous" and fixings.switches.has_income.any():
            point = endogenous_equilibrium(solver, fixings, start)
        else:
            point = equilibrium_with_income(solver, fixings, start, in_part=session.options.mic == "partial")
        return by_merit(least_non_intuitive(point, session.deadline))

    return session.once(near, fixings, compute)


def check(session: Session, point: Equilibrium) -> Faults:
    faults = Faults(non_intuitive(point), paradoxical(point), at_loss=np.zeros(0, dtype=np.intp))
    # The conditions rule out a loss, unless a price has to be cut back to its limit.
    if not faults and point.passes_a_limit:
        return replace(faults, at_loss=np.flatnonzero(losses(session.with_ties_broken(point))))
    return faults


def remedy(session: Session, point: Equilibrium, faults: Faults) -> Fixings:
    """The fixings for the next iteration. Each remedy fixes something off, patches a limit or raises a threshold."""
    model = point.model
    too_partial, actions = session.rule.judge(model.switches, faults.paradoxes)
    for paradox, (threshold, action) in zip(faults.paradoxes, actions, strict=True):
        session.note(point, paradox.switch, threshold, action)
    for switch in model.switches.of_order[faults.at_loss].tolist():
        if switch >= 0:
            session.note(point, switch, np.nan, "removed")
    return _without_faults(point, faults, too_partial)


def strict_remedy(point: Equilibrium, faults: Faults) -> Fixings:
    """The same for a search, which gives no partial order another chance and keeps no log."""
    too_partial, _ = ThresholdRule(100, 100).judge(point.model.switches, faults.paradoxes)
    return _without_faults(point, faults, too_partial)


def _without_faults(point: Equilibrium, faults: Faults, too_partial: Variables) -> Fixings:
    fixings = point.fixings.removing(np.append(too_partial, point.model.orders.ratio[faults.at_loss]))
    return patch(fixings, point, faults.non_intuitive)


def non_intuitive(point: Equilibrium) -> Mask:
    """(34), section III.A: the exchanges, by direction and period, that go from a dearer zone to a cheaper one.

    Congestion is the only cause that can be remedied; a binding ramp on a net position is not.
    """
    sent = point.x[point.model.exchanges.variable]
    sent_back = np.roll(sent, len(sent) // 2, axis=0)
    against_prices = (sent - sent_back > ZERO) & (price_drop(point) > 0)
    congested = np.isin(np.arange(sent.shape[1]), point.model.limits.period[_rewarding_limits(point)])
    return np.asarray(against_prices & congested)


def patch(fixings: Fixings, point: Equilibrium, exchanges: Mask) -> Fixings:
    """Put (35)-(36) on the congested branches of each period that has one of these non-intuitive exchanges.

    A negative capacity cannot be patched. Where only such branches are left, the exchanges are fixed off instead.
    """
    limits = point.model.limits
    patchable = _rewarding_limits(point) & (limits.capacity >= 0) & exchanges[:, limits.period].any(axis=0)
    unpatched_periods = ~np.isin(np.arange(exchanges.shape[1]), limits.period[patchable])
    stopped = point.model.exchanges.variable[exchanges & unpatched_periods]
    return fixings.patching(np.flatnonzero(patchable)).fixing_off(stopped)


def _rewarding_limits(point: Equilibrium) -> Mask:
    """The binding branch limits that pay for relief. Under (40)-(42) none does."""
    model = point.model
    return np.asarray((point.x[model.limits.ordinary] > ZERO / 100) & (not model.endogenous))
