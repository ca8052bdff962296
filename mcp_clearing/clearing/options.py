"""The options of a clearing, and the one time limit that holds from reading its case to writing its report."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import TypeVar

from mcp_clearing.conditions.size import OUT_OF_MEMORY
from mcp_clearing.errors import ClearingError, InputError
from mcp_clearing.solver.problem import Deadline, OutOfTime
from mcp_clearing.solver.threads import awaited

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

    @property
    def keeps_time(self) -> bool:
        """Whether a master may stop early to leave time for later passes. In `exact` the clock decides nothing."""
        return self.approach != "exact"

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


T = TypeVar("T")

_EXACT_SECONDS = 120.0
_GRACE_SECONDS = 1.0
_FREE_LOADING_SECONDS = 0.3
_LEAST_RESERVE = 0.03
_MOST_RESERVE = 0.25
_FINISHING_PER_PREPARING = 3.0


@dataclass(frozen=True)
class TimeLimit:
    seconds: float | None
    end: Deadline
    keeps_best: bool
    """Whether the search holds a valid result while it looks for a better one."""
    on_search: Callable[[], None] | None = None
    """Given by a command for which Ctrl-C ends only the search. It is called once there is a result to be had."""

    @classmethod
    def starting_now(cls, options: Options, loading: float = 0.0) -> "TimeLimit":
        """`loading` is the time that a command took to start. It never costs more than half of a short limit."""
        seconds = options.time_limit or (_EXACT_SECONDS if options.approach == "exact" else None)
        left = None
        if seconds:
            left = seconds - min(max(loading - _FREE_LOADING_SECONDS, 0.0), seconds / 2)
        return cls(seconds, Deadline.after(left), options.reinsert or options.approach in ("1", "exact"))

    def search_deadline(self) -> Deadline:
        """Ask once the model is built. A search with a result in hand stops early, so that the result can be
        audited and reported. That work grows with the case, as reading and building it did.
        """
        if self.seconds is None or not self.keeps_best:
            return Deadline(self.end.at)
        wanted = _FINISHING_PER_PREPARING * (self.seconds - self.end.seconds_left)
        return Deadline(
            self.end.at, reserve=min(max(wanted, _LEAST_RESERVE * self.seconds), _MOST_RESERVE * self.seconds)
        )

    def expect_interrupt(self) -> None:
        if self.on_search is not None:
            self.on_search()

    @contextmanager
    def ending_early(self, deadline: Deadline, has_result: Callable[[], bool] = lambda: True) -> Iterator[None]:
        """With a result in hand, the deadline ends this block without an error. So does a command's Ctrl-C."""
        try:
            yield
        except OutOfTime:
            if not has_result():
                raise
        except KeyboardInterrupt:
            if self.on_search is None or not has_result():
                raise
            deadline.at = -float("inf")

    def phase(self, doing: str, work: Callable[[], T]) -> T:
        """Do work that never looks at the clock. Raises ClearingError if time or memory runs out first."""
        try:
            return awaited(work, self.end.later(_GRACE_SECONDS))
        except OutOfTime:
            raise ClearingError(f"the time limit of {self.seconds:g} s passed while {doing}") from None
        except MemoryError:
            raise ClearingError(f"while {doing}, {OUT_OF_MEMORY}") from None
