"""The on/off decisions of a market, whatever kind of order they belong to, and the lines that must pick a direction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcp_clearing.conditions.indices import OrderIndex, SwitchIndex, Variables
from mcp_clearing.conditions.order_table import Orders
from mcp_clearing.conditions.system import ConditionSystem
from mcp_clearing.solver.problem import Floats, Ints, Mask


class Switches:
    """First the all-or-nothing orders, and then the other MIC orders. Each array is by switch.

    A MIC order is not quite a switch: its ratio u is continuous in (15), so `income_ratio` is kept apart. If it also
    has a minimum quantity, it is all-or-nothing as well, and has both variables.
    """

    def __init__(self, orders: Orders, system: ConditionSystem) -> None:
        self._orders = orders
        self._variable_count = len(system.role)
        is_whole = (orders.min_ratio > 0) & (system.upper[orders.ratio] > 0)
        self.order: OrderIndex = np.append(np.flatnonzero(is_whole), np.flatnonzero(orders.has_income & ~is_whole))
        self.count = len(self.order)

        self.is_whole: Mask = is_whole[self.order]
        """Its variable must be zero, or at least `least`."""
        self.has_income: Mask = orders.has_income[self.order]
        self.income_ratio: Variables = orders.income_ratio[self.order]
        self.variable: Variables = np.where(self.is_whole, orders.ratio[self.order], self.income_ratio)
        self.min_ratio: Floats = orders.min_ratio[self.order]
        self.size: Floats = system.upper[self.variable]
        self.least: Floats = self.min_ratio * self.size

        group = orders.group[self.order]
        self.group: Ints = np.unique(np.where(group >= 0, -1 - group, self.variable), return_inverse=True)[1]
        """Shared by the members of an exclusive group, and by the starts of a flexible order. Others stand alone."""
        self.first_start: SwitchIndex = np.arange(self.count)
        """Shared by the starts of a flexible order, of which only one may be used. Else the switch itself."""
        starts = np.flatnonzero(orders.is_start[self.order])
        self.first_start[starts] = starts[np.searchsorted(group[starts], group[starts])]

    @cached_property
    def income_ratios(self) -> Variables:
        """Those of all MIC orders, in the system's order."""
        return np.sort(self.income_ratio[self.has_income])

    @cached_property
    def of_order(self) -> SwitchIndex:
        switch = np.full(self._orders.count, -1)
        switch[self.order] = np.arange(self.count)
        return switch

    def of_variables(self, variables: Variables) -> SwitchIndex:
        """The switches whose own variables these are."""
        return self._of_variable[variables]

    @cached_property
    def _of_variable(self) -> SwitchIndex:
        switch = np.full(self._variable_count, -1)
        switch[self.variable] = np.arange(self.count)
        return switch

    def marked(self, chosen: Mask | SwitchIndex | list[int] | int) -> Mask:
        mask = np.zeros(self.count, dtype=bool)
        mask[chosen] = True
        return mask

    def with_other_starts(self, chosen: Mask | SwitchIndex | list[int]) -> Mask:
        """The chosen switches, and the other starts of their flexible orders."""
        return np.isin(self.first_start, self.first_start[chosen])

    def with_its_loop(self, switch: int) -> Variables:
        """The variables that can only be accepted together with this switch, its own among them."""
        leader = self._orders.loop_leader
        return self._orders.ratio[leader == leader[self.order[switch]]]


@dataclass(frozen=True)
class Directions:
    """Pairs of variables of which only one may be used, as a lossy line carries one direction in a period.

    The conditions alone would use both, a simultaneous counterflow, wherever it pays to lose power.
    """

    forward: Variables
    backward: Variables

    def __len__(self) -> int:
        return len(self.forward)

    def both_ways(self, x: Floats) -> Floats:
        """By pair, the MW of simultaneous counterflow."""
        return np.minimum(x[self.forward], x[self.backward])

    def lesser(self, x: Floats) -> Variables:
        """By pair, the direction that is used less."""
        return np.where(x[self.forward] >= x[self.backward], self.backward, self.forward)

    def fixed_off(self, at_zero: Variables) -> tuple[Variables, Variables]:
        """The directions among these variables, in ascending order, and the opposite of each."""
        own = np.append(self.forward, self.backward)
        opposite = np.append(self.backward, self.forward)
        chosen = np.flatnonzero(np.isin(own, at_zero))
        chosen = chosen[np.argsort(own[chosen])]
        return own[chosen], opposite[chosen]
