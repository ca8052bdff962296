"""The orders that builders declare, as one table. What any of them earns is one expression on the system's matrix:

    surplus = sum over its columns of volume * (what the prices pay that column - what it asks) - fixed term

Money is in EUR per hour of a period. A plain step needs no row, since its own condition is its only rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from mcp_clearing.conditions.indices import OrderIndex, Texts, Variables
from mcp_clearing.conditions.system import ConditionSystem
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats, Ints, Mask

_MOST_UNIONS = 5000
"""Further unions of families are left to the conditions, which rule out their loss at shadow prices, and the audit."""


def _no_pairs() -> OrderIndex:
    return np.zeros((0, 2), dtype=np.intp)


@dataclass(frozen=True, kw_only=True)
class Volumes:
    """The columns of orders that trade through several variables, as a complex order does through its steps."""

    order: OrderIndex
    variable: Variables
    asked: ArrayLike = np.nan
    """EUR/MWh, negative for a bid. NaN asks what the column costs in the welfare problem."""
    goes_off: ArrayLike = True
    """Whether the column is zero while its order is off."""
    best_response: Callable[[Floats], Floats] | None = None
    """What the columns would trade at given prices if their orders were on. By default, all that they offer."""


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """One builder's orders. Each array is by order, and a single value holds for all of them."""

    kind: str
    label: Texts
    ratio: ArrayLike = -1
    """The variable that says how far the order is accepted. Without `volumes`, it is the order's only column."""
    volumes: Volumes | None = None
    limit_price: ArrayLike = np.nan
    """EUR/MWh, for the log."""
    fixed_term: ArrayLike = 0.0
    min_ratio: ArrayLike = 0.0
    """Above 0, the ratio is either zero or at least this, which makes the order a switch."""
    may_lose: ArrayLike = False
    """True where the rule of no loss does not judge the order on its own."""
    links: OrderIndex = field(default_factory=_no_pairs)
    """A row (child, parent) for each link."""
    loops: OrderIndex = field(default_factory=_no_pairs)
    """A row (order, first order of its loop) for each further member of a loop."""
    group: ArrayLike = -1
    """The exclusive group, counted from 0."""
    start_row: ArrayLike = -1
    """Where a group's members are the starts of one order, of which only one may be used: the group's constraint."""
    misweighted: ArrayLike = 0.0
    """The MW that weighting factors price in other zones or periods than those they are traded in."""
    is_step: ArrayLike = False
    """Even when it is accepted, it must keep a step's pricing rule."""
    is_coarse: ArrayLike = False
    """A step over several prices, which is judged at its last accepted MW."""
    income_ratio: ArrayLike = -1
    """The variable u of (13)-(16), for an order with an income condition."""
    may_be_partial: ArrayLike = False
    """Whether that u may end between 0 and 1."""
    identical: Sequence[tuple[OrderIndex, Variables]] = ()
    """Each set of identical orders in order of merit, with a row of all the variables of each member."""


