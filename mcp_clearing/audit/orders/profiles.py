"""What block and flexible orders share: legs, traded at one ratio and judged on one average price."""

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.outcome import Decisions, Outcome, first_rows, largest, locate, numbers, signs, sums
from mcp_clearing.audit.tolerances import CENT, ratio_slack


class Profiles:
    """The orders of a blocks or flexible table. Arrays named `leg_...` have an entry per leg."""

    def __init__(self, outcome: Outcome, name: str, ids: pd.Index, leg_row: np.ndarray, leg_span: np.ndarray) -> None:
        """Each leg comes from a row of the named table, and lasts `leg_span` of the case's periods."""
        table = outcome.case._arrays[name]
        self.outcome = outcome
        self.ids = ids
        self.count = len(ids)
        self.row_order = locate(ids, table["id"])
        self.first_row = first = first_rows(self.row_order)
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
        """EUR/MWh earned at the published prices, then the least and the most at the shadow prices."""
        published = self.sign * (self.average(self.outcome.price, leg_period) - self.limit)
        low = self.sign * (self.average(self.outcome.shadow_low, leg_period) - self.limit)
        high = self.sign * (self.average(self.outcome.shadow_high, leg_period) - self.limit)
        return published, np.minimum(low, high), np.maximum(low, high)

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


# The surplus and status columns that a result reports for its orders.


def check_surplus(
    kind: str, rows: Decisions, least: np.ndarray, most: np.ndarray, slack: np.ndarray, findings: Findings
) -> None:
    if np.isnan(rows.surplus).all():
        return
    excess = np.maximum(least - rows.surplus, rows.surplus - most)

    def describe(i: int) -> tuple[str, int, str]:
        name = rows.ids[rows.order[i]]
        actual = np.clip(rows.surplus[i], least[i], most[i])
        message = f"is reported with a surplus of {euros(rows.surplus[i])}; the prices give {euros(actual)}"
        return name, 0, f"{kind} {name} {message}."

    findings.check("reported surplus", excess > slack, excess, describe)


def statuses(rows: Decisions, accepted: np.ndarray, excused: np.ndarray | bool = False) -> np.ndarray:
    """The status that goes with the reported surplus. An `excused` order is never called paradoxical."""
    paradoxical = (rows.surplus > CENT) & ~np.asarray(excused)
    return np.select([accepted, paradoxical], ["accepted", "paradoxically rejected"], "rejected")


def check_status(kind: str, rows: Decisions, allowed: list[np.ndarray], findings: Findings) -> None:
    """`allowed` has more than one entry where a ratio within tolerance of zero can be read both ways."""

    def describe(i: int) -> tuple[str, int, str]:
        name = rows.ids[rows.order[i]]
        return name, 0, f"{kind} {name} is reported as '{rows.status[i]}', but is '{allowed[0][i]}'."

    if (rows.status == "").all():
        return
    wrong = np.logical_and.reduce([rows.status != status for status in allowed])
    findings.check("reported status", wrong, np.nan, describe)
