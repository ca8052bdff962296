"""What price-taking steps ask of the shadow prices when local matching or a region's worst ratio holds them."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.outcome import first_rows
from mcp_clearing.audit.scarcity import PENALTY, SIDES, Scarcity
from mcp_clearing.audit.spans import repeated
from mcp_clearing.audit.support.prices import Prices

RULE = "curtailment sharing"
PENALTY_UNIT = 1e4
"""The penalty's condition counts in these, so that it is met to 1 EUR/MWh and is the first to be blamed."""


def add_price_takers(prices: Prices, scarcity: Scarcity) -> None:
    system, outcome = prices.system, scarcity.outcome
    span = outcome.zone_span
    for side, (sign, limit) in enumerate(((-1, outcome.price_max), (1, outcome.price_min))):
        offered, served, slack = scarcity.offered[side], scarcity.served[side], scarcity.slack[side]

        def describe(gain: float, z: int, t: int, side: int = side) -> tuple[str, int, str]:
            facts = f"has {number(scarcity.served[side, z, t])} MW of price-taking {SIDES[side]} accepted"
            better = f"the rules on curtailment call for {'more' if gain > 0 else 'less'}"
            return outcome.zones[z], t + 1, f"Zone {outcome.zones[z]} {facts} in period {t + 1}, but {better}."

        rows = system.mean_gains(RULE, served < offered - slack, served > slack, span, describe)
        share = 1 / span[:, None]
        system.add_constant(rows, -sign * share * limit[:, None])
        prices.add(rows, slice(None), sign * share)
        system.add(rows, repeated(system.shadow_prices(False, scarcity.matched[side]), span), share)
        if sign < 0:
            system.add(rows, _ratio_rewards(prices, scarcity), share)


def _ratio_rewards(prices: Prices, scarcity: Scarcity) -> np.ndarray:
    """What a MW served adds in the zones at the worst ratio. Together they are worth the penalty on it."""
    system, outcome = prices.system, scarcity.outcome
    island, demand = outcome.island, scarcity.regional_demand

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
