"""Block orders: ratios, links, exclusive groups, and no block at a loss."""

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.orders.profiles import Profiles
from mcp_clearing.audit.orders.reported import check_status, check_surplus, statuses
from mcp_clearing.audit.outcome import Outcome, largest, locate, sums, texts
from mcp_clearing.audit.tolerances import PRICE, money_slack


class Blocks(Profiles):
    def __init__(self, outcome: Outcome) -> None:
        table = outcome.case.blocks
        super().__init__(outcome, table, outcome.blocks.ids)
        self.leg_period = table["period"].to_numpy() - 1
        self.ratio = outcome.blocks.ratio
        self.accepted = self.ratio > self.slack
        self.margin, self.least_margin, _ = self.margins(self.leg_period)
        self.parent = locate(self.ids, table["parent"])[self.first]
        self.group, self.groups = pd.factorize(texts(table, "exclusive_group")[self.first])
        self.grouped = (self.groups[self.group] != "") & (np.bincount(self.group)[self.group] > 1)
        self.has_child = np.isin(np.arange(self.count), self.parent)
        self.lone = (self.parent < 0) & ~self.has_child & ~self.grouped

    def leg_injection(self) -> np.ndarray:
        return (self.sign * self.ratio)[self.leg_order] * self.leg_quantity

    def welfare(self) -> np.ndarray:
        return -self.sign * self.limit * self.energy * self.ratio

    def with_descendants(self, values: np.ndarray) -> np.ndarray:
        """Each block's value plus those of its children, their children, and so on."""
        total = values.copy()
        block = np.flatnonzero(self.parent >= 0)
        ancestor = self.parent[block]
        while block.size:
            total += sums(ancestor, values[block], self.count)
            ancestor = self.parent[ancestor]
            block, ancestor = block[ancestor >= 0], ancestor[ancestor >= 0]
        return total

    def shut_out(self, accepted: np.ndarray) -> np.ndarray:
        """Blocks whose parent is rejected, or whose group has an accepted member."""
        taken = sums(self.group, accepted, len(self.groups)) > 0
        return (self.grouped & taken[self.group]) | ((self.parent >= 0) & ~accepted[self.parent])


def check_blocks(blocks: Blocks, findings: Findings) -> None:
    if not blocks.count:
        return
    blocks.check_ratios("block ratios", "Block", np.arange(blocks.count), blocks.ratio, findings)
    _check_links(blocks, findings)
    _check_groups(blocks, findings)
    _check_prices(blocks, findings)

    rows = blocks.outcome.blocks
    readings = blocks.accepted, blocks.ratio > 0
    # A ratio within tolerance of zero may be reported as either; the status says which.
    accepted = blocks.accepted | (readings[1] & (rows.status == "accepted"))
    energy = blocks.energy * np.where(accepted, blocks.ratio, 1.0)
    surplus = energy * blocks.margin
    check_surplus("Block", rows, surplus, surplus, money_slack(energy), findings)
    check_status("Block", rows, [statuses(rows, each, blocks.shut_out(each)) for each in readings], findings)


def _check_links(blocks: Blocks, findings: Findings) -> None:
    ids, ratio, parent = blocks.ids, blocks.ratio, blocks.parent
    excess = np.where(parent >= 0, ratio - ratio[parent], 0.0)
    findings.check(
        "linked blocks",
        excess > blocks.slack + blocks.slack[parent],
        excess,
        lambda i: (
            ids[i],
            0,
            f"Block {ids[i]} has ratio {number(ratio[i])}, above the {number(ratio[parent[i]])} "
            f"of its parent {ids[parent[i]]}.",
        ),
    )


def _check_groups(blocks: Blocks, findings: Findings) -> None:
    groups = blocks.groups
    total = sums(blocks.group, blocks.ratio * blocks.grouped, len(groups))
    findings.check(
        "exclusive groups",
        total > 1 + largest(blocks.group, blocks.slack, len(groups)),
        total - 1,
        lambda g: (groups[g], 0, f"The ratios of exclusive group {groups[g]} add up to {number(total[g])}, above 1."),
    )


def _check_prices(blocks: Blocks, findings: Findings) -> None:
    ids, energy = blocks.ids, blocks.energy * blocks.ratio
    family = blocks.with_descendants(energy * blocks.margin)

    def at_a_loss(i: int) -> tuple[str, int, str]:
        who = f"Block {ids[i]}" + ", with its accepted descendants," * int(blocks.has_child[i])
        return ids[i], 0, f"{who} loses {euros(-family[i])}: {blocks.against(i, blocks.margin[i])}."

    losing = blocks.accepted & (family < -PRICE * blocks.with_descendants(energy))
    findings.check("no order at a loss", losing, family, at_a_loss)

    free_to_rise = (blocks.accepted | (blocks.min_ratio == 0)) & (blocks.ratio < 1 - blocks.slack)
    findings.check(
        "block acceptance",
        blocks.lone & free_to_rise & (blocks.energy > 0) & (blocks.least_margin > PRICE),
        blocks.margin,
        lambda i: (
            ids[i],
            0,
            f"Block {ids[i]} is divisible and in the money, yet has ratio {number(blocks.ratio[i])}: "
            f"{blocks.against(i, blocks.margin[i])}.",
        ),
    )
