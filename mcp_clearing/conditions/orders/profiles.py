"""Blocks and flexible orders."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mcp_clearing.case import Case
from mcp_clearing.conditions.ordering import Ordering
from mcp_clearing.conditions.orders.steps import Texts, covered, joined_key, merits, signs, sorted_rows
from mcp_clearing.market.tables.arrays import ArrayTable, positions
from mcp_clearing.solver.problem import Floats, Ints

# The sets of linked blocks that may not lose money together.

# Further unions are left to the conditions, which rule out their loss at shadow prices, and to the audit.
_MOST_UNIONS = 5000


def descendants(links: Ints, count: int) -> sparse.csr_array:
    """A row for each block, with a 1 for itself and for each block that rows (child, parent) lead down to."""
    reach = sparse.csr_array((np.ones(len(links)), (links[:, 1], links[:, 0])), shape=(count, count))
    reach = sparse.csr_array(reach + sparse.eye_array(count))
    while True:
        further = sparse.csr_array(reach @ reach)
        further.data[:] = 1.0
        if further.nnz == reach.nnz:
            return further
        reach = further


def families(below: sparse.csr_array, shared: Ints) -> tuple[sparse.csr_array, Ints]:
    """Each block with its descendants, then the unions of those that overlap, with a head for each.

    A child of several parents, as the `shared` blocks are, has its surplus only once to give.
    """
    heads = np.arange(below.shape[0])
    sharing = np.flatnonzero(below[:, shared].sum(axis=1)).tolist()
    single = {frozenset(below.indices[below.indptr[b] : below.indptr[b + 1]].tolist()): b for b in sharing}
    found = dict(single)
    pending = list(single)
    while pending and len(found) < len(single) + _MOST_UNIONS:
        members = pending.pop(0)
        for other in single:
            if not members.isdisjoint(other) and (union := members | other) not in found:
                found[union] = found[members]
                pending.append(union)
    unions = list(found)[len(single) :]
    if not unions:
        return below, heads
    places = np.repeat(np.arange(len(unions)), list(map(len, unions))), [b for union in unions for b in sorted(union)]
    added = sparse.csr_array((np.ones(len(places[0])), places), shape=(len(unions), len(heads)))
    return sparse.csr_array(sparse.vstack([below, added])), np.append(heads, [found[union] for union in unions])


@dataclass(frozen=True)
class Profiles:
    """Blocks, or the placements of flexible orders: one ratio over several legs, each in one of the case's periods."""

    label: Texts
    start: Ints
    """From 0, in the order's own periods."""
    sign: Floats
    price: Floats
    min_ratio: Floats
    merit: Floats
    links: Ints
    """A row (child, parent) for each link."""
    loops: Ints
    """A row (block, first block of its loop) for each further member of a loop."""
    group: Ints
    """Ratios in a group sum to at most 1; -1 for none."""
    group_label: Texts
    leg_of: Ints
    leg_zone: Ints
    leg_period: Ints
    leg_quantity: Floats
    leg_priced: Floats
    """The MW for which the leg's price counts: its quantity, unless weighting factors say otherwise."""

    @cached_property
    def size(self) -> Floats:
        return np.bincount(self.leg_of, self.leg_quantity, len(self.label)).astype(float)

    @cached_property
    def skew(self) -> Floats:
        """The MW that weighting factors price in other legs than those they are traded in."""
        moved = np.bincount(self.leg_of, np.abs(self.leg_priced - self.leg_quantity), len(self.label))
        return np.where(moved > 1e-12 * self.size, moved, 0.0)

    @cached_property
    def parent(self) -> Ints:
        """One of each block's parents, or -1."""
        parent = np.full(len(self.label), -1)
        parent[self.links[:, 0]] = self.links[:, 1]
        return parent

    @cached_property
    def leader(self) -> Ints:
        """The first block of each block's loop, or else the block itself."""
        leader = np.arange(len(self.label))
        leader[self.loops[:, 0]] = self.loops[:, 1]
        return leader

    @property
    def is_forest(self) -> bool:
        return not len(self.loops) and len(self.links) == np.count_nonzero(self.parent >= 0)

    @cached_property
    def descendants(self) -> sparse.csr_array:
        """For each block, those that cannot be accepted without it, itself included."""
        return descendants(np.concatenate([self.links, self.loops, self.loops[:, ::-1]]), len(self.label))

    @cached_property
    def families(self) -> tuple[sparse.csr_array, Ints]:
        """The sets of blocks that may not lose money together, and a block at the head of each."""
        return families(self.descendants, self.links[self.parent[self.links[:, 0]] != self.links[:, 1], 0])

    def with_descendants(self, amounts: Floats) -> Floats:
        """Each block's amount plus those of its children, their children, and so on."""
        return np.asarray(self.descendants @ amounts)

    def income(self, prices: Floats) -> Floats:
        """Per hour, at full acceptance."""
        paid = self.leg_priced * prices[self.leg_zone, self.leg_period]
        return np.bincount(self.leg_of, paid, len(self.label)).astype(float)

    def surplus(self, prices: Floats) -> Floats:
        return self.sign * (self.income(prices) - self.price * self.size)


