"""The options of a clearing, checked once."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real

from mcp_clearing.errors import InputError

APPROACHES = ("1", "2", "3", "exact", "ex-post")


@dataclass(frozen=True)
class Options:
    approach: str = "3"
    solver: str = "builtin"
    threshold: float = 100.0
    threshold_step: float = 10.0
    mic: str = "whole"
    network: str | None = None
    reinsert: bool = False
    exact_method: str = "auto"
    time_limit: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "approach", str(self.approach))
        problems = [
            *_one_of("approach", self.approach, APPROACHES),
            *_one_of("solver", self.solver, ("builtin", "path")),
            *_one_of("mic", self.mic, ("whole", "partial", "endogenous")),
            *_one_of("network", self.network or "plain", ("intuitive", "plain", "n-1")),
            *_one_of("exact_method", self.exact_method, ("auto", "primal-dual", "decomposition")),
        ]
        if not (isinstance(self.threshold, Real) and 0 <= self.threshold <= 100):
            problems.append(f"threshold must be a percentage from 0 to 100, not {self.threshold!r}")
        if not (isinstance(self.threshold_step, Real) and 0.1 <= self.threshold_step <= 100):
            problems.append(f"threshold_step must be from 0.1 to 100 points, not {self.threshold_step!r}")
        if self.time_limit is not None and not (isinstance(self.time_limit, Real) and self.time_limit > 0):
            problems.append(f"time_limit must be a positive number of seconds, not {self.time_limit!r}")
        if self.mic in ("partial", "endogenous") and self.approach in ("exact", "ex-post"):
            problems.append(
                f"approach {self.approach} accepts MIC orders whole; mic={self.mic!r} needs approach 1, 2 or 3"
            )
        if problems:
            raise InputError(*problems)


def _one_of(name: str, value: object, allowed: Collection[str]) -> list[str]:
    return [] if value in allowed else [f"{name} must be one of {', '.join(allowed)}, not {value!r}"]
