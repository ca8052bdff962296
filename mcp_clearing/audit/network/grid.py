"""The flow-based region: exchanges, branch flows and outages."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.network.lines import Limited
from mcp_clearing.audit.network.outages import Outages
from mcp_clearing.audit.outcome import Outcome, add_up, locate, numbers
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.tolerances import POWER, PRICE, power_slack

NEGLIGIBLE_FACTOR = 1e-11


class Branches(Limited):
    """`positions` are the flow-based net positions: net positions less exports over lines."""

    def __init__(self, outcome: Outcome, positions: np.ndarray) -> None:
        super().__init__(outcome, "Branch", outcome.case.branches, outcome.branch_flow, np.inf)
        self.positions, self.reactance = positions, numbers(self.table, "reactance")[self.first]
        if self.flow.size and np.isnan(self.flow).all():
            with suppress(RuntimeError):  # The rule on branch flows reports it.
                self.flow = self.caused_flows()

    @property
    def has_reactances(self) -> bool:
        return bool(np.isfinite(self.reactance).all() and min(self.source.min(), self.sink.min()) >= 0)

    @cached_property
    def outages(self) -> Outages:
        return Outages(self)

    def caused_flows(self) -> np.ndarray:
        """The flows that the net positions cause, from the PTDF table or else from the reactances."""
        if self.outcome.case.ptdf.empty:
            return self.power_flow(self.positions)
        branch, zone, period, change = self._factor_changes
        correction = add_up(branch, period, change * self.positions[zone, period], self.flow.shape)
        return self._daily_factors @ self.positions + correction

    def factors(self, t: int) -> np.ndarray:
        """The PTDF matrix of a period, branch by zone."""
        branch, zone, period, change = self._factor_changes
        own, daily = period == t, self._daily_factors
        return daily + add_up(branch[own], zone[own], change[own], daily.shape) if own.any() else daily

    @staticmethod
    def without_dust(factors: np.ndarray) -> np.ndarray:
        """Times a large enough shadow price, a rounding error in a factor would explain any spread."""
        return np.where(np.abs(factors) < NEGLIGIBLE_FACTOR, 0.0, factors)

    def power_flow(self, injections: np.ndarray) -> np.ndarray:
        from mcp_clearing.audit.network.power_flow import PowerFlow

        return PowerFlow(self.source, self.sink, self.reactance, len(injections)).flows(injections)

    @cached_property
    def _ptdf_rows(self) -> tuple[np.ndarray, ...]:
        table = self.outcome.case.ptdf
        branch, zone = locate(self.ids, table["branch"]), self.outcome.zone_of(table)
        return branch, zone, table["period"].to_numpy() - 1, numbers(table, "ptdf")

    @cached_property
    def _daily_factors(self) -> np.ndarray:
        if self.outcome.case.ptdf.empty:
            return self.power_flow(np.eye(len(self.positions)))
        branch, zone, period, factor = self._ptdf_rows
        daily = period < 0
        return add_up(branch[daily], zone[daily], factor[daily], (len(self.ids), len(self.positions)))

    @cached_property
    def _factor_changes(self) -> tuple[np.ndarray, ...]:
        """Branch, zone, period, and how far the period's own factor is from the day's."""
        branch, zone, period, factor = (column[self._ptdf_rows[2] >= 0] for column in self._ptdf_rows)
        return branch, zone, period, factor - self._daily_factors[branch, zone]


def exchanged(outcome: Outcome, positions: np.ndarray) -> np.ndarray:
    """What each zone exports through flow-based exchanges, less what it imports.

    Only the intuitive rule depends on their routes. Other results may leave them out, and then any `positions`
    that add up to zero in each island will do.
    """
    source, sink, period, quantity = outcome.exchanges
    if len(quantity) or outcome.result.network == "intuitive" or outcome.case.borders.empty:
        return outcome.by_zone(source, period, quantity) - outcome.by_zone(sink, period, quantity)
    island = outcome.island
    total = np.zeros(positions.shape)
    np.add.at(total, island, positions)
    return positions - total[island] / np.bincount(island)[island, None]


def check_exchanges(outcome: Outcome, position_ramps: Ramps, findings: Findings) -> None:
    source, sink, period, quantity = outcome.exchanges
    borders, zones, periods = outcome.case.borders, outcome.zones, outcome.case.periods
    if borders.empty and not len(quantity):
        return

    def finding(i: int, message: str) -> tuple[str, int, str]:
        a, b, t = zones[source[i]], zones[sink[i]], period[i] + 1
        return (f"{a}->{b}", t, f"The exchange of {number(quantity[i])} MW from {a} to {b} in period {t} {message}.")

    one, other = outcome.borders
    pair, reverse = source * len(zones) + sink, sink * len(zones) + source
    allowed = np.concatenate([one * len(zones) + other, other * len(zones) + one])
    opposed = (source < sink) & np.isin(pair * periods + period, reverse * periods + period)
    findings.check("exchanges", ~np.isin(pair, allowed), quantity, lambda i: finding(i, "crosses no border"))
    findings.check("exchanges", quantity < -POWER, quantity, lambda i: finding(i, "is negative"))
    findings.check("exchanges", opposed, quantity, lambda i: finding(i, "is not netted with the opposite one"))

    if outcome.result.network == "intuitive":
        drop = outcome.shadow_low[source, period] - outcome.shadow_high[sink, period]
        exempt = position_ramps.binding[source, period] | position_ramps.binding[sink, period]
        findings.check(
            "intuitive exchanges",
            (quantity > POWER) & (drop > PRICE) & ~exempt,
            drop,
            lambda i: finding(
                i,
                f"runs from a price of {number(outcome.price[source[i], period[i]])} EUR/MWh down to "
                f"{number(outcome.price[sink[i], period[i]])}",
            ),
        )


def check_branches(branches: Branches, findings: Findings) -> None:
    if not len(branches.ids):
        return
    case, network = branches.outcome.case, branches.outcome.result.network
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
    rule, ids = "contingencies", branches.ids
    possible = branches.has_reactances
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
