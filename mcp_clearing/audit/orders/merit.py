"""Among identical blocks or complex orders, the lowest merit number goes first, and then the lowest id."""

from collections import defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.outcome import numbers

if TYPE_CHECKING:
    from mcp_clearing.audit.orders.blocks import Blocks
    from mcp_clearing.audit.orders.complex_orders import ComplexOrders

BLOCK_TERMS = ["side", "price", "min_ratio", "exclusive_group"]
BLOCK_LEGS = ["zone", "period", "quantity", "weight"]
COMPLEX_TERMS = ["kind", "fixed_term", "variable_term", "ramp_up", "ramp_down"]
COMPLEX_STEPS = ["zone", "period", "side", "price", "price_end", "quantity", "min_quantity"]
STEP_FLAGS = ["indivisible", "scheduled_stop"]


class Queues:
    """The sets of identical orders that are ranked, each in the order of its ranks."""

    def __init__(self, ids: pd.Index, merit: np.ndarray, queues: list[list[int]]) -> None:
        self.ids = ids
        self.merit = merit
        rank = np.nan_to_num(merit, nan=np.inf)
        self.queues = [sorted(queue, key=lambda i: (rank[i], ids[i])) for queue in queues]

    @classmethod
    def of_blocks(cls, blocks: "Blocks") -> "Queues":
        case = blocks.outcome.case
        merit = numbers(case._arrays["blocks"], "merit")[blocks.first_row]
        if case.rules != "euphemia" and np.isnan(merit).all():
            return cls(blocks.ids, merit, [])
        table = case.blocks
        terms = table[BLOCK_TERMS].iloc[blocks.first_row].assign(span=blocks.span)
        alike = _identical(terms, ~blocks.families.tied, table[BLOCK_LEGS], blocks.row_order)
        return cls(blocks.ids, merit, _ranked(alike, merit, case.rules))

    @classmethod
    def of_complex(cls, orders: "ComplexOrders") -> "Queues":
        case = orders.steps.outcome.case
        merit = numbers(case._arrays["complex"], "merit")
        if case.rules != "euphemia" and np.isnan(merit).all():
            return cls(orders.ids, merit, [])
        parts = case.steps[COMPLEX_STEPS + STEP_FLAGS].iloc[orders.members]
        alike = _identical(case.complex[COMPLEX_TERMS], ~orders.divisible, parts, orders.member_order)
        return cls(orders.ids, merit, _ranked(alike, merit, case.rules))

    def rank(self, i: int) -> str:
        return "no merit" if np.isnan(self.merit[i]) else f"merit {number(self.merit[i])}"

    def check(self, kind: str, ratio: np.ndarray, slack: np.ndarray, findings: Findings) -> None:
        if not self.queues:
            return
        ahead, behind = np.array([pair for queue in self.queues for pair in pairwise(queue)]).T
        excess = ratio[behind] - ratio[ahead]

        def describe(k: int) -> tuple[str, int, str]:
            i = ahead[k]
            j = behind[k]
            return (
                self.ids[j],
                0,
                f"{kind} {self.ids[j]} ({self.rank(j)}) has ratio {number(ratio[j])}, but the identical "
                f"{self.ids[i]} ({self.rank(i)}) goes first and has {number(ratio[i])}.",
            )

        findings.check("merit order", excess > 2 * slack[ahead], excess, describe)


def _identical(
    terms: pd.DataFrame, eligible: np.ndarray, parts: pd.DataFrame, part_order: np.ndarray
) -> list[list[int]]:
    """The sets of two or more orders with the same terms and the same parts."""
    eligible = eligible & terms.duplicated(keep=False).to_numpy()
    own = defaultdict(list)
    chosen = eligible[part_order]
    for order, part in zip(part_order[chosen], parts[chosen].itertuples(index=False), strict=True):
        own[order].append(part)
    alike = defaultdict(list)
    for order, row in zip(np.flatnonzero(eligible).tolist(), terms[eligible].itertuples(index=False), strict=True):
        alike[row, tuple(sorted(own[order]))].append(order)
    return [orders for orders in alike.values() if len(orders) > 1]


def _ranked(alike: list[list[int]], merit: np.ndarray, rules: str) -> list[list[int]]:
    return [orders for orders in alike if rules == "euphemia" or not np.isnan(merit[orders]).all()]
