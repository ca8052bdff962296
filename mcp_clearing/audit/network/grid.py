"""The flow-based grid: the flows that injections and phase shifts cause, their limits, and single outages."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.network.lines import Limited, Links
from mcp_clearing.audit.outcome import Outcome, add_up, joined, locate, numbers
from mcp_clearing.audit.tolerances import POWER, power_slack

NEGLIGIBLE_FACTOR = 1e-11
"""MW on a branch for each MW sent. A smaller factor is a rounding error."""
OUTAGES_AT_ONCE = 128


def without_rounding_errors(factors: np.ndarray) -> np.ndarray:
    """Times a large enough shadow price, a rounding error in a factor would explain any spread."""
    return np.where(np.abs(factors) < NEGLIGIBLE_FACTOR, 0.0, factors)


class Grid(Links):
    """The grid as the case gives it. Whatever needs a power flow raises RuntimeError if the reactances cancel out."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome, outcome.case._arrays["branches"], np.inf)
        self.reactance = numbers(self.table, "reactance")[self.first]
        self.nodes = len(outcome.zones)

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
        shift = numbers(self.table, "phase_shift")[self.first, None]
        periods = self.outcome.case.periods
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
        start, stop = np.searchsorted(period, [t, t + 1])
        daily = self._daily_factors
        if start == stop:
            return daily
        return daily + add_up(branch[start:stop], zone[start:stop], change[start:stop], daily.shape)

    def power_flow(self, injections: np.ndarray) -> np.ndarray:
        from mcp_clearing.audit.network.power_flow import PowerFlow

        return PowerFlow(self.source, self.sink, self.reactance, self.nodes).flows(injections)

    @cached_property
    def _ptdf_rows(self) -> tuple[np.ndarray, ...]:
        table = self.outcome.case._arrays["ptdf"]
        branch = locate(self.ids, table["branch"])
        zone = self.outcome.zone_of(table)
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
        branch, zone, period, factor = self._ptdf_rows
        own = np.argsort(period, kind="stable")[np.count_nonzero(period < 0) :]
        return branch[own], zone[own], period[own], factor[own] - self._daily_factors[branch[own], zone[own]]


class Reached(NamedTuple):
    """The limits that bind after an outage, which moves `share` of the lost branch's flow onto the branch."""

    branch: np.ndarray
    outage: np.ndarray
    period: np.ndarray
    share: np.ndarray
    at_low: np.ndarray
    at_high: np.ndarray


