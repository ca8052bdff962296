"""Merit among identical blocks and complex orders: the lowest number, then the first id, is accepted first."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from mcp_clearing.conditions.book import OrderBook, Texts
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.solver.problem import Floats, Ints

_ROWS_OF_AN_ORDER = ("K_mic_step", "K_scalable_step", "K_minimum", "K_gradient_up", "K_gradient_down")


def by_merit(point: Equilibrium) -> Equilibrium:
    """The same equilibrium, in which twins have swapped places so that the first of them trades most."""
    model, x = point.model, point.x
    blocks, orders = twin_blocks(model), twin_orders(model)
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
    blocks = model.book.blocks
    linked = set(np.append(blocks.links, blocks.loops).tolist())

    def content(block: int) -> Hashable:
        own = slice(*np.searchsorted(blocks.leg_of, [block, block + 1]))
        legs = blocks.leg_zone, blocks.leg_period, blocks.leg_quantity, blocks.leg_priced
        terms = blocks.sign, blocks.price, blocks.min_ratio, blocks.group
        return block if block in linked else (*(of[block] for of in terms), *(of[own].tobytes() for of in legs))

    return _twins(model.book, blocks.label, blocks.merit, content)


def twin_orders(model: MarketModel) -> list[Ints]:
    steps, orders = model.book.steps, model.book.complex

    def content(order: int) -> Hashable:
        own = slice(*np.searchsorted(steps.order, [order, order + 1]))
        terms = orders.scalable, orders.fixed_term, orders.variable_term, orders.ramp_up, orders.ramp_down
        curve = steps.zone, steps.period, steps.sign, steps.price, steps.price_end, steps.quantity
        rules = steps.min_quantity, steps.indivisible, steps.scheduled_stop
        return *(of[order] for of in terms), *(of[own].tobytes() for of in (*curve, *rules))

    return _twins(model.book, orders.label, orders.merit, content)


def _twins(book: OrderBook, label: Texts, merit: Floats, content: Callable[[int], Hashable]) -> list[Ints]:
    always = book.case.rules == "euphemia"
    alike = defaultdict(list)
    for order in np.lexsort([label.astype(str), merit]).tolist() if always or np.isfinite(merit).any() else ():
        alike[content(order)].append(order)
    return [np.array(twins) for twins in alike.values() if len(twins) > 1 and (always or merit[twins[0]] < np.inf)]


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
