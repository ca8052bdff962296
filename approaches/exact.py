"""The greatest welfare under uniform prices with no order at a loss, with a proven gap.

It holds a valid result from the start, and improves that and the bound until they meet. Where prices fall with
supply, a branch and bound does both. Elsewhere, and where that tree grows too large, a master MILP with cuts does.
"""

from dataclasses import replace

from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.model import build_model
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.master.selection import select
from mcp_clearing.search.best import BestSoFar
from mcp_clearing.search.branching.extremes import prices_fall_with_supply
from mcp_clearing.search.branching.proof import branch_and_bound
from mcp_clearing.search.cuts import master_with_cuts, restrictions_of
from mcp_clearing.search.decomposition import aim, prove_by_cuts
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_BOUND_NODES = 2000
_TREE_NODES = 2000


def exact(run: ClearingRun) -> Equilibrium:
    best = BestSoFar(run)
    try:
        with run.limit.ending_early(run.solver.deadline, lambda: best.point is not None):
            best.consider(lambda: single_model(run))
            if run.model.is_optimisation:
                _prove(best)
            else:
                _bound_and_improve(best)
    except (Infeasible, Unsolved):
        if best.point is None:
            raise
    if best.point is None:
        raise best.failure
    best.report()
    return best.point


def _prove(best: BestSoFar) -> None:
    model, method = best.run.model, best.run.options.exact_method
    if method == "auto" and best.point is not None and not best.is_proven and prices_fall_with_supply(model):
        branch_and_bound(best, _TREE_NODES)
    prove_by_cuts(best, single_model)


def _bound_and_improve(best: BestSoFar) -> None:
    """With PUN or intuitive exchanges prices are no LP duals, so no cut is valid. The MILP still bounds."""
    run = own = best.run.unlogged()
    if run.model.endogenous and len(run.model.limits.patch):
        run = replace(run, model=build_model(run.model.book.case, run.model.network), memo={}).unlogged()
        best.consider(lambda: single_model(run))
    best.consider(lambda: master_and_subproblem(run.unlogged()))
    search = replace(aim(best), nodes=_BOUND_NODES)
    selection = select(run.relaxation.model, master_with_cuts, search, run.solver.deadline)
    best.lower_bound_to(selection.welfare_bound)
    if selection.x is not None:
        chosen = replace(restrictions_of(selection), inactive=frozenset())
        best.consider(lambda: single_model(own, chosen))
    if (point := best.point) is not None:
        best.consider(lambda: reinserted(own, point))