class Orders:
    """The declarations of a model, joined. Its attributes by order are those of `Declaration`."""

    def __init__(self, declared: Sequence[Declaration], system: ConditionSystem, price: Variables) -> None:
        sizes = [len(each.label) for each in declared]
        firsts = np.cumsum([0, *sizes[:-1]]).tolist()
        placed = list(zip(declared, firsts, strict=True))
        self.count = sum(sizes)
        self.rows_of = {each.kind: slice(first, first + len(each.label)) for each, first in placed}
        """By kind, the rows of its declaration."""

        def joined(name: str, dtype: type) -> NDArray[Any]:
            return np.concatenate([np.full(len(each.label), getattr(each, name), dtype=dtype) for each in declared])

        self.kind: Texts = joined("kind", object)
        self.label: Texts = joined("label", object)
        self.ratio: Variables = joined("ratio", np.intp)
        self.limit_price: Floats = joined("limit_price", float)
        self.fixed_term: Floats = joined("fixed_term", float)
        self.min_ratio: Floats = joined("min_ratio", float)
        self.may_lose: Mask = joined("may_lose", bool)
        self.start_row: Variables = joined("start_row", np.intp)
        self.misweighted: Floats = joined("misweighted", float)
        self.is_step: Mask = joined("is_step", bool)
        self.is_coarse: Mask = joined("is_coarse", bool)
        self.income_ratio: Variables = joined("income_ratio", np.intp)
        self.may_be_partial: Mask = joined("may_be_partial", bool)
        self.links: OrderIndex = np.concatenate([each.links + first for each, first in placed])
        self.loops: OrderIndex = np.concatenate([each.loops + first for each, first in placed])
        self.identical = [(orders + first, own) for each, first in placed for orders, own in each.identical]
        self.group = _groups_numbered_on(declared)

        self.is_composite: Mask = np.repeat([each.volumes is not None for each in declared], sizes)
        """It has columns apart from its ratio."""
        self.is_profile: Mask = ~self.is_composite & ~self.is_step
        """One ratio over legs in any zones and periods, as a block has."""
        self.is_start: Mask = self.start_row >= 0
        self.has_income: Mask = self.income_ratio >= 0
        if ((self.ratio < 0) & ~self.has_income & ~self.may_lose).any():
            raise ValueError("an order without a ratio cannot be removed for a loss, so it must be declared `may_lose`")
        self._join_columns(placed, system, price)

    def _join_columns(self, placed: list[tuple[Declaration, int]], system: ConditionSystem, price: Variables) -> None:
        parts = [_volumes_of(each) for each, _ in placed]
        sizes = [len(part.order) for part in parts]
        self.owner: OrderIndex = np.concatenate(
            [part.order + first for part, (_, first) in zip(parts, placed, strict=True)]
        )
        """By column. A step can be a column of two orders: itself, if it is indivisible, and its complex order."""
        self.column: Variables = np.concatenate([part.variable for part in parts])
        self.goes_off: Mask = np.concatenate([np.full(len(part.order), part.goes_off, dtype=bool) for part in parts])
        self.offered: Floats = system.upper[self.column]
        self._best_responses = [
            (slice(end - size, end), part.best_response)
            for part, size, end in zip(parts, sizes, np.cumsum(sizes), strict=True)
            if part.best_response and size
        ]

        own_price = np.concatenate([np.full(len(part.order), part.asked, dtype=float) for part in parts])
        asks_its_cost = np.isnan(own_price)
        self._asked = np.where(asks_its_cost, system.cost[self.column], own_price)
        self._slope = np.where(asks_its_cost, system.curvature[self.column], 0.0)

        # A price enters a column's pricing rule with the sign turned. A coarse zone's counts in its first period.
        prices, cell = np.unique(price, return_index=True)
        entries = system.matrix[self.column][:, prices].tocoo()
        self.pay = sparse.csr_array(
            (-entries.data, (entries.row, cell[entries.col])), shape=(len(self.column), price.size)
        )
        """By column and by zone and period, flattened: the share of a price that one MW earns, or pays if negative."""

    def total(self, amounts: Floats | Mask) -> Floats:
        """By order, the sum over its columns."""
        return np.bincount(self.owner, amounts, self.count).astype(float)

    def margin(self, prices: Floats, at_mw: Floats) -> Floats:
        """By column, what the prices pay less what the column asks for the MW at that point of its offer."""
        return np.asarray(self.pay @ prices.ravel() - self._asked - self._slope * at_mw)

    def surplus(self, prices: Floats, volumes: Floats) -> Floats:
        """By order, when its columns trade these volumes."""
        return self.total(volumes * self.margin(prices, volumes / 2)) - self.fixed_term

    def would_trade(self, prices: Floats) -> Floats:
        """By column, its volume if its order were accepted whole at these prices."""
        volumes = self.offered.copy()
        for columns, best_response in self._best_responses:
            volumes[columns] = best_response(prices)
        return volumes

    def would_earn(self, prices: Floats) -> Floats:
        """By order, its surplus if it were accepted whole at these prices."""
        return self.surplus(prices, self.would_trade(prices))

    def best_margin(self, lowest: Floats, highest: Floats) -> Floats:
        """By column, the greatest margin of its first MW at any finite prices in these ranges."""
        earning, paying = self._earning_and_paying
        return np.asarray(earning @ highest.ravel() + paying @ lowest.ravel() - self._asked)

    def average_price(self, prices: Floats, volumes: Floats) -> Floats:
        """By order, the mean price at which these volumes trade."""
        return self.total(volumes * (abs(self.pay) @ prices.ravel())) / np.maximum(self.total(volumes), ZERO)

    @cached_property
    def _earning_and_paying(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return sparse.csr_array(self.pay.maximum(0)), sparse.csr_array(self.pay.minimum(0))

    @cached_property
    def side(self) -> Floats:
        """By order, 1 if it offers to sell more than to buy, and -1 for the reverse."""
        return np.sign(self.total(self.offered * self.pay.sum(axis=1)))

    @cached_property
    def parent(self) -> OrderIndex:
        """One of each order's parents."""
        parent = np.full(self.count, -1)
        parent[self.links[:, 0]] = self.links[:, 1]
        return parent

    @cached_property
    def loop_leader(self) -> OrderIndex:
        """The first order of each order's loop, or else the order itself."""
        leader = np.arange(self.count)
        leader[self.loops[:, 0]] = self.loops[:, 1]
        return leader

    @cached_property
    def descendants(self) -> sparse.csr_array:
        """For each order, a 1 for itself and for each order that cannot be accepted without it."""
        child, parent = np.concatenate([self.links, self.loops, self.loops[:, ::-1]]).T
        children = sparse.csr_array((np.ones(len(child)), (parent, child)), shape=(self.count, self.count))
        reach = sparse.csr_array(children + sparse.eye_array(self.count))
        while len(child):
            further = sparse.csr_array(reach @ reach)
            further.data[:] = 1.0
            if further.nnz == reach.nnz:
                return further
            reach = further
        return reach

    @cached_property
    def no_loss_sets(self) -> tuple[sparse.csr_array, OrderIndex]:
        """The sets of orders that may not lose money together, and the order at the head of each.

        Each order forms one with its descendants. A child of several parents has its surplus only once to give, so the
        unions of families that share such a child are sets too.
        """
        heads = np.flatnonzero(~self.may_lose)
        families = self.descendants[heads]
        child, parent = self.links.T
        unions = _overlapping_unions(self.descendants, shared=child[self.parent[child] != parent])
        if not unions:
            return families, heads
        row = np.repeat(np.arange(len(unions)), [len(members) for members in unions])
        member = [order for members in unions for order in sorted(members)]
        joint = sparse.csr_array((np.ones(len(row)), (row, member)), shape=(len(unions), self.count))
        return sparse.csr_array(sparse.vstack([families, joint])), np.append(heads, list(unions.values()))

    @cached_property
    def may_share_a_group(self) -> bool:
        """Whether two orders of one exclusive group can be accepted together."""
        members = np.flatnonzero((self.group >= 0) & ~self.is_start)
        members = members[np.lexsort([self.min_ratio[members], self.group[members]])]
        group = self.group[members]
        least = self.min_ratio[members]
        return bool(((group[1:] == group[:-1]) & (least[1:] + least[:-1] <= 1 + ZERO)).any())


def is_forest(links: OrderIndex, loops: OrderIndex) -> bool:
    """Whether there is no loop, and no child has two parents."""
    return not len(loops) and len(links) == len(np.unique(links[:, 0]))


def _volumes_of(declared: Declaration) -> Volumes:
    count = len(declared.label)
    return declared.volumes or Volumes(order=np.arange(count), variable=np.full(count, declared.ratio, dtype=np.intp))


def _groups_numbered_on(declared: Sequence[Declaration]) -> Ints:
    """Each declaration's groups follow those of the one before."""
    parts = []
    earlier = 0
    for each in declared:
        group = np.full(len(each.label), each.group, dtype=np.intp)
        parts.append(np.where(group >= 0, group + earlier, -1))
        earlier += group.max(initial=-1) + 1
    return np.concatenate(parts)


def _overlapping_unions(families: sparse.csr_array, shared: OrderIndex) -> dict[frozenset[int], int]:
    """The unions of families that overlap in a `shared` child, each with the head of one of them."""
    if not len(shared):
        return {}
    sharing = np.flatnonzero(families[:, shared].sum(axis=1)).tolist()
    single = {
        frozenset(families.indices[families.indptr[head] : families.indptr[head + 1]].tolist()): head
        for head in sharing
    }
    found = dict(single)
    pending = list(single)
    while pending and len(found) < len(single) + _MOST_UNIONS:
        members = pending.pop(0)
        for other in single:
            union = members | other
            if not members.isdisjoint(other) and union not in found:
                found[union] = found[members]
                pending.append(union)
    return {members: head for members, head in found.items() if members not in single}
