"""The first approach (section III.A, Fig. 1): a MILP master chooses blocks, and a sub-problem prices them.

The loop ends. A pass with faults closes a variable, patches a limit or raises a threshold. A pass without
them has a valid result, and only a few of those are spent on making the master agree with it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.iteration import check, remedy, solve
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.equilibrium.starts import solve_welfare
from mcp_clearing.master.selection import Selection, select_quickly
from mcp_clearing.solver.problem import Floats, Ints
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_PASSES_TO_AGREE = 4
_SAME_VOLUME = 1e-3


def master_and_subproblem(run: ClearingRun) -> Equilibrium:
    restrictions, held = Restrictions(), dict[int, float]()
    point, selection, valid = None, None, list[Equilibrium]()
    with run.limit.ending_early(run.solver.deadline, lambda: bool(valid)):
        while True:
            selection, scheduled = _master(run, restrictions, held, point, selection)
            asked = replace(restrictions, unselected=selection.unselected)
            if point is None or point.restrictions != asked:
                point = solve(run, asked, _start(run, asked, held, point, selection))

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
    return valid[-1]


def _master(
    run: ClearingRun,
    restrictions: Restrictions,
    held: dict[int, float],
    point: Equilibrium | None,
    previous: Selection | None,
) -> tuple[Selection, Floats]:
    near, deadline = point or run.relaxation, run.solver.deadline
    # The sub-problem's word on MIC orders reaches the master through the held quantities alone.
    asked = replace(restrictions, inactive=frozenset(), unselected=frozenset())
    key = "master", asked, tuple(held.items())
    return run.once(point, key, lambda: select_quickly(near.model, asked, held, deadline, previous, basis=near.vertex))


def _start(
    run: ClearingRun, asked: Restrictions, held: dict[int, float], point: Equilibrium | None, selection: Selection
) -> Equilibrium:
    """The last point, moved to the master's solution. Only the MIC ratios stay, since the master has no (15)."""

    def moved() -> Equilibrium:
        last = (point or run.relaxation).within(selection.model)
        model, system, x = last.model, last.model.system, last.x.copy()
        assert selection.x is not None
        # A MILP has no prices. As in GAMS, they come from the LP that is left when its binaries are fixed.
        lower, upper = model.bounds(selection.imposed_on(replace(asked, inactive=frozenset(), fractional=frozenset())))
        lower[list(held)] = upper[list(held)] = selection.x[list(held)]
        if not system.curvature.any():
            with suppress(Infeasible, Unsolved):
                vertex = solve_welfare(model, system.welfare_program((lower, upper)), last, run.solver.deadline)
                x[system.multipliers], last = vertex.duals, replace(last, vertex=vertex)
        x[system.quantities] = selection.x[system.quantities]
        kept = np.append(model.income.variables, model.income.rows)
        x[kept] = last.x[kept]
        return replace(last, x=system.with_derived_prices(x))

    return run.once(point, ("start", asked, tuple(held.items())), moved)


def _mismatches(point: Equilibrium, scheduled: Floats) -> tuple[int, int, Ints]:
    """How many PUN steps and MIC orders have other volumes than in the master, and their variables."""
    model, steps = point.model, point.model.book.steps
    differs = np.abs(point.x[model.step] - scheduled[model.step]) > _SAME_VOLUME
    with_income = np.append(model.book.complex.has_income, False)[steps.order]
    orders = np.unique(steps.order[differs & with_income])
    pun = differs & steps.pun
    return int(pun.sum()), len(orders), model.step[pun | np.isin(steps.order, orders)]
