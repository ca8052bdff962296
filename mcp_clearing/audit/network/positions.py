"""The limits on each zone's net position: by period, on its changes, and on the day's changes together."""

from functools import cached_property

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.outcome import Outcome, in_force, numbers, rows_in_force
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.tolerances import power_slack


class Reserve:
    """A zone's daily ramp in one direction: `way` is 1 for up and -1 for down."""

    def __init__(self, ramps: Ramps, way: int, threshold: np.ndarray, limit: np.ndarray) -> None:
        self.way = way
        self.limit = limit
        beyond = way * ramps.change - threshold[:, None]
        self.reached = beyond >= -ramps.slack
        self.passed = beyond > ramps.slack
        self.used = np.where(beyond > 0, beyond, 0.0).sum(axis=1)
        self.slack = (ramps.slack * self.reached).sum(axis=1)
        self.spent = self.used >= limit - self.slack
        self.binding_into = self.spent[:, None] & self.reached


class Positions:
    """The net positions and their limits, by zone and period."""

    def __init__(self, outcome: Outcome) -> None:
        zones = outcome.case._arrays["zones"]
        table = outcome.case._arrays["position_limits"]
        self.zones = outcome.zones
        self.level = outcome.position
        self.span = outcome.zone_span
        rows = rows_in_force(table, outcome.zone_of(table), self.level.shape, self.span)
        self.low = np.maximum(in_force(table, "min_position", rows, -np.inf), -numbers(zones, "max_import")[:, None])
        self.high = np.minimum(in_force(table, "max_position", rows, np.inf), numbers(zones, "max_export")[:, None])
        self.slack = power_slack(self.level)
        self.at_low = self.level <= self.low + self.slack
        self.at_high = self.level >= self.high - self.slack

        def ramp(name: str) -> np.ndarray:
            own = in_force(table, name, rows, np.nan)
            return np.where(np.isnan(own), numbers(zones, name)[:, None], own)

        initial = numbers(zones, "initial_position")
        self.ramps = Ramps.of(self.level, initial, ramp("ramp_up"), ramp("ramp_down"), self.span)
        self.threshold = numbers(zones, "ramp_threshold")
        daily = ((1, numbers(zones, "daily_ramp_up")), (-1, numbers(zones, "daily_ramp_down")))
        self.reserves = [
            Reserve(self.ramps, way, self.threshold, limit) for way, limit in daily if np.isfinite(limit).any()
        ]

    @cached_property
    def held(self) -> np.ndarray:
        """Where any of these limits binds, so that an export may cost more or less than the zone's price."""
        held = self.at_low | self.at_high | self.ramps.binding
        for reserve in self.reserves:
            held |= self.ramps.around(reserve.binding_into)
        return held


def check_positions(positions: Positions, findings: Findings) -> None:
    zones = positions.zones
    level = positions.level
    low = positions.low
    high = positions.high
    spans.check_constant(level, positions.span, positions.slack, zones.to_numpy(), "The net position of {}", findings)
    positions.ramps.check(findings, "net position ramps", zones, lambda name: f"The net position of {name}")
    if np.isfinite(low).any() or np.isfinite(high).any():
        excess = np.maximum(low - level, level - high)
        findings.check(
            "position limits",
            excess > positions.slack,
            excess,
            lambda z, t: (
                zones[z],
                t + 1,
                f"Zone {zones[z]} has a net position of {number(level[z, t])} MW in period {t + 1}, outside its "
                f"limits of {number(low[z, t])} and {number(high[z, t])} MW.",
            ),
        )
    for reserve in positions.reserves:
        _check_reserve(positions, reserve, findings)


def _check_reserve(positions: Positions, reserve: Reserve, findings: Findings) -> None:
    zones = positions.zones
    excess = reserve.used - reserve.limit
    findings.check(
        "daily ramps",
        excess > reserve.slack,
        excess,
        lambda z: (
            zones[z],
            0,
            f"Over the day the net position of {zones[z]} {'rises' if reserve.way > 0 else 'falls'} by "
            f"{number(reserve.used[z])} MW beyond its threshold of {number(positions.threshold[z])} MW a period; "
            f"its limit is {number(reserve.limit[z])} MW.",
        ),
    )