def outage_factors(grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the branches whose loss leaves the grid whole, and the share of each one's flow that all take over."""
    from mcp_clearing.audit.network.power_flow import PowerFlow

    count = len(grid.ids)
    flows = PowerFlow(grid.source, grid.sink, grid.reactance, grid.nodes)
    # With unit reactances, any way round a branch takes at least 1/nodes of a transfer between its ends.
    topology = PowerFlow(grid.source, grid.sink, np.ones(count), grid.nodes)
    for lost in np.array_split(np.arange(count), ceil(count / OUTAGES_AT_ONCE)):
        lost = lost[topology.transfers(lost)[lost, np.arange(len(lost))] <= 1 - 0.5 / grid.nodes]
        if len(lost):
            shift = flows.transfers(lost)
            yield lost, shift / (1 - shift[lost, np.arange(len(lost))])


def outage_share(grid: Grid, branch: int, lost: int) -> float:
    """The share of a lost branch's flow that another takes over."""
    transfer = np.zeros((grid.nodes, 1))
    transfer[grid.source[lost]] = 1.0
    transfer[grid.sink[lost]] = -1.0
    flow = grid.power_flow(transfer)[:, 0]
    return float(flow[branch] / (1 - flow[lost]))


class Outages:
    """For each branch and period, the outage that brings it closest to a limit, or furthest beyond one."""

    def __init__(self, branches: "Branches") -> None:
        flow = branches.flow
        count = len(branches.ids)
        self.splitting = np.ones(count, dtype=bool)
        self.excess = np.full(flow.shape, -np.inf)
        """MW beyond the limit, less the tolerance that the outage factor adds."""
        self.outage = np.zeros(flow.shape, dtype=int)
        self.flow = flow.copy()
        every = np.arange(count)
        nothing = every[:0]
        reached = [(nothing, nothing, nothing, np.zeros(0), nothing > 0, nothing > 0)]
        margin = power_slack(np.abs(flow) + np.abs(flow).max(axis=0))
        for lost, shift in outage_factors(branches.grid):
            self.splitting[lost] = False
            own = (lost, np.arange(len(lost)))
            allowance = POWER * np.abs(shift)
            twice = 2 * allowance
            moves = without_rounding_errors(shift) != 0
            widest = twice.max(axis=1)
            allowance[own] = np.inf
            moves[own] = False
            for t in range(flow.shape[1]):
                after = flow[:, t, None] + shift * flow[lost, t]
                excess = np.maximum(branches.low[:, t, None] - after, after - branches.high[:, t, None]) - allowance
                worst = excess.argmax(axis=1)
                # Undoing the allowance, and granting it the other way, finds the limits that are just reached.
                near = np.flatnonzero(excess[every, worst] >= -margin[:, t] - widest)
                row, column = np.nonzero(moves[near] & (excess[near] + twice[near] >= -margin[near, t, None]))
                branch = near[row]
                level = after[branch, column]
                slack = margin[branch, t] + allowance[branch, column]
                at_low = level <= branches.low[branch, t] + slack
                at_high = level >= branches.high[branch, t] - slack
                reached.append((branch, lost[column], np.full(len(branch), t), shift[branch, column], at_low, at_high))
                worse = np.flatnonzero(excess[every, worst] > self.excess[:, t])
                self.excess[worse, t] = excess[worse, worst[worse]]
                self.flow[worse, t] = after[worse, worst[worse]]
                self.outage[worse, t] = lost[worst[worse]]
        self.reached = Reached._make(joined(reached))


class Branches(Limited):
    """`positions` are the flow-based net positions, and `weight` is by zone. It scales the grid's limits."""

    def __init__(self, grid: Grid, positions: np.ndarray, weight: np.ndarray) -> None:
        super().__init__(grid, "Branch", grid.outcome.branch_flow)
        self.grid = grid
        self.positions = positions
        self.weight = np.ones(self.flow.shape)
        if (weight != 1).any():
            self.weight = weight[grid.zone]
            self.low = np.where(np.isinf(grid.low), grid.low, self.weight * grid.low)
            self.high = np.where(np.isinf(grid.high), grid.high, self.weight * grid.high)
        if self.flow.size and np.isnan(self.flow).all():
            with suppress(RuntimeError):  # The rule on branch flows reports it.
                self.flow = self.caused_flows()

    @cached_property
    def outages(self) -> Outages:
        return Outages(self)

    def caused_flows(self) -> np.ndarray:
        return self.grid.caused_by(self.positions) + self.weight * self.grid.shifted


def check_branches(branches: Branches, findings: Findings) -> None:
    if not len(branches.ids):
        return
    case = branches.outcome.case
    network = branches.outcome.result.network
    findings.note(
        "network",
        np.array([network != case.network]),
        np.nan,
        lambda _: ("network", 0, f"The result treats the network as '{network}'; the case says '{case.network}'."),
    )
    branches.check_limits(findings)
    try:
        expected = branches.caused_flows()
        findings.check(
            "branch flows",
            np.abs(branches.flow - expected) > power_slack(np.abs(branches.positions).sum(axis=0)),
            branches.flow - expected,
            lambda i, t: branches.finding(i, t, f", but the net positions cause {number(expected[i, t])} MW"),
        )
        if network == "n-1":
            _check_outages(branches, findings)
    except RuntimeError:
        findings.require("branch flows", False, "branches", "The reactances cancel out: no flows follow from them.")


def _check_outages(branches: Branches, findings: Findings) -> None:
    rule = "contingencies"
    ids = branches.ids
    possible = branches.grid.has_reactances
    findings.require(rule, possible, "branches", "The result claims N-1 security, but the case has no reactances.")
    if not possible:
        return
    outages = branches.outages
    findings.check(
        rule,
        outages.excess > power_slack(outages.flow),
        np.maximum(branches.low - outages.flow, outages.flow - branches.high),
        lambda i, t: branches.finding(
            i,
            t,
            f", and {number(outages.flow[i, t])} MW after the outage of {ids[outages.outage[i, t]]}, "
            f"outside {branches.limits(i, t)}",
        ),
    )
    findings.note(
        "splitting outages",
        outages.splitting,
        np.nan,
        lambda i: (ids[i], 0, f"The outage of branch {ids[i]} splits the grid, and is not checked."),
    )
