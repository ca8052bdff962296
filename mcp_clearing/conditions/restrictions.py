"""What the iterations have ruled out so far. Each entry is a bound on the model, which itself never changes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mcp_clearing.solver.problem import Ints


@dataclass(frozen=True)
class Restrictions:
    closed: frozenset[int] = frozenset()
    """Variables held at zero for good: removed orders, and unused directions of lossy lines."""
    unselected: frozenset[int] = frozenset()
    """Variables held at zero because a master problem did not choose them."""
    forced: frozenset[int] = frozenset()
    """Choices held at their minimum ratio or above, whatever the prices."""
    patched: frozenset[int] = frozenset()
    """Branch limits under the intuitive patch."""
    inactive: frozenset[int] = frozenset()
    """MIC orders with u = 0."""
    fractional: frozenset[int] = frozenset()
    """MIC orders whose u is left to (15). All others have u = 1."""
    bracket: tuple[int, float, float] | None = None
    """A fractional order, and the range that its u is held to while its equilibrium is sought."""

    def closing(self, variables: Iterable[int]) -> "Restrictions":
        return replace(self, closed=self.closed | set(map(int, variables)))

    def patching(self, limits: Iterable[int]) -> "Restrictions":
        return replace(self, patched=self.patched | set(map(int, limits)))

    def activating(self, order: int) -> "Restrictions":
        return replace(self, inactive=self.inactive - {order})

    def deactivating(self, orders: Iterable[int]) -> "Restrictions":
        gone = set(map(int, orders))
        return replace(self, inactive=self.inactive | gone, fractional=self.fractional - gone)


def as_indices(members: frozenset[int]) -> Ints:
    return np.array(sorted(members), dtype=np.intp)
