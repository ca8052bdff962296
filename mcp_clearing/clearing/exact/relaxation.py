"""Everything that a selection turns on or off, and what a partial selection means for the welfare problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.selection import Selection
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats, Ints, Mask
from mcp_clearing.solver.programs.linear import Infeasible


@dataclass(frozen=True)
class Decided:
    """By switch, whether it is on and whether it is off. An undecided one is neither."""

    on: Mask
    off: Mask

    @property
    def open(self) -> Mask:
        return ~(self.on | self.off)

    def with_more(self, on: Mask | bool = False, off: Mask | bool = False) -> "Decided":
        return Decided(self.on | on, self.off | off)


class Switches:
    """The model's choices, and then its other MIC orders. Columns are those of the welfare problem."""

    def __init__(self, model: MarketModel) -> None:
        self.model = model
        choices = model.choices
        steps = model.book.steps
        orders = model.book.complex
        # Only a scheduled stop can gain from its order being off. Other MIC orders need no rows for their ratio.
        stopping = np.flatnonzero(orders.has_income & orders.with_scheduled_stop(steps))
        program = model.system.welfare_program(model.bounds(Restrictions(fractional=frozenset(stopping.tolist()))))
        self.column = self.columns(
            np.append(choices.variable, model.income.ratio[orders.has_income & ~orders.committed])
        )
        self.count = len(self.column)
        self._mic = self.columns(model.income.variables)
        program.lower[self._mic] = 0.0
        self.program = program

        self.owner = np.full(len(program.cost), -1)
        """By column, the switch without which it is zero, or -1."""
        self.owner[self.column] = np.arange(self.count)
        ratio = np.where(orders.committed, model.commitment.ratio, model.income.ratio)
        self.of_order = np.where(ratio >= 0, self.owner[self.columns(ratio)], -1)
        self.step, self.block = self.columns(model.step), self.columns(model.block)
        self.flexible = self.columns(model.flexible)
        tied = (steps.order >= 0) & ~steps.scheduled_stop
        self.owner[self.step[tied]] = self.of_order[steps.order[tied]]
        self.owner[self._mic] = self.of_order[model.income.orders]
        self._least = np.zeros(len(program.cost))
        self._least[self._mic] = program.upper[self._mic]
        self._least[self.columns(choices.variable)] = choices.min_ratio * model.system.upper[choices.variable]
        self._order = np.unique(choices.order, return_inverse=True)[1]
        self._rivals = np.unique(choices.rivals, return_inverse=True)[1]

    @cached_property
    def profile(self) -> Floats:
        """By switch and period, the MW that it offers, with demand negative."""
        model = self.model
        program = self.program
        balance = program.matrix[np.searchsorted(model.system.multipliers, model.price.ravel())].tocoo()
        owned = self.owner[balance.col] >= 0
        column = balance.col[owned]
        period = balance.row[owned] % model.price.shape[1]
        profile = np.zeros((self.count, model.price.shape[1]))
        np.add.at(profile, (self.owner[column], period), balance.data[owned] * program.upper[column])
        return profile

    def columns(self, variables: Ints) -> Ints:
        return np.searchsorted(self.model.system.quantities, variables)

    def total(self, amounts: Floats) -> Floats:
        """By switch, the sum over its columns."""
        return np.bincount(self.owner + 1, amounts, self.count + 1)[1:].astype(float)

    def bounds(self, decided: Decided) -> Bounds:
        on = np.append(decided.on, False)[self.owner]
        off = np.append(decided.off, False)[self.owner]
        upper = np.where(off, 0.0, self.program.upper)
        parent = self.model.book.blocks.parent
        child = self.block[parent >= 0]
        parent = self.block[parent[parent >= 0]]
        while (orphans := (upper[parent] == 0) & (upper[child] > 0)).any():
            upper[child[orphans]] = 0.0
        return np.where(on, self._least, self.program.lower), upper

    def completed(self, decided: Decided) -> Decided:
        """With the rivals and descendants that can no longer be on. Raises Infeasible for a contradiction."""
        min_ratio = self.model.choices.min_ratio
        on = decided.on[: len(self._order)]
        placed = np.bincount(self._order, on)[self._order] - on > 0
        crowded = np.bincount(self._rivals, on * min_ratio)[self._rivals] + min_ratio * ~on > 1 + ZERO
        decided = decided.with_more(off=np.pad(placed | crowded, (0, self.count - len(on))))
        decided = decided.with_more(off=self.bounds(decided)[1][self.column] == 0)
        if (decided.on & decided.off).any():
            raise Infeasible
        return decided

    def open_decisions(self, decided: Decided) -> int:
        """The undecided switches, with rivals counted as one."""
        choices, others = np.split(decided.open, [len(self._rivals)])
        return len(np.unique(self._rivals[choices])) + int(others.sum())

    def in_use(self, x: Floats) -> Mask:
        traded = x.copy()
        traded[self._mic] = 0.0
        return self.total(traded) > NEGLIGIBLE_MW

    def misfit(self, x: Floats) -> Floats:
        """By switch, the MW by which it is neither off nor on. A flexible order must also keep to one start."""
        amount = x[self.column[: len(self._order)]]
        elsewhere = np.bincount(self._order, amount)[self._order] - amount
        lacking = np.maximum(self._least[self.column[: len(amount)]] - amount, elsewhere)
        return np.pad(np.minimum(amount, lacking), (0, self.count - len(amount)))

    def halves_of_a_group(self, x: Floats) -> tuple[Mask, Mask] | None:
        """Split rivals that x mixes, of which only one can be on, by whether they trade in some period.

        One half or the other must be off. The half that x uses less comes first.
        """
        count = len(self._rivals)
        min_ratio = self.model.choices.min_ratio
        shared = np.bincount(self._rivals, min_ratio <= 0.5 + ZERO)[self._rivals] > 0
        amount = np.where(shared, 0.0, x[self.column[:count]])
        used = np.flatnonzero(amount > NEGLIGIBLE_MW)
        trades = self.profile[:count] != 0
        groups, group = np.unique(self._rivals[used], return_inverse=True)
        if len(groups) == len(used):
            return None
        mw = np.zeros((2, len(groups), trades.shape[1]))
        for side, inside in enumerate((trades[used], ~trades[used])):
            np.add.at(mw[side], group, inside * (amount[used] / trades[used].sum(axis=1).clip(1))[:, None])
        best, period = np.unravel_index(mw.min(axis=0).argmax(), mw.shape[1:])
        if not mw[:, best, period].all():
            return None
        members = self._rivals == groups[best]
        first, second = (
            np.pad(members & half, (0, self.count - count)) for half in (trades[:, period], ~trades[:, period])
        )
        return (first, second) if mw[0, best, period] < mw[1, best, period] else (second, first)

    def cost_of_turning(self, x: Floats, reduced: Floats) -> tuple[Floats, Floats]:
        """By switch, the least that turning it on, and off, adds to the cost of an optimal x."""
        raised = np.maximum(reduced, 0) * np.maximum(self._least - x, 0)
        return self.total(raised), self.total(np.maximum(-reduced, 0) * x)

    def on_in(self, point: Equilibrium) -> Mask:
        on = point.x[point.model.system.quantities][self.column] > NEGLIGIBLE_MW
        on[self.of_order[as_indices(point.restrictions.inactive)]] = False
        return on

    def restrictions(self, on: Mask) -> Restrictions:
        """Only these orders may trade."""
        orders = self.model.income.orders
        unselected = self.model.choices.variable[~on[: len(self._order)]]
        return Restrictions(unselected=frozenset(unselected.tolist())).deactivating(orders[~on[self.of_order[orders]]])

    def selection(self, on: Mask, welfare_bound: float) -> Selection:
        x = np.zeros(len(self.model.system.role))
        x[self.model.system.quantities] = self.bounds(Decided(on, ~on))[0]
        return Selection(self.model, x, on[: len(self._order)], welfare_bound, np.zeros(0, dtype=np.intp), None)
