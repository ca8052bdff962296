"""A master MILP proposes the best selection not yet excluded, a trial judges it, and a cut excludes it.

There are finitely many selections, so the loop ends. The primal-dual master carries the prices itself, so its first
proposal usually passes.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.cuts import Cut, cut_off, cutting_back_never_pays, master_with_cuts, restrictions_of
from mcp_clearing.clearing.exact.incumbent import BestSoFar
from mcp_clearing.clearing.exact.primal_dual import has_plain_dual
from mcp_clearing.clearing.exact.relaxation import Switches
from mcp_clearing.clearing.exact.subproblem import try_selection
from mcp_clearing.clearing.selection import select
from mcp_clearing.clearing.session import Session, proof_tolerance
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.programs.linear import Infeasible
from mcp_clearing.solver.programs.mixed import Search

Repair = Callable[[Session, Restrictions, Equilibrium], Equilibrium]
"""A heuristic that leads from a rejected selection to a valid result."""

_ONE_SHOT_VARIABLES = 1500


def prove_by_cuts(best: BestSoFar, repair: Repair) -> None:
    model = best.run.model
    method = best.run.options.exact_method
    # The one-shot dual lets orders be cut back, and has no prices for the nodal limits not yet watched.
    trusted = cutting_back_never_pays(model) and not len(model.region.label)
    small = len(model.system.role) <= _ONE_SHOT_VARIABLES
    if has_plain_dual(model) and (method == "primal-dual" or (method == "auto" and small and trusted)):
        _cut_until_supported(best, repair, one_shot=True, trusted=trusted)
    _cut_until_supported(best, repair, one_shot=False, trusted=True)


def bound_by_master(best: BestSoFar) -> None:
    """Solve the master once, for its bound alone. That is nearly all that it can give in a large book of blocks."""
    assert best.point is not None
    relaxation = best.run.relaxation
    switches = Switches(best.run.relaxation.model)
    known = replace(switches.selection(switches.on_in(best.point), np.inf), relaxed=relaxation.vertex)
    # A search within a narrow margin of the relaxation proves no more than that margin, however long it takes.
    search = replace(aim(best), first_margin=np.inf)
    best.lower_bound_to(
        select(relaxation.model, master_with_cuts, search, best.run.solver.deadline, known).welfare_bound
    )
    best.report()


def aim(best: BestSoFar) -> Search:
    """What a master must find to beat the best result, and how closely to prove it."""
    hours = best.run.model.book.case.hours
    welfare = best.run.proven_bound if best.point is None else best.welfare
    return Search(0.4 * proof_tolerance(welfare) / hours, -best.welfare / hours)


def _cut_until_supported(best: BestSoFar, repair: Repair, one_shot: bool, trusted: bool) -> None:
    """A master that is not `trusted` may miss valid results, so it finds one but proves nothing."""
    run = best.run
    deadline = best.run.solver.deadline
    cuts: list[Cut] = []
    master = partial(master_with_cuts, cuts=cuts, one_shot=one_shot)
    # The one-shot relaxation says little about the optimum, so a narrow first search would be wasted.
    margin = np.inf if one_shot else Search.first_margin
    near = run.relaxation
    selection = None
    basis = None if one_shot else near.vertex
    in_doubt = -np.inf if trusted else np.inf
    while not best.is_proven:
        try:
            selection = select(near.model, master, replace(aim(best), first_margin=margin), deadline, selection, basis)
        except Infeasible:
            best.lower_bound_to(np.inf if best.point is None else in_doubt)
            return
        best.lower_bound_to(max(selection.welfare_bound, in_doubt))
        deadline.check()
        if selection.x is None:
            return

        near = run.solver.solve(restrictions_of(selection), near.within(selection.model))
        verdict = try_selection(run, selection, near, best.welfare)
        in_doubt = max(in_doubt, verdict.in_doubt)
        if verdict.best is not None:
            best.offer(verdict.best)
            if not trusted:
                return
        # Repairing a rejected selection pays mostly at first, so it is done ever more rarely.
        elif len(cuts).bit_count() <= 1:
            best.consider(partial(repair, run.unlogged(), near.restrictions, replace(near, exact=False)))
        best.report()
        cuts.append(cut_off(near, run.proven_bound))
