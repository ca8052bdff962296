"""Branch flows, their limits, and outages."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.network.grid import Grid
from mcp_clearing.audit.network.lines import Limited
from mcp_clearing.audit.network.outages import Outages
from mcp_clearing.audit.tolerances import power_slack


class Branches(Limited):
    """`positions` are the flow-based net positions, and `weight` is by zone. It scales the grid's limits."""

    def __init__(self, grid: Grid, positions: np.ndarray, weight: np.ndarray) -> None:
        super().__init__(grid, "Branch", grid.outcome.branch_flow)
        self.grid, self.positions = grid, positions
        self.weight = np.ones(self.flow.shape)
        if (weight != 1).any():
            self.weight = weight[grid.zone]
            self.low, self.high = (np.where(np.isinf(end), end, self.weight * end) for end in (grid.low, grid.high))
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
