"""The flow-based grid as the case gives it: limits, and the flows that injections and phase shifts cause."""

from functools import cached_property

import numpy as np

from mcp_clearing.audit.network.lines import Links
from mcp_clearing.audit.outcome import Outcome, add_up, locate, numbers

NEGLIGIBLE_FACTOR = 1e-11


def without_dust(factors: np.ndarray) -> np.ndarray:
    """Times a large enough shadow price, a rounding error in a factor would explain any spread."""
    return np.where(np.abs(factors) < NEGLIGIBLE_FACTOR, 0.0, factors)


class Grid(Links):
    """Whatever needs a power flow raises RuntimeError if the reactances cancel out."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome, outcome.case._arrays["branches"], np.inf)
        self.reactance, self.nodes = numbers(self.table, "reactance")[self.first], len(outcome.zones)

    @property
    def has_factors(self) -> bool:
        return len(self.outcome.case._arrays["ptdf"]) > 0

    @property
    def has_reactances(self) -> bool:
        return bool(np.isfinite(self.reactance).all() and min(self.source.min(), self.sink.min()) >= 0)

    @cached_property
    def zone(self) -> np.ndarray:
        """A zone of each branch's region: one that loads it, or else its end, or else the first on a border."""
        bordered = self.outcome.bordered
        zone = np.where((self.source >= 0) & bordered[self.source], self.source, bordered.argmax())
        branch, named, _, factor = self._ptdf_rows
        for rows in (bordered[named] & (self.source[branch] < 0), bordered[named] & (factor != 0)):
            zone[branch[rows]] = named[rows]
        return zone

    @cached_property
    def shifted(self) -> np.ndarray:
        """The flows that the phase shifts cause when no zone trades."""
        shift, periods = numbers(self.table, "phase_shift")[self.first, None], self.outcome.case.periods
        if not shift.any():
            return np.zeros(self.rows.shape)
        held_back = self.outcome.case.base_mva * np.radians(shift) / self.reactance[:, None]
        injections = np.zeros((self.nodes, 1))
        np.add.at(injections, self.source, held_back)
        np.add.at(injections, self.sink, -held_back)
        return np.repeat(self.power_flow(injections) - held_back, periods, axis=1)

    def caused_by(self, positions: np.ndarray) -> np.ndarray:
        """The flows that net positions cause, from the PTDF table or else from the reactances."""
        if not self.has_factors:
            return self.power_flow(positions)
        branch, zone, period, change = self._factor_changes
        correction = add_up(branch, period, change * positions[zone, period], self.rows.shape)
        return self._daily_factors @ positions + correction

    def factors(self, t: int) -> np.ndarray:
        """The PTDF matrix of a period, branch by zone."""
        branch, zone, period, change = self._factor_changes
        own, daily = slice(*np.searchsorted(period, [t, t + 1])), self._daily_factors
        return daily + add_up(branch[own], zone[own], change[own], daily.shape) if own.stop > own.start else daily

    def power_flow(self, injections: np.ndarray) -> np.ndarray:
        from mcp_clearing.audit.network.power_flow import PowerFlow

        return PowerFlow(self.source, self.sink, self.reactance, self.nodes).flows(injections)

    @cached_property
    def _ptdf_rows(self) -> tuple[np.ndarray, ...]:
        table = self.outcome.case._arrays["ptdf"]
        branch, zone = locate(self.ids, table["branch"]), self.outcome.zone_of(table)
        return branch, zone, table["period"] - 1, numbers(table, "ptdf")

    @cached_property
    def _daily_factors(self) -> np.ndarray:
        if not self.has_factors:
            return self.power_flow(np.eye(self.nodes))
        branch, zone, period, factor = self._ptdf_rows
        daily = period < 0
        return add_up(branch[daily], zone[daily], factor[daily], (len(self.ids), self.nodes))

    @cached_property
    def _factor_changes(self) -> tuple[np.ndarray, ...]:
        """Branch, zone, period, and how far the period's own factor is from the day's. Sorted by period."""
        periods = self._ptdf_rows[2]
        own = np.argsort(periods, kind="stable")[np.count_nonzero(periods < 0) :]
        branch, zone, period, factor = (column[own] for column in self._ptdf_rows)
        return branch, zone, period, factor - self._daily_factors[branch, zone]
