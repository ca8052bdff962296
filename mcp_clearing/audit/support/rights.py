"""What long-term rights, and the weight that trades them against the flow-based domain, ask of the shadow prices."""

import numpy as np

from mcp_clearing.audit.findings import euros, number
from mcp_clearing.audit.network.branches import Branches
from mcp_clearing.audit.network.rights import Rights
from mcp_clearing.audit.outcome import first_rows
from mcp_clearing.audit.support.prices import Prices
from mcp_clearing.audit.support.system import Terms
from mcp_clearing.audit.tolerances import POWER, ratio_slack

RULE = "LTA price support"


class Domain:
    """Hands out the shadow prices of branch limits. What they earn must match the rights that they displace."""

    def __init__(self, prices: Prices, branches: Branches, rights: Rights, crossing: np.ndarray) -> None:
        """`crossing` is what each border charges a MW along it."""
        self.system, self.grid, self.mixed = prices.system, branches.grid, bool(rights.mixed.any())
        if not self.mixed:
            return
        outcome = rights.outcome
        island, first = outcome.island, first_rows(outcome.island)
        # A weight earns money, not a price. Per MW of the region's rights and trade, the tolerance is a price's.
        self.size = np.ones((len(first), outcome.case.periods))
        np.add.at(self.size, island[rights.sender], rights.capacity)
        np.add.at(self.size, island, np.abs(branches.positions) / 2)
        weight, mixed, slack = rights.weight[first], rights.mixed[first], ratio_slack(self.size)

        def describe(gain: float, r: int, t: int) -> tuple[str, int, str]:
            zone, way = outcome.zones[first[r]], "flow-based domain" if gain > 0 else "long-term rights"
            return (
                zone,
                t + 1,
                f"The region of zone {zone} has a flow-based weight of {number(weight[r, t])} in period {t + 1}, but "
                f"would gain {euros(abs(gain) * self.size[r, t] / 100)} an hour for each 1% moved to the {way}.",
            )

        self.rows = self.system.gains(RULE, mixed & (weight < 1 - slack), mixed & (weight > slack), describe)
        self._add_rights(prices, rights, crossing)

    def _add_rights(self, prices: Prices, rights: Rights, crossing: np.ndarray) -> None:
        def describe(gain: float, i: int, t: int) -> tuple[str, int, str]:
            way = "more" if gain > 0 else "less"
            return rights.finding(i, t, f"but would gain {number(abs(gain))} EUR/MWh by carrying {way}")

        offered, region = rights.capacity > 0, rights.outcome.island[rights.sender]
        rows = self.system.gains(RULE, offered, offered & (rights.flow > POWER), describe)
        prices.add(rows, rights.receiver, 1.0)
        prices.add(rows, rights.sender, -1.0)
        self.system.add(rows[rights.on_border], crossing[rights.border], -rights.way[:, None])
        charge = self.system.shadow_prices(False, offered & rights.full)
        self.system.add(rows, charge, -1.0)
        self.system.add(self.rows[region], charge, -rights.capacity / self.size[region])

    def charges(
        self, at_low: np.ndarray, at_high: np.ndarray, branch: np.ndarray, period: np.ndarray, shifted: np.ndarray
    ) -> Terms:
        """The shadow prices of limits of which phase shifts take up `shifted` MW. The arguments broadcast."""
        if not self.mixed:
            return [(self.system.shadow_prices(at_low, at_high), 1.0)]
        # At a weight of 0 both ends bind, and each earns on its own capacity.
        ends = self.system.shadow_prices(at_low, False), self.system.shadow_prices(False, at_high)
        cell = self.grid.outcome.island[self.grid.zone[branch]], period
        for charge, limit in zip(ends, (self.grid.low, self.grid.high), strict=True):
            self.system.add(self.rows[cell], charge, (limit[branch, period] - shifted) / self.size[cell])
        return [(charge, 1.0) for charge in ends]
