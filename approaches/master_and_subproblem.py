"""The first approach (section III.A, Fig. 1): a MILP master chooses blocks, and a sub-problem prices them.

The loop ends. A pass with faults closes a variable, patches a limit or raises a threshold. A pass without
them has a valid result, and only a few of those are spent on making the master agree with it.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.iteration import check, remedy, solve
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.master.selection import Selection, select_quickly
from mcp_clearing.solver.problem import Floats, Ints, OutOfTime

_PASSES_TO_AGREE = 4
_SAME_VOLUME = 1e-3


def master_and_subproblem(run: ClearingRun) -> Equilibrium:
    restrictions, held = Restrictions(), dict[int, float]()
    point, selection, valid = None, None, list[Equilibrium]()
    while True:
        try:
            selection, scheduled = _master(run, restrictions, held, point, selection)
            point = solve(run, replace(restrictions, unselected=selection.unselected), point)
        except OutOfTime:
            if not valid:
                raise
            return valid[-1]

        faults = check(run, point)
        pun_steps, mic_orders, differing = _mismatches(point, scheduled)
        run.log(point, faults, pun_steps, mic_orders)
        if not faults:
            run.settled(point)
            valid.append(point)
            if not len(differing) or len(valid) == _PASSES_TO_AGREE:
                return point
        restrictions = remedy(run, point, faults)
        held = {variable: float(point.x[variable]) for variable in sorted({*held, *differing.tolist()})}


def _master(
    run: ClearingRun,
    restrictions: Restrictions,
    held: dict[int, float],
    point: Equilibrium | None,
    previous: Selection | None,
) -> tuple[Selection, Floats]:
    model = (point or run.relaxation).model
    # The sub-problem's word on MIC orders reaches the master through the held quantities alone.
    asked = replace(restrictions, inactive=frozenset(), unselected=frozenset())
    key = "master", asked, tuple(held.items())
    return run.once(point, key, lambda: select_quickly(model, asked, held, run.solver.deadline, previous))


def _mismatches(point: Equilibrium, scheduled: Floats) -> tuple[int, int, Ints]:
    """How many PUN steps and MIC orders have other volumes than in the master, and their variables."""
    model, steps = point.model, point.model.book.steps
    differs = np.abs(point.x[model.step] - scheduled[model.step]) > _SAME_VOLUME
    with_income = np.append(model.book.complex.has_income, False)[steps.order]
    orders = np.unique(steps.order[differs & with_income])
    pun = differs & steps.pun
    return int(pun.sum()), len(orders), model.step[pun | np.isin(steps.order, orders)]
