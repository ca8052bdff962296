"""The greatest welfare under uniform prices with no order at a loss, with a proven gap.

It holds a valid result from the start, and improves that and the bound until they meet. Where prices fall with
supply, a branch and bound does both. Elsewhere, and where that tree grows too large, a master MILP with cuts does.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from mcp_clearing.approaches.ex_post import ex_post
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
from mcp_clearing.search.local import search_locally
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_BOUND_NODES = 2000
_LOCAL_SHARE = 0.25


def exact(run: ClearingRun) -> Equilibrium:
    best = BestSoFar(run)
    with run.limit.ending_early(run.solver.deadline, lambda: best.point is not None):
        best.consider(lambda: single_model(run))
        for stage in _stages(best):
            if best.is_proven:
                break
            try:
                stage()
            except (Infeasible, Unsolved) as error:
                best.failure = error
    if best.point is None:
        raise best.failure
    best.report()
    return best.point


def _stages(best: BestSoFar) -> Iterator[Callable[[], None]]:
    model, automatic = best.run.model, best.run.options.exact_method == "auto"
    if by_tree := automatic and best.point is not None and prices_fall_with_supply(model):
        yield partial(branch_and_bound, best)
    # With PUN or intuitive exchanges prices are no LP duals, so no cut is valid. The MILP still bounds.
    proof = partial(prove_by_cuts, best, single_model) if model.is_optimisation else partial(_bound_by_master, best)
    if by_tree and len(model.income.orders):
        # The master does not see income, so even a slow tree does better.
        proof = partial(branch_and_bound, best, patient=True)
    # A small market is soon proven, which makes the heuristics needless.
    proof_first = model.is_optimisation and (model.is_small or not automatic)
    if proof_first:
        yield proof
    yield partial(_improve_locally, best)
    yield partial(_try_other_approaches, best)
    if not proof_first:
        yield proof
    yield partial(_try_last_resorts, best)


def _improve_locally(best: BestSoFar) -> None:
    run, deadline = best.run, best.run.solver.deadline
    if best.point is not None and run.model.is_optimisation and not run.model.system.curvature.any():
        until = deadline.later(-(1 - _LOCAL_SHARE) * min(deadline.seconds_left, 1e9))
        search_locally(best, lambda chosen: single_model(run.unlogged(), chosen, best.point), until)


def _try_other_approaches(best: BestSoFar) -> None:
    run = _with_patch(best.run)
    if run.model is not best.run.model:
        best.consider(lambda: single_model(run.unlogged()))
    before = best.point
    best.consider(lambda: master_and_subproblem(run.unlogged()))
    if best.point is not before and not best.is_proven:
        _improve_locally(best)


def _try_last_resorts(best: BestSoFar) -> None:
    if best.point is not None:
        best.consider(partial(reinserted, best.run.unlogged(), best.point))
    best.consider(lambda: ex_post(_with_patch(best.run)))


def _bound_by_master(best: BestSoFar) -> None:
    run = _with_patch(best.run)
    search, relaxation = replace(aim(best), nodes=_BOUND_NODES), run.relaxation
    selection = select(relaxation.model, master_with_cuts, search, run.solver.deadline, basis=relaxation.vertex)
    best.lower_bound_to(selection.welfare_bound)
    best.report()
    if selection.x is not None:
        chosen = replace(restrictions_of(selection), inactive=frozenset())
        best.consider(lambda: single_model(best.run.unlogged(), chosen))


def _with_patch(run: ClearingRun) -> ClearingRun:
    """An unlogged run on the model of approaches 1 and 2."""
    if not (run.model.endogenous and len(run.model.limits.patch)):
        return run.unlogged()
    case, network = run.model.book.case, run.model.network
    return run.once(None, "patched", lambda: replace(run, model=build_model(case, network), memo={})).unlogged()
