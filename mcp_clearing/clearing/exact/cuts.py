"""The exact search's master, and the cuts that exclude selections from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcp_clearing.clearing.equilibrium.no_loss import shares_groups
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.price_bounds import burning_may_pay
from mcp_clearing.clearing.exact.primal_dual import prices_stay_within_limits, with_supporting_prices
from mcp_clearing.clearing.selection import Selection
from mcp_clearing.clearing.session import proof_tolerance
from mcp_clearing.conditions.master import Master, build_master
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.solver.problem import Mask


@dataclass(frozen=True)
class Cut:
    """One of the `going` switches must go off, or one of the `coming` ones on. Choices come first, then MIC orders."""

    going: Mask
    coming: Mask


def cutting_back_never_pays(model: MarketModel) -> bool:
    """Whether every valid result would still have the most welfare if its orders could be cut back to nothing.

    No loss at the shadow prices means just that, except for a block that holds its minimum against a better
    rival, and for a MIC order, whose steps may lose while its income is covered.
    """
    book = model.book
    orders = model.book.complex
    held = shares_groups(book.blocks) or (orders.has_income & orders.committed).any()
    return not held and not burning_may_pay(model).any() and prices_stay_within_limits(model)


def cut_off(relaxed: Equilibrium, bound: float) -> Cut:
    """Exclude the selection that `relaxed` leaves open, given a proven bound on valid welfare.

    "One accepted order must go" is often taken as valid, but holds only locally. It does hold everywhere when
    cutting back never pays and the relaxation beats the bound: a valid selection then has its relaxation's
    welfare, and adding orders cannot lower that.
    """
    model = relaxed.model
    restrictions = relaxed.restrictions
    selected = ~np.isin(model.choices.variable, as_indices(restrictions.unselected))
    on = np.append(selected, ~np.isin(model.income.orders, as_indices(restrictions.inactive)))
    monotone = not model.book.steps.scheduled_stop.any() and cutting_back_never_pays(model)
    if monotone and relaxed.welfare > bound + proof_tolerance(bound) / 10:
        used = relaxed.x[np.append(model.choices.variable, model.income.variables)] > 0
        return Cut(on & used, np.zeros(len(on), dtype=bool))
    return Cut(on, ~on)


def master_with_cuts(model: MarketModel, cuts: Sequence[Cut] = (), one_shot: bool = False) -> Master:
    """MIC orders are binary here too."""
    bounds = model.bounds(Restrictions(fractional=frozenset(model.income.orders.tolist())))
    master = build_master(model, bounds)
    # A MIC order with a minimum quantity has two ratios, which go on and off together.
    both = model.book.complex.has_income & model.book.complex.committed
    income, committed = np.searchsorted(
        model.system.quantities, [model.income.ratio[both], model.commitment.ratio[both]]
    )
    row = np.arange(both.sum())
    master = master.with_rows(np.zeros(len(row)), (row, income, 1.0), (row, committed, -1.0), equal=True)
    if one_shot:
        master = with_supporting_prices(master, model, bounds)
    if not cuts:
        return master
    switches = np.append(master.switch, np.searchsorted(model.system.quantities, model.income.variables))
    going, coming = np.array([[cut.going for cut in cuts], [cut.coming for cut in cuts]], dtype=float)
    return master.with_rows(1 - going.sum(axis=1), (np.arange(len(cuts))[:, None], switches, coming - going))


def restrictions_of(selection: Selection) -> Restrictions:
    """What the master chose: its orders may be cut back, and all others are closed."""
    model = selection.model
    x = selection.x
    assert x is not None
    forward = model.line_flows.forward.ravel()[selection.one_way]
    backward = model.line_flows.backward.ravel()[selection.one_way]
    return Restrictions(
        closed=frozenset(np.where(x[forward] >= x[backward], backward, forward).tolist()),
        unselected=frozenset(model.choices.variable[~selection.accepted].tolist()),
        inactive=frozenset(model.income.orders[x[model.income.variables] <= 1e-6].tolist()),
    )
