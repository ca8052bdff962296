"""What is fixed on or off so far, and why. Each fixing is a bound on the model, which itself never changes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcp_clearing.conditions.indices import SwitchIndex, Variables
from mcp_clearing.conditions.switches import Switches
from mcp_clearing.solver.problem import Ints, Mask


@dataclass(frozen=True, eq=False)
class Fixings:
    """Each mask is by switch. A switch in none of them is free, and a MIC order in none of them has u = 1."""

    switches: Switches
    on: Mask
    """Held at its minimum ratio or above, whatever the prices."""
    removed: Mask
    """Off for good, as paradoxical or for a loss."""
    unselected: Mask
    """Off because a master problem or a search did not choose it."""
    unpaid: Mask
    """A MIC order that is off, with u = 0."""
    partial: Mask
    """A MIC order whose u is left to (15)."""
    bracket: tuple[int, float, float] | None = None
    """A partial order, and the range that its u is held to while its equilibrium is sought."""
    at_zero: frozenset[int] = frozenset()
    """Variables without a switch that are held at zero: a line's direction, an exchange or an adjustable order."""
    patched: frozenset[int] = frozenset()
    """Branch limits under the intuitive patch."""

    @classmethod
    def none(cls, switches: Switches) -> "Fixings":
        nothing = np.zeros(switches.count, dtype=bool)
        return cls(switches, nothing, nothing, nothing, nothing, nothing)

    @property
    def rejected(self) -> Mask:
        """The all-or-nothing orders that are off for another reason than their income."""
        return self.removed | self.unselected

    @cached_property
    def off(self) -> Mask:
        return self.rejected | self.unpaid

    @property
    def free(self) -> Mask:
        return ~(self.on | self.off)

    @property
    def paid(self) -> Mask:
        """The MIC orders that are active, whole or in part."""
        return self.switches.has_income & ~self.unpaid

    @property
    def variables_at_zero(self) -> Variables:
        return as_indices(self.at_zero)

    def fixing_on(self, chosen: Mask) -> "Fixings":
        return replace(self, on=self.on | chosen)

    def rejecting(self, chosen: Mask) -> "Fixings":
        """These switches off, as a selection or a branch of a search has them."""
        unselected = self.unselected | (chosen & self.switches.is_whole)
        return replace(self, unselected=unselected).deactivating(chosen & self.switches.has_income)

    def fixing_off(self, variables: Iterable[int]) -> "Fixings":
        """These variables at zero for good."""
        switch, others = self._by_switch(variables)
        return replace(self, removed=self.removed | switch, at_zero=self.at_zero | others)

    def removing(self, variables: Variables) -> "Fixings":
        """The orders with these variables off for good. A MIC order among them is deactivated too."""
        switch, _ = self._by_switch(variables)
        return self.fixing_off(variables).deactivating(switch & self.switches.has_income)

    def freeing(self, variables: Iterable[int]) -> "Fixings":
        """These variables may trade again, and no order is fixed on any more."""
        switch, others = self._by_switch(variables)
        freed = replace(self.with_none_on(), removed=self.removed & ~switch, unselected=self.unselected & ~switch)
        return replace(freed, at_zero=self.at_zero - others)

    def activating(self, switch: int) -> "Fixings":
        return replace(self, unpaid=self.unpaid & ~self.switches.marked(switch))

    def deactivating(self, chosen: Mask | SwitchIndex | list[int]) -> "Fixings":
        gone = self.switches.marked(chosen)
        return replace(self, unpaid=self.unpaid | gone, partial=self.partial & ~gone)

    def patching(self, limits: Iterable[int]) -> "Fixings":
        return replace(self, patched=self.patched | set(map(int, limits)))

    def with_none_on(self) -> "Fixings":
        return replace(self, on=np.zeros_like(self.on))

    def with_all_selected(self) -> "Fixings":
        return replace(self, unselected=np.zeros_like(self.on))

    def with_none_partial(self) -> "Fixings":
        return replace(self, partial=np.zeros_like(self.on))

    def with_all_paid(self) -> "Fixings":
        return replace(self, unpaid=np.zeros_like(self.on))

    def with_free_ratios(self) -> "Fixings":
        """Every MIC order is left to (13)-(16), as the paper writes them."""
        return replace(self.with_all_paid(), partial=self.switches.has_income)

    def rearranged(self, source: Variables) -> "Fixings":
        """The fixings of a point in which each variable has taken the value of its `source`."""
        switch = self.switches.of_variables(source[self.switches.variable])
        return replace(
            self,
            on=self.on[switch],
            removed=self.removed[switch],
            unselected=self.unselected[switch],
            unpaid=self.unpaid[switch],
            partial=self.partial[switch],
            at_zero=frozenset(np.flatnonzero(np.isin(source, self.variables_at_zero)).tolist()),
        )

    def _by_switch(self, variables: Iterable[int]) -> tuple[Mask, set[int]]:
        """The switches of these variables, and the variables that have none."""
        chosen = np.fromiter(variables, dtype=np.intp)
        switch = self.switches.of_variables(chosen)
        return self.switches.marked(switch[switch >= 0]), set(chosen[switch < 0].tolist())

    @cached_property
    def _content(self) -> tuple[object, ...]:
        masks = np.packbits([self.on, self.removed, self.unselected, self.unpaid, self.partial])
        return masks.tobytes(), self.bracket, self.at_zero, self.patched

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixings) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)


def as_indices(members: frozenset[int]) -> Ints:
    return np.array(sorted(members), dtype=np.intp)
