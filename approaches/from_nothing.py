"""The last resort: reject every order that can be rejected, and let them in again, one or a few at a time."""

from itertools import chain, combinations, islice

import numpy as np

from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_MOST_SELECTIONS = 64


def from_nothing(run: ClearingRun) -> Equilibrium:
    """The first selection, in order of size, that leads to a valid result."""
    choices = run.model.choices
    orders = np.unique(choices.order).tolist()
    selections = chain.from_iterable(combinations(orders, size) for size in range(len(orders) + 1))
    for selection in islice(selections, _MOST_SELECTIONS):
        try:
            point = single_model(run, Restrictions().closing(choices.variable[~np.isin(choices.order, selection)]))
            run.settled(point)
            return point
        except (Infeasible, Unsolved):
            continue
    raise Unsolved("no selection that was tried has a valid result")
