"""The greatest welfare under uniform prices with no order at a loss, with a proven gap.

It holds a valid result from the start, and improves that and the bound until they meet. Where prices fall with
supply, a branch and bound does both. Elsewhere, and where that tree grows too large, a master MILP with cuts does.
In a large book of blocks neither ends, so swaps improve the result and one master gives the bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from mcp_clearing.approaches.ex_post import ex_post
from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.benders import aim, bound_by_master, prove_by_cuts
from mcp_clearing.clearing.exact.cuts import master_with_cuts, restrictions_of
from mcp_clearing.clearing.exact.extremes import prices_fall_with_supply
from mcp_clearing.clearing.exact.income_search import improvements
from mcp_clearing.clearing.exact.incumbent import BestSoFar, end_of_share, within_share
from mcp_clearing.clearing.exact.local_search import search_locally
from mcp_clearing.clearing.exact.swap_search import SwapSearch, can_swap
from mcp_clearing.clearing.exact.tree import TreeSearch
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.selection import select
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.model import MarketModel, build_model
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.problem import Deadline
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_BOUND_NODES = 2000
_MANY_BLOCKS = 1000
_LEFT_BY_LEADING_SWAPS = 0.8


def exact(run: Session) -> Equilibrium:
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
    model = best.run.model
    automatic = best.run.options.exact_method == "auto"
    by_tree = automatic and best.point is not None and prices_fall_with_supply(model)
    tree = TreeSearch(best)
    # The master does not see income, so even a slow tree does better.
    proof = _Proof(best, by_tree and len(model.income.orders) > 0)
    # A small market is soon proven, which makes the heuristics needless.
    proof_first = model.is_optimisation and (model.is_small or not automatic)
    swaps = SwapSearch(best, partial(_cleared_with, best))

    if by_tree:
        yield partial(_until, best, tree.go_on, 0.5)
    if proof_first:
        yield partial(proof.go_on, 0.1)
    gap = best.gap
    yield partial(_until, best, swaps.quickly, 0.35)
    swaps_lead = best.gap < _LEFT_BY_LEADING_SWAPS * gap
    if by_tree and swaps_lead:
        yield partial(_until, best, tree.go_on, 0.1)
    if best.point is not None and _is_large_book_of_blocks(model):
        yield from _stages_for_blocks(best, swaps, swaps_lead)
    else:
        yield from _other_approaches(best, 0.6, 0.2, None if proof_first else partial(proof.go_on, 0.3))
        if proof.has_ended:
            return
        yield partial(_until, best, swaps.thoroughly, 0.3)
    if by_tree:
        yield partial(_until, best, tree.go_on, 0.9)
    yield partial(proof.go_on, 1.0)


class _Proof:
    """The stage that can close any gap, given time. It has a second turn only if its share cut the first short."""

    def __init__(self, best: BestSoFar, by_tree: bool) -> None:
        self._best = best
        self._tree = TreeSearch(best, patient=True) if by_tree else None
        self.has_ended = False

    def go_on(self, share: float) -> None:
        best = self._best
        until = end_of_share(self._best.run.solver.deadline, share)
        if self._tree:
            self._tree.go_on(until)
        elif best.run.model.is_optimisation:
            _try_for(best, partial(prove_by_cuts, best, single_model), share)
        else:
            # With PUN or intuitive exchanges prices are no LP duals, so no cut is valid. The MILP still bounds.
            _try_for(best, partial(_bound_with_patch, best), share)
        self.has_ended = until.seconds_left > 0


def _is_large_book_of_blocks(model: MarketModel) -> bool:
    return can_swap(model) and (model.choices.kind != "complex").sum() >= _MANY_BLOCKS and not len(model.income.orders)


def _stages_for_blocks(best: BestSoFar, swaps: SwapSearch, swaps_lead: bool) -> Iterator[Callable[[], None]]:
    """Cuts hardly move the bound here, so one master gives it, and most of the time goes to the result."""
    master_ends = end_of_share(best.run.solver.deadline, 0.2)
    yield partial(_try_for, best, partial(bound_by_master, best), 0.25)
    # Approach 1 and the baseline solve many such masters. If even one is slow, they cannot finish in any share.
    share = 0.03 if master_ends.seconds_left <= 0 else 0.15 if swaps_lead else 0.5
    yield from _other_approaches(best, share, 0.02)
    if (best.run.model.choices.min_ratio < 1).any():
        # Swaps take orders whole, and only the local search cuts them back.
        yield partial(_until, best, swaps.thoroughly, 0.6 if swaps_lead else 0.2)
        yield partial(_improve_locally, best, 0.8)
    else:
        yield partial(_until, best, swaps.thoroughly, 0.97)


def _other_approaches(
    best: BestSoFar, share: float, local_share: float, proof: Callable[[], None] | None = None
) -> Iterator[Callable[[], None]]:
    """A `proof` has its turn before the slowest of them, which it may make needless."""
    yield partial(_improve_locally, best, local_share)
    run = _with_patch(best.run)
    unpatched = best.point
    if run.model is not best.run.model:
        yield partial(_consider, best, lambda: single_model(run.unlogged()), share)
    before = best.point
    yield partial(_consider, best, lambda: master_and_subproblem(run.unlogged()), share)
    if best.point is not before:
        yield partial(_improve_locally, best, local_share)
    # Under the patch each step could raise new counterflows, so this search keeps to the model that has none.
    start = best.point if run.model is best.run.model else unpatched
    if start is not None and start.restrictions.inactive:
        yield partial(_try_for, best, partial(_let_income_orders_in, best, start), share)
    if proof:
        yield proof
    yield partial(_consider, best, lambda: ex_post(run.unlogged()), share)
    if best.point is not None:
        yield partial(_consider, best, partial(reinserted, best.run.unlogged(), best.point), local_share)


def _until(best: BestSoFar, search: Callable[[Deadline], None], share: float) -> None:
    search(end_of_share(best.run.solver.deadline, share))


def _try_for(best: BestSoFar, work: Callable[[], None], share: float) -> None:
    """Until there is a result, nothing is cut short."""
    with within_share(best.run.solver.deadline, 1.0 if best.point is None else share):
        work()


def _consider(best: BestSoFar, find: Callable[[], Equilibrium], share: float) -> None:
    _try_for(best, partial(best.consider, find), share)


def _improve_locally(best: BestSoFar, share: float) -> None:
    model = best.run.model
    if best.point is not None and model.is_optimisation and not model.system.curvature.any():
        _until(best, partial(search_locally, best, partial(_cleared_with, best)), share)


def _let_income_orders_in(best: BestSoFar, start: Equilibrium) -> None:
    for point in improvements(best.run.solver, start):
        if point.welfare > best.welfare:
            best.consider(partial(single_model, best.run.unlogged(), point.restrictions, point))
        if best.is_proven:
            return


def _cleared_with(best: BestSoFar, chosen: Restrictions) -> Equilibrium:
    return single_model(best.run.unlogged(), chosen, best.point)


def _bound_with_patch(best: BestSoFar) -> None:
    run = _with_patch(best.run)
    search = replace(aim(best), nodes=_BOUND_NODES)
    relaxation = run.relaxation
    selection = select(relaxation.model, master_with_cuts, search, run.solver.deadline, basis=relaxation.vertex)
    best.lower_bound_to(selection.welfare_bound)
    best.report()
    if selection.x is not None:
        chosen = replace(restrictions_of(selection), inactive=frozenset())
        best.consider(lambda: single_model(best.run.unlogged(), chosen))


def _with_patch(run: Session) -> Session:
    """An unlogged run on the model of approaches 1 and 2."""
    if not (run.model.endogenous and len(run.model.limits.patch)):
        return run.unlogged()
    case = run.model.book.case
    network = run.model.network
    return run.once(None, "patched", lambda: replace(run, model=build_model(case, network), memo={})).unlogged()
