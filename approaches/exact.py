"""The greatest welfare under uniform prices with no order at a loss, with a proven gap.

It holds a valid result from the start, and improves that and the bound until they meet. Where prices fall with
supply, a branch and bound does both. Elsewhere, and where that tree grows too large, a master MILP with cuts does.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from mcp_clearing.approaches.ex_post import ex_post
from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.model import build_model
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.master.selection import select
from mcp_clearing.search.best import BestSoFar
from mcp_clearing.search.branching.extremes import prices_fall_with_supply
from mcp_clearing.search.branching.proof import TreeSearch
from mcp_clearing.search.budget import end_of_share, within_share
from mcp_clearing.search.cuts import master_with_cuts, restrictions_of
from mcp_clearing.search.decomposition import aim, bound_by_master, prove_by_cuts
from mcp_clearing.search.local import search_locally
from mcp_clearing.search.swaps.sweep import QUICK, THOROUGH, can_swap, search_by_swaps
from mcp_clearing.search.swaps.walk import Effort
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_BOUND_NODES = 2000
_LEFT_BY_LEADING_SWAPS = 0.8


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
    """Each has a share of the time that is left when it starts. Only the last may take it all."""
    model, automatic = best.run.model, best.run.options.exact_method == "auto"
    by_tree, tree = automatic and best.point is not None and prices_fall_with_supply(model), TreeSearch(best)
    # The master does not see income, so even a slow tree does better.
    by_tree_alone = by_tree and len(model.income.orders) > 0
    # A small market is soon proven, which makes the heuristics needless.
    proof_first = model.is_optimisation and (model.is_small or not automatic)
    proof = partial(_prove, best, by_tree_alone)

    if by_tree:
        yield partial(tree.go_on, 0.5)
    if proof_first:
        yield partial(proof, 0.1)
    gap = best.gap
    yield partial(_swap, best, QUICK, 0.25)
    # Where swaps close much of the gap, the book is one on which the other heuristics are slow and fall short.
    swaps_lead = best.gap < _LEFT_BY_LEADING_SWAPS * gap
    share = 0.08 if swaps_lead else 0.6
    # Moves of single orders find little that swaps do not, unless the orders are complex.
    single_share = 0.03 if can_swap(model) and not len(model.book.complex.label) else share / 3
    if by_tree and swaps_lead:
        yield partial(tree.go_on, share)
    yield from _other_heuristics(best, share, single_share)
    if not proof_first:
        yield partial(proof, 0.3, swaps_lead)
    yield partial(_try, best, lambda: ex_post(_with_patch(best.run)), share)
    yield partial(_reinsert, best, single_share)
    yield partial(_swap, best, THOROUGH, 0.95 if swaps_lead else 0.3)
    if by_tree:
        yield partial(tree.go_on, 0.9)
    if model.is_optimisation:
        yield partial(proof, 1.0)


def _other_heuristics(best: BestSoFar, share: float, local_share: float) -> Iterator[Callable[[], None]]:
    yield partial(_improve_locally, best, local_share)
    run = _with_patch(best.run)
    if run.model is not best.run.model:
        yield partial(_try, best, lambda: single_model(run.unlogged()), share)
    before = best.point
    yield partial(_try, best, lambda: master_and_subproblem(run.unlogged()), share)
    if best.point is not before:
        yield partial(_improve_locally, best, local_share)


def _try(best: BestSoFar, find: Callable[[], Equilibrium], share: float) -> None:
    with _within(best, share):
        best.consider(find)


def _within(best: BestSoFar, share: float) -> AbstractContextManager[None]:
    """Until there is a result, nothing is cut short."""
    return within_share(best.run.solver.deadline, 1.0 if best.point is None else share)


def _reinsert(best: BestSoFar, share: float) -> None:
    if best.point is not None:
        _try(best, partial(reinserted, best.run.unlogged(), best.point), share)


def _swap(best: BestSoFar, efforts: tuple[Effort, ...], share: float) -> None:
    if best.point is not None and can_swap(best.run.model):
        search_by_swaps(best, partial(_cleared_with, best), efforts, end_of_share(best.run.solver.deadline, share))


def _improve_locally(best: BestSoFar, share: float) -> None:
    run = best.run
    if best.point is not None and run.model.is_optimisation and not run.model.system.curvature.any():
        search_locally(best, partial(_cleared_with, best), end_of_share(run.solver.deadline, share))


def _cleared_with(best: BestSoFar, chosen: Restrictions) -> Equilibrium:
    return single_model(best.run.unlogged(), chosen, best.point)


def _prove(best: BestSoFar, by_tree: bool, share: float, for_bound: bool = False) -> None:
    with _within(best, share):
        if for_bound:
            bound_by_master(best)
        elif by_tree:
            TreeSearch(best, patient=True).go_on(1.0)
        elif best.run.model.is_optimisation:
            prove_by_cuts(best, single_model)
        else:
            # With PUN or intuitive exchanges prices are no LP duals, so no cut is valid. The MILP still bounds.
            _bound_by_master(best)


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
