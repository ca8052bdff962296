"""What block and flexible orders share: legs, traded at one ratio and judged on one average price."""

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.outcome import Outcome, first_rows, largest, locate, numbers, signs, sums
from mcp_clearing.audit.tolerances import ratio_slack


class Profiles:
    """The orders of a blocks or flexible table. Arrays named `leg_...` have an entry per row of the table."""

    def __init__(self, outcome: Outcome, table: pd.DataFrame, ids: pd.Index) -> None:
        self.outcome, self.ids, self.count = outcome, ids, len(ids)
        self.leg_order, self.leg_zone = locate(ids, table["id"]), outcome.zone_of(table)
        self.leg_quantity, self.leg_weight = numbers(table, "quantity"), numbers(table, "weight")
        self.first = first_rows(self.leg_order)
        self.sign, self.limit = signs(table)[self.first], numbers(table, "price")[self.first]
        self.min_ratio = numbers(table, "min_ratio")[self.first]
        self.energy = outcome.case.hours * sums(self.leg_order, self.leg_quantity, self.count)
        self.slack = ratio_slack(largest(self.leg_order, self.leg_quantity, self.count, 0.0))

    def average(self, price: np.ndarray, leg_period: np.ndarray) -> np.ndarray:
        """Each order's weighted average of `price` (zone by period); its own limit if it has no weight."""
        faced = np.where(self.leg_weight > 0, price[self.leg_zone, leg_period], 0.0)
        weight = sums(self.leg_order, self.leg_weight, self.count)
        paid = sums(self.leg_order, self.leg_weight * faced, self.count)
        return np.divide(paid, weight, out=self.limit.copy(), where=weight > 0)

    def margins(self, leg_period: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """EUR/MWh earned at the published prices, then the least and the most at the shadow prices."""
        published, low, high = (
            self.sign * (self.average(price, leg_period) - self.limit)
            for price in (self.outcome.price, self.outcome.shadow_low, self.outcome.shadow_high)
        )
        return published, np.minimum(low, high), np.maximum(low, high)

    def against(self, i: int, margin: float) -> str:
        average = self.limit[i] + self.sign[i] * margin
        return f"its limit is {number(self.limit[i])} EUR/MWh and its average price {number(average)}"

    def check_ratios(self, rule: str, kind: str, order: np.ndarray, ratio: np.ndarray, findings: Findings) -> None:
        """A ratio is 0, or between the order's minimum and 1."""
        least = self.min_ratio[order]
        excess = np.minimum(np.abs(ratio), np.maximum(least - ratio, ratio - 1))

        def describe(i: int) -> tuple[str, int, str]:
            name, allowed = self.ids[order[i]], "1" if least[i] == 1 else f"between {number(least[i])} and 1"
            return name, 0, f"{kind} {name} has ratio {ratio[i]:.9g}; it must be 0 or {allowed}."

        findings.check(rule, excess > self.slack[order], excess, describe)
