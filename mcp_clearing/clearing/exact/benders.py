"""Benders decomposition: a master MILP proposes a selection, its subproblem prices it, and a no-good cut excludes it.

There are finitely many selections, so the loop ends. The primal-dual master carries the prices itself, so its first
proposal usually passes.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.incumbent import Incumbent
from mcp_clearing.clearing.exact.price_bounds import counterflow_may_pay, prices_stay_within_limits
from mcp_clearing.clearing.exact.primal_dual import with_supporting_prices
from mcp_clearing.clearing.exact.relaxation import selecting, switched_on
from mcp_clearing.clearing.exact.subproblem import price_selection
from mcp_clearing.clearing.selection import Selection, select
from mcp_clearing.clearing.session import Session, proof_tolerance
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.master import Master, build_master
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.solver.programs.linear import Infeasible
from mcp_clearing.solver.programs.mixed import Search

Repair = Callable[[Session, Fixings, Equilibrium], Equilibrium]
"""A heuristic that leads from a rejected selection to a valid result."""


def prove_by_cuts(incumbent: Incumbent, repair: Repair, most_cuts: int, nodes: int = Search.nodes) -> None:
    """Each master may search this many `nodes`."""
    model = incumbent.session.model
    is_asked = incumbent.session.options.exact_method == "primal-dual"
    if is_asked and model.system.has(Trait.PRICE_RANGES | Trait.PRIMAL_DUAL):
        # The one-shot dual lets orders be cut back, and has no prices for the lazy limits that are not yet added.
        trusted = cutting_back_never_pays(model) and not len(model.region.label)
        _cut_until_supported(incumbent, repair, most_cuts, nodes, one_shot=True, trusted=trusted)
    _cut_until_supported(incumbent, repair, most_cuts, nodes, one_shot=False, trusted=True)


def bound_by_master(incumbent: Incumbent, nodes: int) -> None:
    """Solve the master once, for its bound alone. That is nearly all that it can give in a large book of blocks."""
    assert incumbent.point is not None
    relaxed = incumbent.session.relaxation
    fixings = selecting(relaxed.model, switched_on(incumbent.point))
    known = Selection(relaxed.model, None, fixings, np.inf, np.zeros(0, dtype=np.intp), relaxed.vertex)
    # A search within a narrow margin of the relaxation proves no more than that margin, however long it takes.
    search = replace(aim(incumbent), nodes=nodes, first_margin=np.inf)
    selection = select(relaxed.model, master_with_cuts, search, incumbent.session.deadline, known)
    reached = incumbent.welfare if selection.x is None else selection.model.welfare(selection.x)
    incumbent.master_is_hard = selection.welfare_bound - reached > proof_tolerance(reached)
    incumbent.tighten_bound(selection.welfare_bound)
    incumbent.report()


def aim(incumbent: Incumbent) -> Search:
    """What a master must find to beat the incumbent, and how closely to prove it."""
    hours = incumbent.session.model.book.case.hours
    welfare = incumbent.bound if incumbent.point is None else incumbent.welfare
    return Search(0.4 * proof_tolerance(welfare) / hours, -incumbent.welfare / hours)


def _cut_until_supported(
    incumbent: Incumbent, repair: Repair, most_cuts: int, nodes: int, one_shot: bool, trusted: bool
) -> None:
    """A master that is not `trusted` may miss valid results, so it finds one but proves nothing."""
    session = incumbent.session
    cuts: list[Fixings] = []
    master = partial(master_with_cuts, cuts=cuts, one_shot=one_shot)
    # The one-shot relaxation says little about the optimum, so a narrow first search would be wasted.
    margin = np.inf if one_shot else Search.first_margin
    near = session.relaxation
    basis = None if one_shot else near.vertex
    selection = None
    undecided = -np.inf if trusted else np.inf
    while not incumbent.is_proven and len(cuts) < most_cuts:
        search = replace(aim(incumbent), nodes=nodes, first_margin=margin)
        try:
            selection = select(near.model, master, search, session.deadline, selection, basis)
        except Infeasible:
            incumbent.tighten_bound(np.inf if incumbent.point is None else undecided)
            return
        incumbent.tighten_bound(max(selection.welfare_bound, undecided))
        session.deadline.check()
        if selection.x is None:
            return

        near = session.solver.solve(selection.fixings.with_none_on(), near.within(selection.model))
        priced = price_selection(session, selection.fixings, selection.welfare_bound, near, incumbent.welfare)
        undecided = max(undecided, priced.undecided)
        if priced.best is not None:
            incumbent.offer(priced.best)
            if not trusted:
                return
        # Repairing a rejected selection pays mostly at first, so it is done ever more rarely.
        elif len(cuts).bit_count() <= 1:
            incumbent.consider(partial(repair, session.unlogged(), near.fixings, replace(near, is_estimate=True)))
        incumbent.report()
        cuts.append(no_good_cut(near, incumbent.bound))


def no_good_cut(relaxed: Equilibrium, bound: float) -> Fixings:
    """Fixings that may not all hold again, given a selection's equilibrium with cutting back and a proven bound.

    "One accepted order must go" is often taken as valid, but holds only locally. It does hold everywhere when
    cutting back never pays and the relaxation beats the bound: a valid selection then has its relaxation's
    welfare, and adding orders cannot lower that.
    """
    model = relaxed.model
    selected = ~relaxed.fixings.off
    is_monotone = model.system.has(Trait.MONOTONE_WELFARE) and cutting_back_never_pays(model)
    if is_monotone and relaxed.welfare > bound + proof_tolerance(bound) / 10:
        return model.no_fixings.fixing_on(selected & (relaxed.x[model.switches.variable] > 0))
    return model.no_fixings.fixing_on(selected).rejecting(~selected)


def cutting_back_never_pays(model: MarketModel) -> bool:
    """Whether every valid result would still have the most welfare if its orders could be cut back to nothing.

    No loss at the shadow prices means just that, except for a block that holds its minimum against a better member
    of its group, and for a MIC order with a minimum, whose steps may lose while its income is covered.
    """
    switches = model.switches
    if model.orders.may_share_a_group or (switches.has_income & switches.is_whole).any():
        return False
    return not counterflow_may_pay(model).any() and prices_stay_within_limits(model)


def master_with_cuts(model: MarketModel, cuts: Sequence[Fixings] = (), one_shot: bool = False) -> Master:
    """MIC orders are binary here too."""
    switches = model.switches
    bounds = model.bounds(model.no_fixings.with_free_ratios())
    master = build_master(model, bounds)

    # A MIC order with a minimum quantity has two ratios, which go on and off together.
    has_both = switches.has_income & switches.is_whole
    income = model.system.columns(switches.income_ratio[has_both])
    row = np.arange(len(income))
    master = master.with_rows(np.zeros(len(row)), (row, income, 1.0), (row, master.switch[has_both], -1.0), equal=True)
    if one_shot:
        master = with_supporting_prices(master, model, bounds)
    if not cuts:
        return master

    # One of a cut's switches that are on must go off, or one of those that are off must come on.
    on = np.array([cut.on for cut in cuts], dtype=float)
    off = np.array([cut.off for cut in cuts], dtype=float)
    return master.with_rows(1 - on.sum(axis=1), (np.arange(len(cuts))[:, None], master.switch, off - on))
