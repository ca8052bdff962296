"""How the size of a model changes the heuristics. It is chosen once for a clearing, and logged with each fallback."""

import logging
from dataclasses import dataclass

import numpy as np

from mcp_clearing.conditions.model import MarketModel

log = logging.getLogger("mcp_clearing")
"""At level INFO: the strategy, each fallback that served, and the stages of the exact search."""

_SMALL_VARIABLES = 2000
_HUGE_VARIABLES = 400_000
_VARIABLES_PER_ROUND = 10_000


@dataclass(frozen=True, kw_only=True)
class Strategy:
    name: str
    estimate_rounds: int
    """The linear programs that lead to a start for pivoting. A pivot's cost grows with the model."""
    pun_rounds: int
    """The same where only PUN prices are estimated, which converge sooner than relieving flows."""
    stops_in_a_cycle: bool = False
    """Whether those rounds end once they circle around the equilibrium."""
    newton_steps: int = 15
    steady_weights_first: bool = True
    """Whether the first Newton step takes the PUN's weights as given, which spares most folds of a long path."""
    by_windows: bool = False
    """Whether a market with long-term rights is solved a few periods at a time before it is solved whole."""
    screens_returns: bool = True
    """Whether a linear program must first show that a MIC order can come back."""
    leaving_one_in: int | None = None
    """One in so many of the MIC orders in shortfall leave with the worst one. The way back mends the excess."""

    @classmethod
    def of(cls, model: MarketModel) -> "Strategy":
        size = len(model.system.role)
        if size < _SMALL_VARIABLES:
            return cls(name="small", estimate_rounds=3, pun_rounds=3, steady_weights_first=False, screens_returns=False)
        if size <= _HUGE_VARIABLES:
            rounds = int(np.clip(size / _VARIABLES_PER_ROUND, 3, 12))
            return cls(name="large", estimate_rounds=rounds, pun_rounds=rounds - 2)
        return cls(
            name="huge",
            estimate_rounds=40,
            pun_rounds=40,
            stops_in_a_cycle=True,
            newton_steps=30,
            by_windows=True,
            leaving_one_in=3,
        )

    @property
    def is_small(self) -> bool:
        return self.name == "small"


def log_fallback(what: str) -> None:
    log.info("fallback: %s", what)
