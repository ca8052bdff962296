"""The mixed complementarity problem: find lower <= x <= upper complementary to F(x)."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from threading import Event

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

TOLERANCE = 1e-6
"""The largest natural residual of a solution."""

ABANDONED: ContextVar[Event | None] = ContextVar("abandoned", default=None)
"""In a thread of `threads.in_thread`, the event that nobody waits for its work any more."""


class OutOfTime(Exception):
    """The deadline passed."""


@dataclass(eq=False)
class Deadline:
    """A time on the monotonic clock, in seconds, by which work must end."""

    at: float = np.inf
    reserve: float = 0.0
    """Seconds by which `keep_reserve` brings it forward."""

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls(np.inf if seconds is None else time.monotonic() + seconds)

    def keep_reserve(self) -> None:
        """Call once there is a result to fall back on. Until then, the time is better spent on finding one."""
        self.at = self.at - self.reserve
        self.reserve = 0.0

    def later(self, seconds: float) -> "Deadline":
        return Deadline(self.at + seconds)

    @property
    def seconds_left(self) -> float:
        abandoned = ABANDONED.get()
        if abandoned and abandoned.is_set():
            return -np.inf
        return self.at - time.monotonic()

    def check(self) -> None:
        if self.seconds_left <= 0:
            raise OutOfTime

    def before_pivot(self) -> None:
        """A subclass may limit pivots as well as time."""
        self.check()


NEVER = Deadline()


@dataclass(frozen=True)
class Problem:
    """At a solution F is >= 0 where x is at its lower bound, <= 0 at its upper bound, and 0 in between."""

    function: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], sparse.csr_array]
    lower: Floats
    upper: Floats
    stiffness: Floats | None = None
    """A hint for scaling: the typical size of each F divided by the typical size of its variable."""
    part_of_jacobian: Callable[[Floats, Ints, Ints], sparse.csr_array] | None = None
    """Some of its rows and columns, where that is quicker than all."""

    def slopes(self, x: Floats, conditions: Ints, variables: Ints) -> sparse.csr_array:
        if self.part_of_jacobian:
            return self.part_of_jacobian(x, conditions, variables)
        return self.jacobian(x)[conditions][:, variables]

    def residuals(self, x: Floats, values: Floats | None = None) -> Floats:
        """The natural residual of each condition; infinite where F is undefined. `values` is F(x), if it is known."""
        values = self.function(x) if values is None else values
        # The same as x - clip(x - F), without losing a small F beside a large x.
        residuals = np.abs(np.clip(values, x - self.upper, x - self.lower))
        return np.where(np.isnan(residuals), np.inf, residuals)

    def residual(self, x: Floats) -> float:
        return float(self.residuals(x).max(initial=0.0))


@dataclass(frozen=True)
class Solution:
    """The best point found. It is a solution only if `converged`."""

    x: Floats
    residual: float
    converged: bool
    pivots: int = 0
