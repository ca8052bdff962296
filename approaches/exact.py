"""The greatest welfare under uniform prices with no order at a loss, with a proven gap.

A master MILP proposes the best selection not yet excluded, a test looks for prices that support it, and a cut
excludes it if there are none. There are finitely many selections, so the loop ends. The primal-dual master
carries the prices itself, so its first proposal usually passes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.iteration import check
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.run import ClearingRun, proof_tolerance
from mcp_clearing.conditions.model import build_model
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.master.selection import select
from mcp_clearing.search.cuts import Cut, cut_off, cutting_back_never_pays, master_with_cuts, restrictions_of
from mcp_clearing.search.primal_dual import has_plain_dual
from mcp_clearing.search.trial import try_selection
from mcp_clearing.solver.problem import OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.solver.programs.mixed import Search

_ONE_SHOT_VARIABLES = 1500
_BOUND_NODES = 2000


def exact(run: ClearingRun) -> Equilibrium:
    search = _Search(run)
    try:
        search.consider(lambda: single_model(run))
        if run.model.is_optimisation:
            search.prove()
        else:
            search.bound_and_improve()
    except (OutOfTime, Infeasible, Unsolved):
        if search.best is None:
            raise
    if search.best is None:
        raise search.failure
    run.log(search.best, check(run, search.best))
    return search.best


@dataclass
class _Search:
    run: ClearingRun
    best: Equilibrium | None = None
    failure: Exception = field(default_factory=Infeasible)

    def consider(self, find: Callable[[], Equilibrium]) -> None:
        """Keep what a heuristic finds if it is the best so far. Its failure ends nothing."""
        try:
            point = find()
            if self.best is None or point.welfare > self.best.welfare:
                self.run.settled(point)
                self.best = point
        except (Infeasible, Unsolved) as error:
            self.failure = error

    def prove(self) -> None:
        run, model = self.run, self.run.model
        method = run.options.exact_method
        # The one-shot dual lets orders be cut back, and has no prices for the nodal limits not yet watched.
        trusted = cutting_back_never_pays(model) and not len(model.region.label)
        small = len(model.system.role) <= _ONE_SHOT_VARIABLES
        if has_plain_dual(model) and (method == "primal-dual" or (method == "auto" and small and trusted)):
            self._cut_until_supported(one_shot=True, trusted=trusted)
        self._cut_until_supported(one_shot=False, trusted=True)

    def bound_and_improve(self) -> None:
        """With PUN or intuitive exchanges prices are no LP duals, so no cut is valid. The MILP still bounds."""
        run = self.run
        if run.model.endogenous and len(run.model.limits.patch):
            run = replace(run, model=build_model(run.model.book.case, run.model.network), memo={})
            self.consider(lambda: single_model(run))
        self.consider(lambda: master_and_subproblem(run))
        search = replace(self._aim(), nodes=_BOUND_NODES)
        selection = select(run.relaxation.model, master_with_cuts, search, run.solver.deadline)
        self._lower_bound_to(selection.welfare_bound)
        if selection.x is not None:
            chosen = replace(restrictions_of(selection), inactive=frozenset())
            self.consider(lambda: single_model(self.run, chosen))
        if (best := self.best) is not None:
            self.consider(lambda: reinserted(self.run, best))

    def _cut_until_supported(self, one_shot: bool, trusted: bool) -> None:
        """A master that is not `trusted` may miss valid results, so it finds one but proves nothing."""
        run, deadline = self.run, self.run.solver.deadline
        cuts: list[Cut] = []
        master = partial(master_with_cuts, cuts=cuts, one_shot=one_shot)
        # The one-shot relaxation says little about the optimum, so a narrow first search would be wasted.
        margin = np.inf if one_shot else Search.first_margin
        near, selection = run.relaxation, None
        in_doubt = -np.inf if trusted else np.inf
        while self.best is None or run.proven_bound - self.best.welfare > proof_tolerance(self.best.welfare):
            try:
                selection = select(near.model, master, replace(self._aim(), first_margin=margin), deadline, selection)
            except Infeasible:
                self._lower_bound_to(max(in_doubt, self.best.welfare) if self.best else np.inf)
                return
            self._lower_bound_to(max(selection.welfare_bound, in_doubt))
            deadline.check()
            if selection.x is None:
                return

            near = run.solver.solve(restrictions_of(selection), near.within(selection.model))
            verdict = try_selection(run, selection, near, -np.inf if self.best is None else self.best.welfare)
            in_doubt = max(in_doubt, verdict.in_doubt)
            run.log(verdict.best or near, check(run, verdict.best or near))
            if verdict.best is not None:
                self.best = verdict.best
                if not trusted:
                    return
            # Repairing a rejected selection pays mostly at first, so it is done ever more rarely.
            elif len(cuts).bit_count() <= 1:
                self.consider(partial(single_model, run.unlogged(), near.restrictions, replace(near, exact=False)))
            cuts.append(cut_off(near, run.proven_bound))

    def _aim(self) -> Search:
        hours = self.run.model.book.case.hours
        welfare = self.run.proven_bound if self.best is None else self.best.welfare
        return Search(0.4 * proof_tolerance(welfare) / hours, np.inf if self.best is None else -welfare / hours)

    def _lower_bound_to(self, bound: float) -> None:
        self.run.proven_bound = min(self.run.proven_bound, bound)
