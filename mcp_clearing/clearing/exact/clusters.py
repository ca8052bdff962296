"""Block clusters: the blocks that links, loops or a group join. A selection takes one configuration of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.order_table import Orders
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Floats, Ints, Mask

_MOST_LINKS = 100


@dataclass(frozen=True)
class AcceptedFamilies:
    """Each accepted order of some configurations, with its accepted descendants: the sets that may not lose money."""

    configuration: Ints
    volume: sparse.csr_array
    cost: Floats

    @cached_property
    def mw(self) -> Floats:
        return np.asarray(abs(self.volume).sum(axis=1))

    def surplus(self, prices: Floats) -> Floats:
        return np.asarray(self.volume @ prices.ravel() - self.cost)


class Clusters:
    """A configuration accepts some orders whole. Orders count among the `swappable`. A cell is a zone and period."""

    def __init__(self, model: MarketModel, prices: Floats, relaxed: Floats, start: Floats) -> None:
        """The configurations lie around the `relaxed` point with its `prices`, and the valid one to `start` from."""
        orders = model.orders
        own = np.flatnonzero(swappable(orders))
        self.variable = orders.ratio[own]
        self.switch = model.switches.of_order[own]
        size = model.system.upper[self.variable]
        columns = np.arange(len(orders.owner))
        whole = sparse.csr_array((orders.offered, (orders.owner, columns)), (orders.count, len(columns)))
        self._volume = sparse.csr_array(whole @ orders.pay)[own]
        self._cost = -orders.would_earn(np.zeros(prices.shape))[own]
        self._below = orders.descendants[own][:, own]

        group = orders.group[own]
        member = np.flatnonzero(group >= 0)
        self._groups = _incidence(member, group[member], (len(own), group.max() + 2))
        ties = np.searchsorted(own, np.concatenate([orders.links, orders.loops]))
        edges = np.concatenate([ties, np.column_stack([member, len(own) + group[member]])])
        island = islands(edges, len(own) + self._groups.shape[1])[: len(own)]
        _, cluster = np.unique(island, return_inverse=True)

        # An adjustable order follows the prices, and a vast family has too many configurations.
        has_adjustable = np.bincount(cluster, (self.switch < 0) & (size > 0)) > 0
        is_vast = np.bincount(cluster[ties[:, 0]], minlength=cluster.max() + 1) > _MOST_LINKS
        self.movable = ~(is_vast | has_adjustable)[cluster]
        """By order. The others are in no configuration, and stay as they are."""

        gain = orders.would_earn(prices)[own]
        rounded = relaxed[self.variable] > size / 2
        self.orders, self.cluster = self._configurations(cluster, gain, rounded, start[self.variable] > NEGLIGIBLE_MW)
        self.volume: sparse.csr_array = self.orders @ self._volume
        """By configuration and cell, in MW, with demand negative."""
        self.cost: Floats = self.orders @ self._cost
        surplus = self.orders @ gain
        best = np.zeros(self.cluster.max() + 1)
        np.maximum.at(best, self.cluster, surplus)
        self.regret: Floats = best[self.cluster] - surplus
        """What a configuration earns less than the best of its cluster at the relaxation's prices."""
        self.relaxed = self.nearest(rounded)
        """The configurations that round the relaxation."""

    def nearest(self, on: Mask) -> Mask:
        """The configuration of each cluster that differs least from these orders."""
        order = np.lexsort([self.regret, self.orders @ np.where(on, -1.0, 1.0), self.cluster])
        taken = np.zeros(len(order), dtype=bool)
        taken[order[np.diff(self.cluster[order], prepend=-1) > 0]] = True
        return taken

    def families(self, configurations: Ints) -> AcceptedFamilies:
        """Their `configuration` is a place in `configurations`."""
        accepted = self.orders[configurations]
        configuration, head = accepted.nonzero()
        family = self._below[head].multiply(accepted[configuration])
        return AcceptedFamilies(
            configuration.astype(np.intp), sparse.csr_array(family @ self._volume), family @ self._cost
        )

    def _configurations(self, cluster: Ints, gain: Floats, *selections: Mask) -> tuple[sparse.csr_array, Ints]:
        """Nothing; each order on its own; and each selection as it is, with one order more and with one less.

        An order brings its ancestors, and in a second configuration also its descendants that gain.
        """
        below = self._below
        movable = np.flatnonzero(self.movable)
        above = sparse.csr_array(below.T)
        members = _incidence(cluster[movable], movable, (cluster.max() + 1, len(cluster)))
        with_ancestors = above[movable]
        with_gainers = _any(with_ancestors + below[movable] @ sparse.diags_array(1.0 * (gain > 0)) @ above)
        every = np.arange(members.shape[0])
        found = [(0 * members, every), (with_ancestors, cluster[movable]), (with_gainers, cluster[movable])]
        for on in selections:
            whole = sparse.csr_array(members @ sparse.diags_array(1.0 * on))
            own = whole[cluster[movable]]
            found += [(whole, every), (own - own.multiply(below[movable]), cluster[movable])]
            found += [(_any(own + more), cluster[movable]) for more in (with_ancestors, with_gainers)]
        orders = _any(sparse.csr_array(sparse.vstack([rows for rows, _ in found])))
        of_cluster = np.concatenate([of for _, of in found])
        is_closed = _any(orders @ above).sum(axis=1) == orders.sum(axis=1)
        respects_groups = ((orders @ self._groups) > 1).sum(axis=1) == 0
        allowed = np.flatnonzero(is_closed & respects_groups)
        mark = orders @ np.random.default_rng(0).integers(1, 2**40, len(cluster)).astype(float)
        _, first_of_each = np.unique(np.column_stack([of_cluster, mark])[allowed], axis=0, return_index=True)
        distinct = allowed[first_of_each]
        return orders[distinct], of_cluster[distinct]


def swappable(orders: Orders) -> Mask:
    """The blocks, the starts of flexible orders, and the indivisible steps outside complex orders."""
    return orders.is_profile | (orders.is_step & (orders.min_ratio > 0) & ~orders.may_lose)


def taken_of_cluster(cluster: Ints, taken: Mask) -> Ints:
    """By configuration, the one of its cluster that is taken."""
    of_cluster = np.zeros(cluster.max() + 1, dtype=np.intp)
    of_cluster[cluster[taken]] = np.flatnonzero(taken)
    return of_cluster[cluster]


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _any(counts: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(counts > 0).astype(float)
