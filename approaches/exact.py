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
from mcp_clearing.clearing.exact.benders import aim, bound_by_master, master_with_cuts, prove_by_cuts
from mcp_clearing.clearing.exact.extremes import prices_fall_with_supply
from mcp_clearing.clearing.exact.income_search import improvements
from mcp_clearing.clearing.exact.incumbent import Incumbent, end_of_share, within_share
from mcp_clearing.clearing.exact.local_search import search_locally
from mcp_clearing.clearing.exact.swap_search import SwapSearch, can_swap
from mcp_clearing.clearing.exact.tree import TreeSearch
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.selection import select
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import MarketModel, build_model
from mcp_clearing.solver.problem import Deadline
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_BOUND_NODES = 2000
_MANY_BLOCKS = 1000
_LEFT_BY_LEADING_SWAPS = 0.8


def exact(session: Session) -> Equilibrium:
    incumbent = Incumbent(session)
    with session.limit.ending_early(session.deadline, lambda: incumbent.point is not None):
        incumbent.consider(lambda: single_model(session))
        for stage in _stages(incumbent):
            if incumbent.is_proven:
                break
            try:
                stage()
            except (Infeasible, Unsolved) as error:
                incumbent.failure = error
    if incumbent.point is None:
        raise incumbent.failure
    incumbent.report()
    return incumbent.point


def _stages(incumbent: Incumbent) -> Iterator[Callable[[], None]]:
    """Each has a share of the time that is left when it starts. Only the last may take it all."""
    model = incumbent.session.model
    automatic = incumbent.session.options.exact_method == "auto"
    by_tree = automatic and incumbent.point is not None and prices_fall_with_supply(model)
    tree = TreeSearch(incumbent)
    # The master does not see income, so even a slow tree does better.
    proof = _Proof(incumbent, by_tree and bool(model.switches.has_income.any()))
    # A small market is soon proven, which makes the heuristics needless.
    proof_first = model.is_optimisation and (incumbent.session.solver.strategy.is_small or not automatic)
    swaps = SwapSearch(incumbent, partial(_cleared_with, incumbent))

    if by_tree:
        yield partial(_until, incumbent, tree.go_on, 0.5)
    if proof_first:
        yield partial(proof.go_on, 0.1)
    gap = incumbent.gap
    yield partial(_until, incumbent, swaps.quickly, 0.35)
    swaps_lead = incumbent.gap < _LEFT_BY_LEADING_SWAPS * gap
    if by_tree and swaps_lead:
        yield partial(_until, incumbent, tree.go_on, 0.1)
    if incumbent.point is not None and _is_large_book_of_blocks(model):
        yield from _stages_for_blocks(incumbent, swaps, swaps_lead)
    else:
        yield from _other_approaches(incumbent, 0.6, 0.2, None if proof_first else partial(proof.go_on, 0.3))
        if proof.has_ended:
            return
        yield partial(_until, incumbent, swaps.thoroughly, 0.3)
    if by_tree:
        yield partial(_until, incumbent, tree.go_on, 0.9)
    yield partial(proof.go_on, 1.0)


class _Proof:
    """The stage that can close any gap, given time. It has a second turn only if its share cut the first short."""

    def __init__(self, incumbent: Incumbent, by_tree: bool) -> None:
        self._best = incumbent
        self._tree = TreeSearch(incumbent, patient=True) if by_tree else None
        self.has_ended = False

    def go_on(self, share: float) -> None:
        incumbent = self._best
        until = end_of_share(self._best.session.deadline, share)
        if self._tree:
            self._tree.go_on(until)
        elif incumbent.session.model.is_optimisation:
            _try_for(incumbent, partial(prove_by_cuts, incumbent, single_model), share)
        else:
            # With PUN or intuitive exchanges prices are no LP duals, so no cut is valid. The MILP still bounds.
            _try_for(incumbent, partial(_bound_with_patch, incumbent), share)
        self.has_ended = until.seconds_left > 0


def _is_large_book_of_blocks(model: MarketModel) -> bool:
    return (
        can_swap(model)
        and (~model.orders.is_composite[model.switches.order]).sum() >= _MANY_BLOCKS
        and not model.switches.has_income.any()
    )


