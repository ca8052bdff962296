"""Blocks as menus. Those that links, loops or a group join form one, and a selection takes an option of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW
from mcp_clearing.clearing.exact.relaxation import Switches
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Floats, Ints, Mask

FORGIVEN_LOSS = 1e-7
"""In EUR/MWh."""
_MOST_LINKS = 100


@dataclass(frozen=True)
class NoLossRules:
    """Sets of orders that may not lose money together, if their option is taken."""

    option: Ints
    volume: sparse.csr_array
    cost: Floats

    @cached_property
    def mw(self) -> Floats:
        return np.asarray(abs(self.volume).sum(axis=1))

    def surplus(self, prices: Floats) -> Floats:
        return np.asarray(self.volume @ prices.ravel() - self.cost)


class Menus:
    """An option accepts some orders whole. Here an order is a block, a start of a flexible order or a lone
    indivisible step, and a cell is a zone and period.
    """

    def __init__(self, switches: Switches, prices: Floats, relaxed: Floats, start: Floats) -> None:
        """The options lie around the `relaxed` volumes with their `prices`, and the valid ones to `start` from."""
        model = switches.model
        program = switches.program
        book = switches.model.book
        lone = switches.step[book.steps.indivisible & (book.steps.order < 0)]
        self.column = column = np.concatenate([switches.block, switches.flexible, lone])
        count = len(column)
        size = program.upper[column]
        blocks = book.blocks
        balance = program.matrix[np.searchsorted(model.system.multipliers, model.price.ravel())]
        self._volume = sparse.csr_array(sparse.diags_array(size) @ balance[:, column].T)
        self._cost = (program.cost[column] + model.system.curvature[model.system.quantities[column]] * size / 2) * size
        others = sparse.eye_array(count - len(blocks.label))
        self._below = sparse.csr_array(sparse.block_diag([blocks.descendants, others]))

        group = np.concatenate([blocks.group, book.flexible.group + len(blocks.group_label), np.full(len(lone), -1)])
        member = np.flatnonzero(group >= 0)
        ties = np.concatenate([blocks.links, blocks.loops])
        self._groups = _incidence(member, group[member], (count, group.max() + 2))
        edges = np.concatenate([ties, np.column_stack([member, count + group[member]])])
        menu = np.unique(islands(edges, count + self._groups.shape[1])[:count], return_inverse=True)[1]
        # An adjustable order follows the prices, and a vast family has too many options.
        adjustable = ~np.isin(column, switches.column) & (size > 0)
        is_vast = np.bincount(menu[ties[:, 0]], minlength=menu.max() + 1) > _MOST_LINKS
        self.movable = ~(is_vast | (np.bincount(menu, adjustable) > 0))[menu]
        """By order. The others are in no option, and stay as they are."""

        gain = self._volume @ prices.ravel() - self._cost
        self.orders, self.menu = self._options(menu, gain, relaxed[column] > size / 2, start[column] > NEGLIGIBLE_MW)
        self.volume: sparse.csr_array = self.orders @ self._volume
        """By option and cell, in MW, with demand negative."""
        self.cost: Floats = self.orders @ self._cost
        surplus = self.orders @ gain
        best = np.zeros(self.menu.max() + 1)
        np.maximum.at(best, self.menu, surplus)
        self.regret: Floats = best[self.menu] - surplus
        """What an option earns less than the best of its menu at the relaxation's prices."""
        self.relaxed = self.nearest(relaxed[column] > size / 2)
        """The options that round the relaxation."""

    def nearest(self, on: Mask) -> Mask:
        """The option of each menu that differs least from these orders."""
        order = np.lexsort([self.regret, self.orders @ np.where(on, -1.0, 1.0), self.menu])
        taken = np.zeros(len(order), dtype=bool)
        taken[order[np.diff(self.menu[order], prepend=-1) > 0]] = True
        return taken

    def rules(self, options: Ints) -> NoLossRules:
        """One for each accepted order, with its accepted descendants. `option` is a place in `options`."""
        accepted = self.orders[options]
        option, head = accepted.nonzero()
        family = self._below[head].multiply(accepted[option])
        return NoLossRules(option.astype(np.intp), sparse.csr_array(family @ self._volume), family @ self._cost)

    def _options(self, menu: Ints, gain: Floats, *selections: Mask) -> tuple[sparse.csr_array, Ints]:
        """Nothing; each order on its own; and each selection as it is, with one order more and with one less.

        An order brings its ancestors, and in a second option also its descendants that gain.
        """
        below = self._below
        movable = np.flatnonzero(self.movable)
        above = sparse.csr_array(below.T)
        members = _incidence(menu[movable], movable, (menu.max() + 1, len(menu)))
        with_ancestors = above[movable]
        with_gainers = _any(with_ancestors + below[movable] @ sparse.diags_array(1.0 * (gain > 0)) @ above)
        every = np.arange(members.shape[0])
        found = [(0 * members, every), (with_ancestors, menu[movable]), (with_gainers, menu[movable])]
        for on in selections:
            whole = sparse.csr_array(members @ sparse.diags_array(1.0 * on))
            own = whole[menu[movable]]
            found += [(whole, every), (own - own.multiply(below[movable]), menu[movable])]
            found += [(_any(own + more), menu[movable]) for more in (with_ancestors, with_gainers)]
        orders = _any(sparse.csr_array(sparse.vstack([rows for rows, _ in found])))
        of_menu = np.concatenate([of for _, of in found])
        is_closed = _any(orders @ above).sum(axis=1) == orders.sum(axis=1)
        allowed = np.flatnonzero(is_closed & (((orders @ self._groups) > 1).sum(axis=1) == 0))
        mark = orders @ np.random.default_rng(0).integers(1, 2**40, len(menu)).astype(float)
        distinct = allowed[np.unique(np.column_stack([of_menu, mark])[allowed], axis=0, return_index=True)[1]]
        return orders[distinct], of_menu[distinct]


def taken_of_menu(menu: Ints, taken: Mask) -> Ints:
    """By option, the one of its menu that is taken."""
    of_menu = np.zeros(menu.max() + 1, dtype=np.intp)
    of_menu[menu[taken]] = np.flatnonzero(taken)
    return of_menu[menu]


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _any(counts: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(counts > 0).astype(float)
