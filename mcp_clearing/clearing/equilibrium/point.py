"""One solved state of a market."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats
from mcp_clearing.solver.programs.linear import Vertex

NEGLIGIBLE_MW = 10 * ZERO
"""An order this close to nothing, or to its minimum, counts as being there."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    model: MarketModel
    restrictions: Restrictions
    x: Floats
    vertex: Vertex | None
    """The last simplex basis, for the next warm start."""
    exact: bool = True
    """False for an estimate, which is only good for choosing what to solve next."""
    refused: tuple[Mapping[int, float], Mapping[int, float]] = ({}, {})
    """MIC orders whose return failed, whole and in part, with the surplus that they then seemed to have."""
    rounds: tuple[tuple[float, int, int], ...] = ()
    """Since the last iteration, for each check of nodal limits: welfare, limits in use, limits violated."""
    price_ranges: tuple[Floats, Floats] | None = None
    """Once ties are settled: by zone and period, the lowest and highest shadow price that these volumes allow."""
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    """What has been computed from here. Each step is a pure function, so runs can share their common past."""

    @cached_property
    def welfare(self) -> float:
        """What the searches compare: less the penalty on curtailment, where the rules have one."""
        return self.model.welfare(self.x)

    @property
    def penalty(self) -> float:
        return self.model.penalty(self.x)

    @cached_property
    def values(self) -> Floats:
        return self.model.system.function(self.x)

    @cached_property
    def residual(self) -> float:
        return self.model.system.problem(self.model.bounds(self.restrictions)).residual(self.x)

    def within(self, model: MarketModel) -> "Equilibrium":
        """The same point in a model that may watch more nodal limits, as the start of a new iteration."""
        return replace(self, model=model, x=np.pad(self.x, (0, len(model.system.role) - len(self.x))), rounds=())

    @property
    def passes_a_limit(self) -> bool:
        """Whether some price is published at its limit in place of its shadow price."""
        return bool(np.abs(self.x[self.model.price] - self.prices).max() > ZERO)

    @cached_property
    def prices(self) -> Floats:
        return self.model.published_prices(self.x)
