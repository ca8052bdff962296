"""The first approach (section III.A, Fig. 1): a MILP master chooses blocks, and a sub-problem prices them.

The loop ends. A pass with faults closes a variable, patches a limit or raises a threshold. A pass without
them has a valid result, and only a few of those are spent on making the master agree with it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.starts import solve_welfare
from mcp_clearing.clearing.exact.incumbent import BestSoFar
from mcp_clearing.clearing.iteration import check, remedy, solve
from mcp_clearing.clearing.selection import Selection, select_quickly
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.problem import Floats, Ints
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_PASSES_TO_AGREE = 4
_SAME_VOLUME = 1e-3


def master_and_subproblem(run: Session) -> Equilibrium:
    restrictions = Restrictions()
    held = dict[int, float]()
    point = None
    selection = None
    valid = list[Equilibrium]()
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
    run: Session,
    restrictions: Restrictions,
    held: dict[int, float],
    point: Equilibrium | None,
    previous: Selection | None,
) -> tuple[Selection, Floats]:
    near = point or run.relaxation
    deadline = run.solver.deadline
    # The sub-problem's word on MIC orders reaches the master through the held quantities alone.
    asked = replace(restrictions, inactive=frozenset(), unselected=frozenset())
    key = "master", asked, tuple(held.items())
    return run.once(point, key, lambda: select_quickly(near.model, asked, held, deadline, previous, basis=near.vertex))


def _start(
    run: Session, asked: Restrictions, held: dict[int, float], point: Equilibrium | None, selection: Selection
) -> Equilibrium:
    """The last point, moved to the master's solution. Only the MIC ratios stay, since the master has no (15)."""

    def moved() -> Equilibrium:
        last = (point or run.relaxation).within(selection.model)
        model = last.model
        system = last.model.system
        x = last.x.copy()
        assert selection.x is not None
        # A MILP has no prices. As in GAMS, they come from the LP that is left when its binaries are fixed.
        lower, upper = model.bounds(selection.imposed_on(replace(asked, inactive=frozenset(), fractional=frozenset())))
        lower[list(held)] = upper[list(held)] = selection.x[list(held)]
        if not system.curvature.any():
            with suppress(Infeasible, Unsolved):
                vertex = solve_welfare(model, system.welfare_program((lower, upper)), last, run.solver.deadline)
                x[system.multipliers] = vertex.duals
                last = replace(last, vertex=vertex)
        x[system.quantities] = selection.x[system.quantities]
        kept = np.append(model.income.variables, model.income.rows)
        x[kept] = last.x[kept]
        return replace(last, x=system.with_derived_prices(x))

    return run.once(point, ("start", asked, tuple(held.items())), moved)


def _mismatches(point: Equilibrium, scheduled: Floats) -> tuple[int, int, Ints]:
    """How many PUN steps and MIC orders have other volumes than in the master, and their variables."""
    model = point.model
    steps = point.model.book.steps
    differs = np.abs(point.x[model.step] - scheduled[model.step]) > _SAME_VOLUME
    with_income = np.append(model.book.complex.has_income, False)[steps.order]
    orders = np.unique(steps.order[differs & with_income])
    pun = differs & steps.pun
    return int(pun.sum()), len(orders), model.step[pun | np.isin(steps.order, orders)]


# The first approach for callers who may not wait for its end. Its master can take far longer than a single model.


def first_approach(run: Session) -> Equilibrium:
    """If it is stopped, the single model's result stands in. Under a time limit that has to be found first."""
    best = BestSoFar(run.unlogged())
    limit = run.limit
    limit.expect_interrupt()
    with limit.ending_early(run.solver.deadline, lambda: best.point is not None):
        try:
            if limit.seconds is not None and run.stands_in:
                best.consider(lambda: single_model(best.run))
            own = master_and_subproblem(run)
        except KeyboardInterrupt:
            if limit.on_search is not None and best.point is None:
                best.consider(lambda: single_model(best.run))
            raise
        if run.solver.deadline.seconds_left > 0 or run.settled(own).welfare >= best.welfare:
            return own
    assert best.point is not None
    single = 2 if len(run.model.limits.patch) else 3
    run.route = f"Approach 1 was stopped before it had a better result, so approach {single} served."
    BestSoFar(run, best.point).report()
    return best.point
