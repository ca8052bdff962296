"""The sets of identical blocks and complex orders, each in order of merit: the lowest number, then the first id."""

from collections import defaultdict
from collections.abc import Callable, Hashable

import numpy as np

from mcp_clearing.conditions.orders.profiles import Profiles
from mcp_clearing.conditions.orders.steps import ComplexOrders, Steps, Texts
from mcp_clearing.solver.problem import Floats, Ints


def identical_blocks(blocks: Profiles, rules: str) -> list[Ints]:
    """A block with links has no twin."""
    linked = set(np.append(blocks.links, blocks.loops).tolist())
    starts = np.searchsorted(blocks.leg_of, np.arange(len(blocks.label) + 1))

    def content(block: int) -> Hashable:
        own = slice(starts[block], starts[block + 1])
        legs = blocks.leg_zone, blocks.leg_period, blocks.leg_quantity, blocks.leg_priced
        terms = blocks.sign, blocks.price, blocks.min_ratio, blocks.group
        return block if block in linked else (*(of[block] for of in terms), *(of[own].tobytes() for of in legs))

    return _twins(blocks.label, blocks.merit, content, rules)


def identical_orders(orders: ComplexOrders, steps: Steps, rules: str) -> list[Ints]:
    starts = np.searchsorted(steps.order, np.arange(len(orders.label) + 1))

    def content(order: int) -> Hashable:
        own = slice(starts[order], starts[order + 1])
        terms = orders.scalable, orders.fixed_term, orders.variable_term, orders.ramp_up, orders.ramp_down
        curve = steps.zone, steps.period, steps.sign, steps.price, steps.price_end, steps.quantity
        limits = steps.min_quantity, steps.indivisible, steps.scheduled_stop
        return *(of[order] for of in terms), *(of[own].tobytes() for of in (*curve, *limits))

    return _twins(orders.label, orders.merit, content, rules)


def _twins(label: Texts, merit: Floats, content: Callable[[int], Hashable], rules: str) -> list[Ints]:
    always = rules == "euphemia"
    alike = defaultdict(list)
    for order in np.lexsort([label.astype(str), merit]).tolist() if always or np.isfinite(merit).any() else ():
        alike[content(order)].append(order)
    return [np.array(twins) for twins in alike.values() if len(twins) > 1 and (always or merit[twins[0]] < np.inf)]
