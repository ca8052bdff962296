"""How prices would answer a change in supply, if every curve were smooth. It guides searches, and proves nothing."""

import numpy as np
from scipy import sparse

from mcp_clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.solver.factors import factorise
from mcp_clearing.solver.problem import Floats

_PRICE_BAND = 10.0
"""A curve's slope is taken over this many EUR/MWh on each side of the price."""
_PROXIMAL, _LEAST_SLOPE = 1e-6, 1e-3


def gain_from_withdrawal(point: Equilibrium, output: Floats) -> Floats:
    """By variable, what the steps with this `output` would earn more per hour if that variable were taken away.

    The limits that bind stay binding. Raises Singular.
    """
    model, steps, system = point.model, point.model.book.steps, point.model.system
    cell = model.price[steps.zone, steps.period]
    lower, upper = model.bounds(point.restrictions)
    near = np.abs(steps.price - point.x[cell]) < _PRICE_BAND
    slope = np.bincount(cell, upper[model.step] * near, len(point.x)) / (2 * _PRICE_BAND)
    slope[model.price] += _LEAST_SLOPE

    answers = (lower + NEGLIGIBLE_MW < point.x) & (point.x < upper - NEGLIGIBLE_MW)
    answers[np.concatenate([model.step, model.block, model.flexible])] = False
    free = np.flatnonzero(answers)
    smooth = system.problem((lower, upper)).slopes(point.x, free, free) + sparse.diags_array(slope[free] + _PROXIMAL)
    effect = np.zeros(len(point.x))
    effect[free] = factorise(smooth.T)(np.bincount(cell, steps.sign * output, len(point.x))[free].astype(float))
    balances = np.unique(model.price)
    return np.asarray(effect[balances] @ system.matrix[balances] * point.x)
