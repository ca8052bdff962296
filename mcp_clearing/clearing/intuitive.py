"""The intuitiveness check of section III.A, and its remedy."""

import numpy as np

from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Mask
from mcp_clearing.ties.volumes import price_drop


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
