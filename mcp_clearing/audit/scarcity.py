"""Who is served when energy is short, under `rules = "euphemia"`: local matching, and curtailment by ratio."""

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.orders.steps import Steps
from mcp_clearing.audit.tolerances import power_slack

SIDES = ("demand", "supply")
PENALTY = 1e6
"""EUR for each MWh of a region's price-taking demand, times the worst share of it that a zone goes without."""


class Scarcity:
    """The plain price-taking steps in MW, by side (0 demand, 1 supply), zone and period."""

    def __init__(self, steps: Steps) -> None:
        self.outcome = outcome = steps.outcome
        plain = (steps.order < 0) & ~steps.coarse & ~steps.indivisible & ~steps.pun
        self.taking = plain & steps.price_taking()
        self.offered, self.served = (steps.by_side(self.taking, each) for each in (steps.quantity, steps.accepted))
        self.slack = power_slack(self.offered)
        self.counterpart = steps.by_side(plain, steps.quantity)[::-1]
        local = np.minimum(self.offered, self.counterpart)
        self.due = local * ~outcome.case._arrays["zones"]["share_curtailment"][:, None]
        self.matched = (self.due > 0) & (self.served <= self.due + self.slack)
        """Where local matching binds."""

        demand, island = self.offered[0] * outcome.bordered[:, None], outcome.island
        self.share = np.divide(demand - self.served[0], demand, out=np.zeros(demand.shape), where=demand > 0)
        doubt = np.divide(self.slack[0], demand, out=np.zeros(demand.shape), where=demand > 0)
        self.worst, self.regional_demand = np.zeros((2, island.max() + 1, demand.shape[1]))
        np.maximum.at(self.worst, island, self.share - doubt)
        np.add.at(self.regional_demand, island, demand)
        self.at_worst = (demand > 0) & (self.share + doubt >= self.worst[island])
        """The zones that go without the largest share in their flow-based region, which is `worst`."""


def check_local_matching(scarcity: Scarcity, findings: Findings) -> None:
    outcome, short = scarcity.outcome, scarcity.due - scarcity.served
    findings.check(
        "local matching",
        (short > scarcity.slack) & spans.opening(outcome.zone_span, outcome.case.periods),
        short,
        lambda s, z, t: (
            outcome.zones[z],
            t + 1,
            f"Zone {outcome.zones[z]} has {number(scarcity.served[s, z, t])} MW of price-taking {SIDES[s]} accepted "
            f"in period {t + 1}, but its own {SIDES[1 - s]} steps can match {number(scarcity.due[s, z, t])} MW.",
        ),
    )
