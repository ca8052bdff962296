"""Who is served when energy is short, under `rules = "euphemia"`: local matching, and curtailment by ratio."""

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.orders.steps import SIDES, Steps
from mcp_clearing.audit.outcome import first_rows
from mcp_clearing.audit.support.system import Prices
from mcp_clearing.audit.tolerances import power_slack

RULE = "curtailment sharing"
PENALTY = 1e6
"""EUR for each MWh of a region's price-taking demand, times the worst share of it that a zone goes without."""
PENALTY_UNIT = 1e4
"""The penalty's condition counts in these, so that it is met to 1 EUR/MWh and is the first to be blamed."""


class Scarcity:
    """The plain price-taking steps in MW, by side (0 demand, 1 supply), zone and period."""

    def __init__(self, steps: Steps) -> None:
        outcome = steps.outcome
        self.outcome = outcome
        plain = (steps.order < 0) & ~steps.coarse & ~steps.indivisible & ~steps.pun
        self.taking = plain & steps.price_taking()
        self.offered = steps.by_side(self.taking, steps.quantity)
        self.served = steps.by_side(self.taking, steps.accepted)
        self.slack = power_slack(self.offered)
        self.counterpart = steps.by_side(plain, steps.quantity)[::-1]
        local = np.minimum(self.offered, self.counterpart)
        self.due = local * ~outcome.case._arrays["zones"]["share_curtailment"][:, None]
        self.matched = (self.due > 0) & (self.served <= self.due + self.slack)
        """Where local matching binds."""

        demand = self.offered[0] * outcome.bordered[:, None]
        island = outcome.island
        self.share = np.divide(demand - self.served[0], demand, out=np.zeros(demand.shape), where=demand > 0)
        share_slack = np.divide(self.slack[0], demand, out=np.zeros(demand.shape), where=demand > 0)
        self.worst = np.zeros((island.max() + 1, demand.shape[1]))
        self.regional_demand = np.zeros(self.worst.shape)
        np.maximum.at(self.worst, island, self.share - share_slack)
        np.add.at(self.regional_demand, island, demand)
        self.at_worst = (demand > 0) & (self.share + share_slack >= self.worst[island])
        """The zones that go without the largest share in their flow-based region, which is `worst`."""


def check_local_matching(scarcity: Scarcity, findings: Findings) -> None:
    outcome = scarcity.outcome
    short = scarcity.due - scarcity.served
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


def add_price_takers(prices: Prices, scarcity: Scarcity) -> None:
    """What price-taking steps ask of the shadow prices when local matching or a region's worst ratio holds them."""
    system = prices.system
    outcome = scarcity.outcome
    span = outcome.zone_span
    for side, (sign, limit) in enumerate(((-1, outcome.price_max), (1, outcome.price_min))):
        offered = scarcity.offered[side]
        served = scarcity.served[side]
        slack = scarcity.slack[side]

        def describe(gain: float, z: int, t: int, side: int = side) -> tuple[str, int, str]:
            facts = f"has {number(scarcity.served[side, z, t])} MW of price-taking {SIDES[side]} accepted"
            better = f"the rules on curtailment call for {'more' if gain > 0 else 'less'}"
            return outcome.zones[z], t + 1, f"Zone {outcome.zones[z]} {facts} in period {t + 1}, but {better}."

        rows = system.mean_gains(RULE, served < offered - slack, served > slack, span, describe)
        share = 1 / span[:, None]
        system.add_constant(rows, -sign * share * limit[:, None])
        prices.add(rows, slice(None), sign * share)
        system.add(rows, spans.repeated(system.shadow_prices(False, scarcity.matched[side]), span), share)
        if sign < 0:
            system.add(rows, _ratio_rewards(prices, scarcity), share)


def _ratio_rewards(prices: Prices, scarcity: Scarcity) -> np.ndarray:
    """What a MW served adds in the zones at the worst ratio. Together they are worth the penalty on it."""
    system = prices.system
    outcome = scarcity.outcome
    island = outcome.island
    demand = scarcity.regional_demand

    def describe(gain: float, r: int, t: int) -> tuple[str, int, str]:
        worst = np.flatnonzero((island == r) & scarcity.at_worst[:, t])
        zone = outcome.zones[worst[0] if len(worst) else first_rows(island)[r]]
        fault = "could be lower" if gain < 0 else "is kept low at a cost above the penalty on it"
        share = f"{100 * scarcity.worst[r, t]:.4g}% of its price-taking demand in period {t + 1}"
        return zone, t + 1, f"Zone {zone} goes without {share}. That is the worst share in its region, and {fault}."

    rows = system.gains(RULE, demand > 0, scarcity.worst > 0, describe)
    system.add_constant(rows, np.array(-PENALTY / PENALTY_UNIT))
    reward = system.shadow_prices(False, scarcity.at_worst)
    system.add(rows[island], reward, scarcity.offered[0] / demand[island] / PENALTY_UNIT)
    return reward
