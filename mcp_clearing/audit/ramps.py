"""Schedules whose change from one period to the next is limited: lines, net positions, complex orders."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.tolerances import PRICE, power_slack


@dataclass(frozen=True)
class Ramps:
    """The change into each period and its limits, all name by period.

    The change is NaN where it is free, and inside a name's own periods, which are `span` long.
    """

    change: np.ndarray
    up: np.ndarray
    down: np.ndarray
    slack: np.ndarray
    span: np.ndarray

    @classmethod
    def of(
        cls, level: np.ndarray, initial: np.ndarray, up: np.ndarray, down: np.ndarray, span: np.ndarray | None = None
    ) -> "Ramps":
        span = np.ones(len(level), dtype=int) if span is None else span
        change = np.diff(level, axis=1, prepend=initial[:, None])
        change[~spans.opening(span, level.shape[1])] = np.nan
        up = np.broadcast_to(up, level.shape)
        down = np.broadcast_to(down, level.shape)
        return cls(change, up, down, power_slack(np.abs(level) + np.abs(np.nan_to_num(change))), span)

    @property
    def limited(self) -> np.ndarray:
        """The names that have a ramp in any period."""
        return (np.isfinite(self.up) | np.isfinite(self.down)).any(axis=1)

    @property
    def at_up(self) -> np.ndarray:
        return self.change >= self.up - self.slack

    @property
    def at_down(self) -> np.ndarray:
        return self.change <= self.slack - self.down

    @property
    def binding(self) -> np.ndarray:
        """Where a limit binds in the period or into the next."""
        return self.around(self.at_up | self.at_down)

    def around(self, into: np.ndarray) -> np.ndarray:
        """The periods on either side of the marked changes."""
        either = into.copy()
        either[:, :-1] |= into[:, 1:]
        return spans.anywhere(either, self.span)

    def check(self, findings: Findings, rule: str, names: pd.Index, label: Callable[[str], str]) -> None:
        excess = np.maximum(self.change - self.up, -self.change - self.down)

        def describe(i: int, t: int) -> tuple[str, int, str]:
            way, limit = ("rises", self.up) if self.change[i, t] > self.up[i, t] else ("falls", self.down)
            return (
                names[i],
                t + 1,
                f"{label(names[i])} {way} by {number(abs(self.change[i, t]))} MW into period {t + 1}; "
                f"its limit is {number(limit[i, t])} MW.",
            )

        findings.check(rule, excess > self.slack, excess, describe)

    def forgone_gain(self, more: np.ndarray, less: np.ndarray) -> np.ndarray:
        """What a better schedule would gain, in EUR/MWh, in the last period of each stretch it would move.

        `more` is what one more MW would earn (-inf where there is no room) and `less` what one MW less
        would give up (+inf likewise). The answer is positive where trading more would pay, negative where
        less would, and zero throughout for a best response.

        A schedule is best if and only if ramp multipliers m exist, zero on slack ramps and of the right
        sign on binding ones, with m[t] - m[t + 1] between `more` and `less`. The values that m[t] can take
        form an interval, carried from each period to the next; an empty one disproves the schedule.
        """
        after_last = np.zeros((len(more), 1))
        inside = ~spans.opening(self.span, more.shape[1])  # No change is allowed there, either way.
        lowest = np.hstack([np.where(self.at_down | inside, -np.inf, 0.0), after_last])
        highest = np.hstack([np.where(self.at_up | inside, np.inf, 0.0), after_last])
        gain = np.zeros(more.shape)
        low = lowest[:, 0]
        high = highest[:, 0]
        for t in range(more.shape[1]):
            low = low - less[:, t] - PRICE
            high = high - more[:, t] + PRICE
            floor = lowest[:, t + 1]
            ceiling = highest[:, t + 1]
            too_little = high < floor
            too_much = low > ceiling
            gain[too_little, t] = PRICE - high[too_little]
            gain[too_much, t] = -PRICE - low[too_much]
            # Start afresh after a fault, so that it is reported once.
            fault = too_little | too_much
            low = np.where(fault, floor, np.maximum(low, floor))
            high = np.where(fault, ceiling, np.minimum(high, ceiling))
        return gain / self.span[:, None]
