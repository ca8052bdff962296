"""The greatest welfare under uniform prices with no order at a loss, with a proven gap.

It holds a valid result from the start, and improves that and the bound until they meet. Where prices fall with
supply, a branch and bound does both. Elsewhere, and where that tree grows too large, Benders decomposition does.
In a large book of blocks neither ends, so swaps improve the result and one master gives the bound.

Each stage has a budget of work, and the clock only stops the whole search. So unless it does, the result does not
depend on the machine's speed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcp_clearing.approaches.ex_post import ex_post
from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.benders import aim, bound_by_master, master_with_cuts, prove_by_cuts
from mcp_clearing.clearing.exact.extremes import prices_fall_with_supply
from mcp_clearing.clearing.exact.income_search import improvements
from mcp_clearing.clearing.exact.incumbent import Incumbent
from mcp_clearing.clearing.exact.swap_search import SwapSearch, can_swap
from mcp_clearing.clearing.exact.tree import TreeSearch
from mcp_clearing.clearing.reinsertion import reinserted
from mcp_clearing.clearing.selection import select
from mcp_clearing.clearing.session import Row, Session
from mcp_clearing.clearing.strategy import log
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import build_model
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_UNLIMITED = 2**31 - 1
_NODES_OF_BRIEF_CUTS = 2000
_MANY_BLOCKS = 1000
_MANY_OPEN_ORDERS = 3000


@dataclass(frozen=True)
class Stage:
    name: str
    applies: bool
    """Whether the market has what it requires."""
    search: Callable[[int], None]
    budget: int
    """The most work that `search` may do, in its `unit`."""
    unit: str


def exact(session: Session) -> Equilibrium:
    incumbent = Incumbent(session)
    with session.limit.ending_early(session.deadline, lambda: incumbent.point is not None):
        incumbent.consider(lambda: single_model(session))
        for stage in _stages(incumbent):
            if incumbent.is_proven:
                break
            if stage.applies:
                _run(stage, incumbent)
    if incumbent.point is None:
        raise incumbent.failure
    incumbent.report()
    return incumbent.point


def _stages(incumbent: Incumbent) -> Iterator[Stage]:
    session = incumbent.session
    model = session.model
    automatic = session.options.exact_method == "auto"
    has_result = incumbent.point is not None
    has_income = bool(model.switches.has_income.any())
    block_count = (~model.orders.is_composite[model.switches.order]).sum()

    by_tree = automatic and has_result and prices_fall_with_supply(model)
    # The master does not see income, so even a slow tree does better.
    by_tree_alone = by_tree and has_income
    # With PUN or intuitive exchanges prices are no LP duals, so no cut is valid. The MILP still bounds.
    by_cuts = model.is_optimisation and not by_tree_alone
    # A small market is soon proven, which makes the heuristics needless.
    cuts_first = by_cuts and (session.solver.strategy.is_small or not automatic)
    by_swaps = can_swap(model) and not has_income
    # Cuts hardly move its bound, so one master gives it, and swaps go on until they end by themselves.
    large_book = by_swaps and has_result and block_count >= _MANY_BLOCKS

    tree = TreeSearch(incumbent)
    last_tree = TreeSearch(incumbent, patient=True) if by_tree_alone else tree
    swaps = SwapSearch(incumbent, partial(_cleared_with, incumbent))
    cuts = partial(prove_by_cuts, incumbent, single_model)
    brief_cuts = partial(cuts, nodes=_NODES_OF_BRIEF_CUTS)
    master_bound = partial(bound_by_master, incumbent)
    patched_bound = partial(_bound_with_patch, incumbent)
    approach_1 = partial(_try_approach, incumbent, master_and_subproblem)
    approach_2 = partial(_try_approach, incumbent, single_model)
    baseline = partial(_try_approach, incumbent, ex_post)
    income_search = partial(_let_income_orders_in, incumbent, incumbent.point)
    reinsertion = partial(_reinsert, incumbent)

    yield Stage("tree", by_tree, tree.go_on, 2000, "nodes")
    yield Stage("first cuts", cuts_first, brief_cuts, 50, "cuts")
    yield Stage("quick swaps", can_swap(model), swaps.quickly, 100, "neighbourhoods")
    yield Stage("thorough swaps", large_book and _master_is_large(incumbent), swaps.thoroughly, 24, "neighbourhoods")
    yield Stage("master's bound", large_book, master_bound, 1000, "MILP nodes")
    yield Stage("approach 2", _needs_patch(session), approach_2, 100, "iterations")
    yield Stage("approach 1", True, approach_1, 100, "iterations")
    yield Stage("MIC orders", has_income, income_search, 20, "passes")
    yield Stage("patched bound", not model.is_optimisation, patched_bound, 2000, "MILP nodes")
    yield Stage("a few cuts", by_cuts and not (cuts_first or large_book), brief_cuts, 10, "cuts")
    yield Stage("ex-post", True, baseline, 100, "iterations")
    yield Stage("reinsertion", not large_book, reinsertion, 200, "orders")
    yield Stage("last swaps", by_swaps, swaps.thoroughly, _UNLIMITED if large_book else 40, "neighbourhoods")
    yield Stage("last tree", by_tree, last_tree.go_on, _UNLIMITED, "nodes")
    yield Stage("last cuts", by_cuts, cuts, _UNLIMITED, "cuts")


def _run(stage: Stage, incumbent: Incumbent) -> None:
    """Its failure ends nothing. The time limit ends the whole search."""
    incumbent.session.deadline.check()
    budget = "no limit on" if stage.budget == _UNLIMITED else f"at most {stage.budget}"
    log.info("stage: %s, with %s %s, from a gap of %.2f EUR", stage.name, budget, stage.unit, incumbent.gap)
    try:
        stage.search(stage.budget)
    except (Infeasible, Unsolved) as error:
        incumbent.failure = error


def _master_is_large(incumbent: Incumbent) -> bool:
    """Reduced costs fix each order that earns or loses more than the gap. With many left, swaps pay sooner."""
    session = incumbent.session
    stake = np.abs(session.relaxation.would_earn) * session.model.book.case.hours
    return int(np.count_nonzero(stake < incumbent.gap)) >= _MANY_OPEN_ORDERS


def _try_approach(incumbent: Incumbent, approach: Callable[[Session], Equilibrium], iterations: int) -> None:
    """Until there is a result, it is not cut short."""

    def count(row: Row) -> None:
        if row["iteration"] > iterations and incumbent.point is not None:
            raise Unsolved(f"no result in {iterations} iterations")

    # Approach 1 and the baseline solve many masters, which is hopeless if even one is hard.
    if not incumbent.master_is_hard:
        incumbent.offer(approach(replace(_with_patch(incumbent.session), progress=count)))


def _reinsert(incumbent: Incumbent, tries: int) -> None:
    if incumbent.point is not None:
        incumbent.offer(reinserted(incumbent.session.unlogged(), incumbent.point, tries))


def _let_income_orders_in(incumbent: Incumbent, unpatched: Equilibrium | None, passes: int) -> None:
    # Under the patch each step could raise new non-intuitive exchanges, so this keeps to the model that has none.
    start = unpatched if _needs_patch(incumbent.session) else incumbent.point
    if start is None or not start.fixings.unpaid.any():
        return
    for point in improvements(incumbent.session.solver, start, passes):
        if point.welfare > incumbent.welfare:
            incumbent.consider(partial(single_model, incumbent.session.unlogged(), point.fixings, point))
        if incumbent.is_proven:
            return


def _cleared_with(incumbent: Incumbent, chosen: Fixings) -> Equilibrium:
    return single_model(incumbent.session.unlogged(), chosen, incumbent.point)


def _bound_with_patch(incumbent: Incumbent, nodes: int) -> None:
    session = _with_patch(incumbent.session)
    search = replace(aim(incumbent), nodes=nodes)
    relaxation = session.relaxation
    selection = select(relaxation.model, master_with_cuts, search, session.deadline, basis=relaxation.vertex)
    incumbent.tighten_bound(selection.welfare_bound)
    incumbent.report()
    if selection.x is not None:
        chosen = selection.fixings.with_none_on().with_all_paid()
        incumbent.consider(lambda: single_model(incumbent.session.unlogged(), chosen))


def _needs_patch(session: Session) -> bool:
    return session.model.endogenous and len(session.model.limits.patch) > 0


def _with_patch(session: Session) -> Session:
    """An unlogged session on the model of approaches 1 and 2."""
    if not _needs_patch(session):
        return session.unlogged()
    case = session.model.book.case
    network = session.model.network
    return session.once(None, "patched", lambda: replace(session, model=build_model(case, network), memo={})).unlogged()
