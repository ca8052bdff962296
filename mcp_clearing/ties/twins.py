"""Merit among identical blocks and complex orders: the lowest number, then the first id, is accepted first."""

from dataclasses import replace

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.solver.problem import Floats, Ints

_ROWS_OF_AN_ORDER = ("K_mic_step", "K_scalable_step", "K_minimum", "K_gradient_up", "K_gradient_down")


def by_merit(point: Equilibrium) -> Equilibrium:
    """The same equilibrium, in which twins have swapped places so that the first of them trades most."""
    model, x = point.model, point.x
    blocks, orders = twin_blocks(model), model.book.twin_orders
    if not blocks and not orders:
        return point
    source, order_source = np.arange(len(x)), np.arange(len(model.book.complex.label))
    for twins in blocks:
        source[model.block[twins]] = model.block[_most_first(twins, x[model.block])]
    traded = model.book.complex.total(model.book.steps, x[model.step])
    for switches in (model.income, model.commitment):
        traded[switches.orders] += x[switches.variables]
    for twins in orders:
        order_source[twins] = _most_first(twins, traded)
        for order in twins[order_source[twins] != twins]:
            source[_variables(model, order)] = _variables(model, order_source[order])

    choice_of = np.zeros(len(x), dtype=np.intp)
    choice_of[model.choices.variable] = np.arange(len(model.choices.variable))
    before = point.restrictions
    restrictions = replace(
        before,
        closed=_moved(before.closed, source),
        unselected=_moved(before.unselected, source),
        forced=_moved(before.forced, choice_of[source[model.choices.variable]]),
        inactive=_moved(before.inactive, order_source),
        fractional=_moved(before.fractional, order_source),
    )
    return replace(point, x=x[source], restrictions=restrictions)


def twin_blocks(model: MarketModel) -> list[Ints]:
    """Each set of identical blocks without links, in order of merit."""
    return model.book.twin_blocks


def _most_first(twins: Ints, amount: Floats) -> Ints:
    return twins[np.argsort(-amount[twins].round(6), kind="stable")]


def _variables(model: MarketModel, order: int) -> Ints:
    """All that belong to a complex order, in a sequence that its twins share."""
    label, ratios = (
        model.book.complex.label[order],
        np.array([model.income.ratio[order], model.commitment.ratio[order]]),
    )
    rows = (f for f in model.system.families if f.names.variable in _ROWS_OF_AN_ORDER)
    own_rows = [family.members.start + np.flatnonzero(family.labels[0] == label) for family in rows]
    return np.concatenate([model.step[model.book.steps.order == order], ratios[ratios >= 0], *own_rows])


def _moved(members: frozenset[int], source: Ints) -> frozenset[int]:
    return frozenset(np.flatnonzero(np.isin(source, list(members))).tolist())
