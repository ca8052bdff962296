"""A start for a huge model, from solving a few periods at a time with the others held.

Pivots are cheap in a window, and the folds of the path are passed there. What is left joins the windows together.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Problem

_PERIODS, _STEPS = 8, 6
_LINKS_TO_A_PRICE = 3


def solved_by_windows(model: MarketModel, problem: Problem, x: Floats, deadline: Deadline, proximal: float) -> Floats:
    """Two sweeps over the day. The second one's windows straddle the edges of the first's."""
    period = _periods(model)
    for offset in (0, _PERIODS // 2):
        window = np.where(period > 0, (period - 1 + offset) // _PERIODS, -1)
        for inside in (window == number for number in range(window.max() + 1)):
            part = replace(problem, lower=np.where(inside, problem.lower, x), upper=np.where(inside, problem.upper, x))
            x = solve_by_pivoting(part, x, deadline, steps=_STEPS, first_proximal=proximal).x
    return x


def _periods(model: MarketModel) -> Ints:
    """Each variable's period from 1, by the nearest prices in its condition. Blocks have 0, and stay where they are."""
    period = np.zeros(len(model.system.role), dtype=np.intp)
    prices, first = np.unique(model.price, return_index=True)
    period[prices] = first % model.price.shape[1] + 1
    links = abs(model.system.matrix).sign()
    for _ in range(_LINKS_TO_A_PRICE):
        total, count = links @ period, links @ (period > 0)
        reached = (period == 0) & (count > 0)
        reached[model.block] = False
        period[reached] = np.round(total[reached] / count[reached])
    return period
