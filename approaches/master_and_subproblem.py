"""The first approach (section III.A, Fig. 1): a MILP master chooses blocks, and a sub-problem prices them.

The loop ends. A pass with faults closes a variable, patches a limit or raises a threshold. A pass without
them has a valid result, and only a few of those are spent on making the master agree with it.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.run import Run
from mcp_clearing.conditions.model import Decisions
from mcp_clearing.equilibrium.point import Point
from mcp_clearing.master.selection import Selection, select_quickly
from mcp_clearing.solver.problem import Floats, Ints, OutOfTime

_PASSES_TO_AGREE = 4
_SAME_VOLUME = 1e-3


def master_and_subproblem(run: Run) -> Point:
    decisions, held = Decisions(), dict[int, float]()
    point, selection, valid = None, None, list[Point]()
    while True:
        try:
            selection, scheduled = _master(run, decisions, held, point, selection)
            point = run.equilibrium(replace(decisions, unselected=selection.unselected), point)
        except OutOfTime:
            if not valid:
                raise
            return valid[-1]

        faults = run.check(point)
        pun_steps, mic_orders, differing = _mismatches(point, scheduled)
        run.log(point, faults, pun_steps, mic_orders)
        if not faults:
            run.settled(point)
            valid.append(point)
            if not len(differing) or len(valid) == _PASSES_TO_AGREE:
                return point
        decisions = run.remedy(point, faults)
        held = {variable: float(point.x[variable]) for variable in sorted({*held, *differing.tolist()})}


def _master(
    run: Run, decisions: Decisions, held: dict[int, float], point: Point | None, previous: Selection | None
) -> tuple[Selection, Floats]:
    model = (point or run.relaxation).model
    # The sub-problem's word on MIC orders reaches the master through the held quantities alone.
    asked = replace(decisions, inactive=frozenset(), unselected=frozenset())
    key = "master", asked, tuple(held.items())
    return run.once(point, key, lambda: select_quickly(model, asked, held, run.equilibria.deadline, previous))


def _mismatches(point: Point, scheduled: Floats) -> tuple[int, int, Ints]:
    """How many PUN steps and MIC orders have other volumes than in the master, and their variables."""
    model, steps = point.model, point.model.book.steps
    differs = np.abs(point.x[model.step] - scheduled[model.step]) > _SAME_VOLUME
    with_income = np.append(model.book.complex.has_income, False)[steps.order]
    orders = np.unique(steps.order[differs & with_income])
    pun = differs & steps.pun
    return int(pun.sum()), len(orders), model.step[pun | np.isin(steps.order, orders)]