class _Legs:
    """A table's rows, sorted by order, time and zone."""

    def __init__(self, table: ArrayTable, span: Ints, ids: Texts, time: str, zones: Texts) -> None:
        order = positions(ids, table["id"])
        zone = positions(zones, table["zone"])
        self.row = row = sorted_rows(joined_key(order, table[time], zone), table["quantity"], table["weight"])
        self.order = order[row]
        self.zone = zone[row]
        self.time = table[time][row]
        self.span = span[row]
        self.quantity = table["quantity"][row]
        weight = table["weight"][row]
        size = np.bincount(self.order, self.quantity)[self.order]
        total = np.bincount(self.order, weight)[self.order]
        self.priced = np.where(total > 0, weight * (size / np.where(total > 0, total, 1)), self.quantity)


def read_blocks(case: Case, ordering: Ordering) -> Profiles:
    table = case._arrays["blocks"]
    links = case._arrays["links"]
    ids = ordering.blocks
    legs = _Legs(table, case._spans("blocks"), ids, "period", ordering.zones)
    heads = legs.row[np.searchsorted(legs.order, np.arange(len(ids)))]
    leg, period = covered((legs.time - 1) * legs.span, legs.span)
    child = np.append(np.arange(len(ids)), positions(ids, links["child"]))
    parent = np.append(positions(ids, table["parent"])[heads], positions(ids, links["parent"]))
    looped = np.flatnonzero(~table["loop"].matches("")[heads])
    _, first, loop = np.unique(table["loop"].codes[heads[looped]], return_index=True, return_inverse=True)
    loops = np.column_stack([looped, looped[first[loop]]])
    return Profiles(
        label=ids,
        start=table["period"][heads] - 1,
        sign=signs(table)[heads],
        price=table["price"][heads],
        min_ratio=table["min_ratio"][heads],
        merit=merits(table)[heads],
        links=np.unique(np.column_stack([child, parent])[parent >= 0], axis=0),
        loops=loops[loops[:, 0] != loops[:, 1]],
        group=positions(ordering.groups, table["exclusive_group"])[heads],
        group_label=ordering.groups,
        leg_of=legs.order[leg],
        leg_zone=legs.zone[leg],
        leg_period=period,
        leg_quantity=legs.quantity[leg],
        leg_priced=legs.priced[leg],
    )


def read_flexible_orders(case: Case, ordering: Ordering) -> Profiles:
    table = case._arrays["flexible"]
    ids = ordering.flexible
    own_periods = np.arange(case.periods)
    legs = _Legs(table, case._spans("flexible"), ids, "offset", ordering.zones)
    last = np.searchsorted(legs.order, np.arange(len(ids)), side="right") - 1
    places = np.maximum(case.periods // legs.span[last] - legs.time[last], 0)
    order, start = np.nonzero(own_periods < places[:, None])
    leg, leg_start = np.nonzero(own_periods < places[legs.order, None])
    placed, period = covered((legs.time[leg] + leg_start) * legs.span[leg], legs.span[leg])
    leg = leg[placed]
    heads = legs.row[last[order]]
    no_pairs = np.zeros((0, 2), dtype=np.intp)
    return Profiles(
        label=ids[order],
        start=start,
        sign=signs(table)[heads],
        price=table["price"][heads],
        min_ratio=table["min_ratio"][heads],
        merit=np.full(len(order), np.inf),
        links=no_pairs,
        loops=no_pairs,
        group=order,
        group_label=ids,
        leg_of=(np.cumsum(places) - places)[legs.order[leg]] + leg_start[placed],
        leg_zone=legs.zone[leg],
        leg_period=period,
        leg_quantity=legs.quantity[leg],
        leg_priced=legs.priced[leg],
    )
