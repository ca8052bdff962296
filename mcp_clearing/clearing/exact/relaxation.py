"""The welfare problem as the searches see it: which columns each switch owns, and what fixing it means for them."""

from functools import cached_property

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.indices import LpColumns, SwitchIndex
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import NEGLIGIBLE_MW, Bounds
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats, Mask
from mcp_clearing.solver.programs.linear import Infeasible


class Relaxation:
    """A free switch is divisible here, and so is the ratio of a free MIC order. `x` is by column of `program`."""

    def __init__(self, model: MarketModel) -> None:
        system = model.system
        orders = model.orders
        switches = model.switches
        self.model = model
        self.switches = switches
        self.column: LpColumns = system.columns(switches.variable)
        """By switch."""
        self._income = system.columns(switches.income_ratio[switches.has_income])
        self.program = system.welfare_program(model.bounds(model.relaxed))
        self.program.lower[self._income] = 0.0
        self.price_rows = system.rows(model.price)

        self.owner: SwitchIndex = np.full(len(self.program.cost), -1)
        """By column, the switch without which it is zero."""
        self.owner[self.column] = np.arange(switches.count)
        self.owner[self._income] = np.flatnonzero(switches.has_income)
        switch = switches.of_order[orders.owner]
        is_tied = (switch >= 0) & orders.is_composite[orders.owner] & orders.goes_off
        self.owner[system.columns(orders.column[is_tied])] = switch[is_tied]

        self._least = np.zeros(len(self.program.cost))
        self._least[self.column] = switches.least
        self._least[self._income] = self.program.upper[self._income]
        child = np.flatnonzero(orders.parent >= 0)
        self._child = system.columns(orders.ratio[child])
        self._parent = system.columns(orders.ratio[orders.parent[child]])

    @cached_property
    def profile(self) -> Floats:
        """By switch and period, the MW that it offers, with demand negative."""
        periods = self.price_rows.shape[1]
        balance = self.program.matrix[self.price_rows.ravel()].tocoo()
        owned = self.owner[balance.col] >= 0
        column = balance.col[owned]
        offered = balance.data[owned] * self.program.upper[column]
        profile = np.zeros((self.switches.count, periods))
        np.add.at(profile, (self.owner[column], balance.row[owned] % periods), offered)
        return profile

    def total(self, amounts: Floats) -> Floats:
        """By switch, the sum over its columns."""
        return np.bincount(self.owner + 1, amounts, self.switches.count + 1)[1:].astype(float)

    def bounds(self, fixings: Fixings) -> Bounds:
        is_on = np.append(fixings.on, False)[self.owner]
        is_off = np.append(fixings.off, False)[self.owner]
        upper = np.where(is_off, 0.0, self.program.upper)
        while True:
            is_orphan = (upper[self._parent] == 0) & (upper[self._child] > 0)
            if not is_orphan.any():
                return np.where(is_on, self._least, self.program.lower), upper
            upper[self._child[is_orphan]] = 0.0

    def completed(self, fixings: Fixings) -> Fixings:
        """With all switches off that can no longer be on, for their group or parent. Raises Infeasible if one is."""
        switches = self.switches
        on = fixings.on
        starts_elsewhere = np.bincount(switches.first_start, on)[switches.first_start] - on > 0
        taken = np.bincount(switches.group, on * switches.min_ratio)[switches.group]
        has_no_room = taken + np.where(on, 0.0, switches.min_ratio) > 1 + ZERO
        fixings = fixings.rejecting(starts_elsewhere | has_no_room)
        fixings = fixings.rejecting(self.bounds(fixings)[1][self.column] == 0)
        if (fixings.on & fixings.off).any():
            raise Infeasible
        return fixings

    def in_use(self, x: Floats) -> Mask:
        traded = x.copy()
        traded[self._income] = 0.0
        return self.total(traded) > NEGLIGIBLE_MW

    def misfit(self, x: Floats) -> Floats:
        """By switch, the MW by which it is neither off nor on. A flexible order must also keep to one start."""
        switches = self.switches
        amount = x[self.column]
        elsewhere = np.bincount(switches.first_start, amount)[switches.first_start] - amount
        return np.minimum(amount, np.maximum(switches.least - amount, elsewhere))

    def cost_of_turning(self, x: Floats, reduced: Floats) -> tuple[Floats, Floats]:
        """By switch, the least that turning it on, and off, adds to the cost of an optimal x."""
        turning_on = np.maximum(reduced, 0) * np.maximum(self._least - x, 0)
        turning_off = np.maximum(-reduced, 0) * x
        return self.total(turning_on), self.total(turning_off)


def switched_on(point: Equilibrium) -> Mask:
    return (point.x[point.model.switches.variable] > NEGLIGIBLE_MW) & ~point.fixings.unpaid


def selecting(model: MarketModel, on: Mask) -> Fixings:
    """A whole selection, as a master would give it."""
    return model.no_fixings.rejecting(~on).fixing_on(on & model.switches.is_whole)
