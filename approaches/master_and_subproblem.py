"""The first approach (section III.A, Fig. 1): a MILP master chooses blocks, and a sub-problem prices them.

The loop ends. A pass with faults fixes a variable off, patches a limit or raises a threshold. A pass without
them has a valid result, and only a few of those are spent on making the master agree with it.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.starts import solve_welfare
from mcp_clearing.clearing.exact.incumbent import Incumbent
from mcp_clearing.clearing.iteration import check, remedy, solve
from mcp_clearing.clearing.selection import Selection, select_quickly
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.indices import Variables
from mcp_clearing.solver.problem import Floats
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_PASSES_TO_AGREE = 4
_SAME_VOLUME_MW = 1e-3

Held = dict[int, float]
"""The volumes of PUN bids and MIC orders that the master must take from the sub-problem, by variable."""


def master_and_subproblem(session: Session) -> Equilibrium:
    fixings = session.model.no_fixings
    held: Held = {}
    point = None
    selection = None
    valid: list[Equilibrium] = []
    with session.limit.ending_early(session.deadline, lambda: bool(valid)):
        while True:
            selection, scheduled = _master(session, fixings, held, point, selection)
            allowed = selection.allowed_in(fixings)
            if point is None or point.fixings != allowed:
                point = solve(session, allowed, _start(session, allowed, held, point, selection))
            faults = check(session, point)
            pun_bids, mic_orders, differing = _mismatches(point, scheduled)
            session.log(point, faults, pun_bids, mic_orders)
            if not faults:
                session.with_ties_broken(point)
                valid.append(point)
                if not len(differing) or len(valid) == _PASSES_TO_AGREE:
                    return point
            fixings = remedy(session, point, faults)
            held = {variable: float(point.x[variable]) for variable in sorted({*held, *differing.tolist()})}
    return valid[-1]


def _master(
    session: Session, fixings: Fixings, held: Held, point: Equilibrium | None, previous: Selection | None
) -> tuple[Selection, Floats]:
    near = point or session.relaxation
    # The sub-problem's word on MIC orders reaches the master through the held volumes alone.
    fixings = fixings.with_all_paid().with_all_selected()
    master = partial(select_quickly, basis=near.vertex, keeps_time=session.options.keeps_time)
    key = ("master", fixings, tuple(held.items()))
    return session.once(point, key, lambda: master(near.model, fixings, held, session.deadline, previous))


def _start(
    session: Session, fixings: Fixings, held: Held, point: Equilibrium | None, selection: Selection
) -> Equilibrium:
    """The last point, moved to the master's solution. Only the MIC ratios stay, since the master has no (15)."""

    def moved() -> Equilibrium:
        assert selection.x is not None
        last = (point or session.relaxation).within(selection.model)
        model = last.model
        system = model.system
        x = last.x.copy()
        x[system.quantities] = selection.x[system.quantities]

        # A MILP has no prices. As in GAMS, they come from the LP that is left when its binaries are fixed.
        lower, upper = model.bounds(selection.imposed_on(fixings.with_all_paid().with_none_partial()))
        lower[list(held)] = upper[list(held)] = selection.x[list(held)]
        vertex = last.vertex
        if not system.curvature.any():
            with suppress(Infeasible, Unsolved):
                vertex = solve_welfare(model, system.welfare_program((lower, upper)), last, session.deadline)
                x[system.multipliers] = vertex.duals

        kept = np.append(model.switches.income_ratios, model.income.rows)
        x[kept] = last.x[kept]
        return replace(last, x=system.with_derived_prices(x), vertex=vertex)

    return session.once(point, ("start", fixings, tuple(held.items())), moved)


def _mismatches(point: Equilibrium, scheduled: Floats) -> tuple[int, int, Variables]:
    """How many PUN bids and MIC orders have other volumes than in the master, and their variables."""
    orders = point.model.orders
    bids = point.model.pun.bids.variable
    # Either side may have lazy limits that the other lacks, so only the volumes line up.
    volumes = point.model.volumes
    differs = np.zeros(len(point.x), dtype=bool)
    differs[volumes] = np.abs(point.x[volumes] - scheduled[volumes]) > _SAME_VOLUME_MW
    mic_differs = orders.has_income & (orders.total(differs[orders.column]) > 0)
    differing = np.append(bids[differs[bids]], orders.column[mic_differs[orders.owner]])
    return int(differs[bids].sum()), int(mic_differs.sum()), differing


def with_a_stand_in(session: Session) -> Equilibrium:
    """The first approach for callers who may not wait for its end, since its master can take long.

    If it is stopped, the single model's result stands in. Under a time limit that has to be found first.
    """
    stand_in = Incumbent(session.unlogged())
    limit = session.limit
    limit.expect_interrupt()
    with limit.ending_early(session.deadline, lambda: stand_in.point is not None):
        try:
            if limit.seconds is not None:
                stand_in.consider(lambda: single_model(stand_in.session))
            own = master_and_subproblem(session)
        except KeyboardInterrupt:
            if limit.on_search is not None and stand_in.point is None:
                stand_in.consider(lambda: single_model(stand_in.session))
            raise
        if session.deadline.seconds_left > 0 or session.with_ties_broken(own).welfare >= stand_in.welfare:
            return own
    assert stand_in.point is not None
    single = 2 if len(session.model.limits.patch) else 3
    session.fallback = f"Approach 1 was stopped before it had a better result, so approach {single} served."
    Incumbent(session, stand_in.point).report()
    return stand_in.point