def _stages_for_blocks(incumbent: Incumbent, swaps: SwapSearch, swaps_lead: bool) -> Iterator[Callable[[], None]]:
    """Cuts hardly move the bound here, so one master gives it, and most of the time goes to the result."""
    master_ends = end_of_share(incumbent.session.deadline, 0.2)
    yield partial(_try_for, incumbent, partial(bound_by_master, incumbent), 0.25)
    # Approach 1 and the baseline solve many such masters. If even one is slow, they cannot finish in any share.
    share = 0.03 if master_ends.seconds_left <= 0 else 0.15 if swaps_lead else 0.5
    yield from _other_approaches(incumbent, share, 0.02)
    if (incumbent.session.model.switches.min_ratio < 1).any():
        # Swaps take orders whole, and only the local search cuts them back.
        yield partial(_until, incumbent, swaps.thoroughly, 0.6 if swaps_lead else 0.2)
        yield partial(_improve_locally, incumbent, 0.8)
    else:
        yield partial(_until, incumbent, swaps.thoroughly, 0.97)


def _other_approaches(
    incumbent: Incumbent, share: float, local_share: float, proof: Callable[[], None] | None = None
) -> Iterator[Callable[[], None]]:
    """A `proof` has its turn before the slowest of them, which it may make needless."""
    yield partial(_improve_locally, incumbent, local_share)
    session = _with_patch(incumbent.session)
    unpatched = incumbent.point
    if session.model is not incumbent.session.model:
        yield partial(_consider, incumbent, lambda: single_model(session.unlogged()), share)
    before = incumbent.point
    yield partial(_consider, incumbent, lambda: master_and_subproblem(session.unlogged()), share)
    if incumbent.point is not before:
        yield partial(_improve_locally, incumbent, local_share)
    # Under the patch each step could raise new counterflows, so this search keeps to the model that has none.
    start = incumbent.point if session.model is incumbent.session.model else unpatched
    if start is not None and start.fixings.unpaid.any():
        yield partial(_try_for, incumbent, partial(_let_income_orders_in, incumbent, start), share)
    if proof:
        yield proof
    yield partial(_consider, incumbent, lambda: ex_post(session.unlogged()), share)
    if incumbent.point is not None:
        yield partial(
            _consider, incumbent, partial(reinserted, incumbent.session.unlogged(), incumbent.point), local_share
        )


def _until(incumbent: Incumbent, search: Callable[[Deadline], None], share: float) -> None:
    search(end_of_share(incumbent.session.deadline, share))


def _try_for(incumbent: Incumbent, work: Callable[[], None], share: float) -> None:
    """Until there is a result, nothing is cut short."""
    with within_share(incumbent.session.deadline, 1.0 if incumbent.point is None else share):
        work()


def _consider(incumbent: Incumbent, find: Callable[[], Equilibrium], share: float) -> None:
    _try_for(incumbent, partial(incumbent.consider, find), share)


def _improve_locally(incumbent: Incumbent, share: float) -> None:
    model = incumbent.session.model
    if incumbent.point is not None and model.is_optimisation and not model.system.curvature.any():
        _until(incumbent, partial(search_locally, incumbent, partial(_cleared_with, incumbent)), share)


def _let_income_orders_in(incumbent: Incumbent, start: Equilibrium) -> None:
    for point in improvements(incumbent.session.solver, start):
        if point.welfare > incumbent.welfare:
            incumbent.consider(partial(single_model, incumbent.session.unlogged(), point.fixings, point))
        if incumbent.is_proven:
            return


def _cleared_with(incumbent: Incumbent, chosen: Fixings) -> Equilibrium:
    return single_model(incumbent.session.unlogged(), chosen, incumbent.point)


def _bound_with_patch(incumbent: Incumbent) -> None:
    session = _with_patch(incumbent.session)
    search = replace(aim(incumbent), nodes=_BOUND_NODES)
    relaxation = session.relaxation
    selection = select(relaxation.model, master_with_cuts, search, session.deadline, basis=relaxation.vertex)
    incumbent.lower_bound_to(selection.welfare_bound)
    incumbent.report()
    if selection.x is not None:
        chosen = selection.fixings.with_none_on().with_all_paid()
        incumbent.consider(lambda: single_model(incumbent.session.unlogged(), chosen))


def _with_patch(session: Session) -> Session:
    """An unlogged session on the model of approaches 1 and 2."""
    if not (session.model.endogenous and len(session.model.limits.patch)):
        return session.unlogged()
    case = session.model.book.case
    network = session.model.network
    return session.once(None, "patched", lambda: replace(session, model=build_model(case, network), memo={})).unlogged()
