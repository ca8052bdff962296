"""What block and flexible orders share: legs, traded at one ratio and judged on one average price."""

import numpy as np

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.orders.decisions import Decisions
from mcp_clearing.audit.orders.order_type import Trades
from mcp_clearing.audit.outcome import Outcome, first_rows, largest, locate, numbers, signs, sums
from mcp_clearing.audit.tolerances import ratio_slack


class Profiles:
    """The orders of a blocks or flexible table. Arrays named `leg_...` have an entry per leg."""

    def __init__(self, outcome: Outcome, name: str, leg_row: np.ndarray, leg_span: np.ndarray) -> None:
        """Each leg comes from a row of the named table, and lasts `leg_span` of the case's periods."""
        table = outcome.case._arrays[name]
        self.outcome = outcome
        self.table = table
        self.rows: Decisions = outcome.orders[name]
        self.ids = self.rows.ids
        self.count = len(self.ids)
        self.row_order = locate(self.ids, table["id"])
        first = first_rows(self.row_order)
        self.first_row = first
        self.span = outcome.case._spans(name)[first]
        self.leg_order = self.row_order[leg_row]
        self.leg_zone = outcome.zone_of(table)[leg_row]
        self.leg_quantity = numbers(table, "quantity")[leg_row]
        self.leg_weight = numbers(table, "weight")[leg_row]
        self.sign = signs(table)[first]
        self.limit = numbers(table, "price")[first]
        self.min_ratio = numbers(table, "min_ratio")[first]
        self.energy = outcome.case.hours * sums(self.leg_order, self.leg_quantity * leg_span, self.count)
        self.slack = ratio_slack(largest(self.leg_order, self.leg_quantity, self.count, 0.0))

    def average(self, price: np.ndarray, leg_period: np.ndarray) -> np.ndarray:
        """Each order's weighted average of `price` (zone by period); its own limit if it has no weight."""
        faced = np.where(self.leg_weight > 0, price[self.leg_zone, leg_period], 0.0)
        weight = sums(self.leg_order, self.leg_weight, self.count)
        paid = sums(self.leg_order, self.leg_weight * faced, self.count)
        return np.divide(paid, weight, out=self.limit.copy(), where=weight > 0)

    def margins(self, leg_period: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """EUR/MWh earned at the clearing prices, then the least and the most at the shadow prices."""
        margin = self.sign * (self.average(self.outcome.price, leg_period) - self.limit)
        low = self.sign * (self.average(self.outcome.shadow_low, leg_period) - self.limit)
        high = self.sign * (self.average(self.outcome.shadow_high, leg_period) - self.limit)
        return margin, np.minimum(low, high), np.maximum(low, high)

    def leg_shares(self) -> np.ndarray:
        """What each leg's price adds to its order's margin."""
        weight = sums(self.leg_order, self.leg_weight, self.count)
        scale = np.divide(self.sign, weight, out=np.zeros(self.count), where=(weight > 0) & (self.energy > 0))
        return scale[self.leg_order] * self.leg_weight

    def leg_trades(self, power: np.ndarray, period: np.ndarray) -> Trades:
        """A trade for each leg. Both matrices are leg by start; `power` is in MW times the periods that it lasts."""
        hours = self.outcome.case.hours
        sold = hours * power.sum(axis=1)
        revenue = hours * (power * self.outcome.price[self.leg_zone[:, None], period]).sum(axis=1)
        asked = sold * self.limit[self.leg_order]
        return Trades(self.leg_zone, self.sign[self.leg_order] > 0, sold, revenue, revenue - asked)

    def leg_owners(self) -> np.ndarray:
        return self.table["owner"][self.first_row[self.leg_order]]

    def against(self, i: int, margin: float) -> str:
        average = self.limit[i] + self.sign[i] * margin
        return f"its limit is {number(self.limit[i])} EUR/MWh and its average price {number(average)}"

    def check_ratios(self, rule: str, kind: str, order: np.ndarray, ratio: np.ndarray, findings: Findings) -> None:
        """A ratio is 0, or between the order's minimum and 1."""
        least = self.min_ratio[order]
        excess = np.minimum(np.abs(ratio), np.maximum(least - ratio, ratio - 1))

        def describe(i: int) -> tuple[str, int, str]:
            name = self.ids[order[i]]
            allowed = "1" if least[i] == 1 else f"between {number(least[i])} and 1"
            return name, 0, f"{kind} {name} has ratio {ratio[i]:.9g}; it must be 0 or {allowed}."

        findings.check(rule, excess > self.slack[order], excess, describe)
