"""Block orders: ratios, links, loops, exclusive groups, and no block at a loss."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.orders.decisions import check_status, check_surplus, read_by_order, statuses
from mcp_clearing.audit.orders.merit import Queues
from mcp_clearing.audit.orders.order_type import AuditedType, Injections, Trades
from mcp_clearing.audit.orders.profiles import Profiles
from mcp_clearing.audit.outcome import Outcome, first_rows, largest, locate, sums
from mcp_clearing.audit.spans import covered
from mcp_clearing.audit.support.system import Prices, would_gain
from mcp_clearing.audit.tolerances import PRICE, money_slack
from mcp_clearing.market.tables.arrays import ArrayTable


class Families:
    """The ties among blocks: parents, further parents and loops.

    `child` and `parent` list the links. `looped` and `lead` pair each further block of a loop with its first.
    """

    def __init__(self, ids: pd.Index, blocks: ArrayTable, first_row: np.ndarray, links: ArrayTable) -> None:
        """`first_row` is the row of `blocks` that speaks for each id."""
        count = len(ids)
        self.count = count
        child = np.concatenate([np.arange(count), locate(ids, links["child"])])
        parent = np.concatenate([locate(ids, blocks["parent"])[first_row], locate(ids, links["parent"])])
        self.child, self.parent = np.divmod(np.unique((child * count + parent)[parent >= 0]), max(count, 1))
        self.loop, self.loops = pd.factorize(blocks["loop"][first_row])
        self.in_loop = self.loops[self.loop] != ""
        lead = first_rows(self.loop)[self.loop]
        self.looped = np.flatnonzero(self.in_loop & (lead != np.arange(count)))
        self.lead = lead[self.looped]
        # The ratio of each `lower` block is at most that of its `upper` one.
        self.lower = np.concatenate([self.child, self.looped, self.lead])
        self.upper = np.concatenate([self.parent, self.lead, self.looped])
        self.has_child = np.bincount(self.parent, minlength=count) > 0
        self.parents = np.bincount(self.child, minlength=count)
        self.tied = self.has_child | (self.parents > 0) | self.in_loop

    @cached_property
    def _dependants(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a block and one that cannot trade without it, itself included."""
        by_upper = np.argsort(self.upper, kind="stable")
        number = np.bincount(self.upper, minlength=self.count)
        start = np.cumsum(number) - number
        lower = self.lower[by_upper]
        # A pair is coded as head * count + block. Each block starts paired with itself.
        known = np.arange(self.count) * (self.count + 1)
        new = known
        while new.size:
            head, block = np.divmod(new, self.count)
            row, link = covered(start[block], number[block])
            new = np.setdiff1d(head[row] * self.count + lower[link], known)
            known = np.concatenate([known, new])
        return np.divmod(known, max(self.count, 1))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Each block's value plus those of its loop, their children, and so on, each counted once."""
        head, block = self._dependants
        return sums(head, values[block], self.count)

    def closure(self, heads: np.ndarray) -> np.ndarray:
        """The given blocks, and all that cannot trade without one of them."""
        head, block = self._dependants
        return np.unique(block[np.isin(head, heads)])

    def loop_total(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.in_loop, sums(self.loop, values, len(self.loops))[self.loop], values)

    def losing_together(self, values: np.ndarray) -> np.ndarray:
        """The set, closed under children and loops, whose values add up to least; empty unless that is negative.

        Where no two blocks share a dependant, `total` has shown every such set already.
        """
        shared = (self.parents > 1).any() or self.in_loop[self.child].any()
        if not shared or not (values[self.tied] < 0).any():
            return np.zeros(self.count, dtype=bool)
        from scipy import sparse

        from mcp_clearing.audit.programs import minimise

        links = len(self.lower)
        row = np.tile(np.arange(links), 2)
        column = np.append(self.lower, self.upper)
        matrix = sparse.coo_array((np.repeat([1.0, -1.0], links), (row, column)), shape=(links, self.count))
        conditions = np.repeat([[0.0], [np.inf]], links, axis=1)
        ranges = np.stack([np.zeros(self.count), self.tied])
        chosen = minimise(matrix, conditions, ranges, values) > 0.5
        return chosen & (values[chosen].sum() < 0)


class Blocks(Profiles):
    """Every block of the case, with a leg for each zone and each of the case's periods that it covers."""

    def __init__(self, outcome: Outcome) -> None:
        table = outcome.case._arrays["blocks"]
        span = outcome.case._spans("blocks")
        leg_row, self.leg_period = covered((table["period"] - 1) * span, span)
        super().__init__(outcome, "blocks", leg_row, np.ones_like(leg_row))
        self.ratio = self.rows.ratio
        self.accepted = self.ratio > self.slack
        self.margin, self.least_margin, _ = self.margins(self.leg_period)
        self.families = Families(self.ids, table, self.first_row, outcome.case._arrays["links"])
        self.group, self.groups = pd.factorize(table["exclusive_group"][self.first_row])
        self.grouped = (self.groups[self.group] != "") & (np.bincount(self.group)[self.group] > 1)
        self.lone = ~self.families.tied & ~self.grouped

    def leg_injection(self) -> np.ndarray:
        return (self.sign * self.ratio)[self.leg_order] * self.leg_quantity

    def injections(self) -> Injections:
        return Injections(self.leg_zone, self.leg_period, self.leg_injection())

    def trades(self) -> Trades:
        return self.leg_trades(self.leg_injection()[:, None], self.leg_period[:, None])

    def welfare(self) -> np.ndarray:
        return -self.sign * self.limit * self.energy * self.ratio

    def excluded(self, accepted: np.ndarray) -> np.ndarray:
        """Blocks with a rejected parent, or whose group has an accepted member."""
        families = self.families
        taken = sums(self.group, accepted, len(self.groups)) > 0
        orphaned = sums(families.child, ~accepted[families.parent], self.count) > 0
        return (self.grouped & taken[self.group]) | orphaned


def _check_blocks(blocks: Blocks, findings: Findings) -> None:
    blocks.check_ratios("block ratios", "Block", np.arange(blocks.count), blocks.ratio, findings)
    _check_links(blocks, findings)
    _check_groups(blocks, findings)
    _check_losses(blocks, findings)
    _check_acceptance(blocks, findings)
    _check_rows(blocks, findings)


def _check_links(blocks: Blocks, findings: Findings) -> None:
    ids = blocks.ids.tolist()
    ratio = blocks.ratio
    slack = blocks.slack
    families = blocks.families
    child = families.child
    parent = families.parent
    looped = families.looped
    lead = families.lead
    findings.check(
        "linked blocks",
        ratio[child] - ratio[parent] > slack[child] + slack[parent],
        ratio[child] - ratio[parent],
        lambda k: (
            ids[child[k]],
            0,
            f"Block {ids[child[k]]} has ratio {number(ratio[child[k]])}, above the {number(ratio[parent[k]])} "
            f"of its parent {ids[parent[k]]}.",
        ),
    )
    if len(looped):
        findings.check(
            "loop blocks",
            np.abs(ratio[looped] - ratio[lead]) > slack[looped] + slack[lead],
            ratio[looped] - ratio[lead],
            lambda k: (
                ids[looped[k]],
                0,
                f"Block {ids[looped[k]]} has ratio {number(ratio[looped[k]])}, but {ids[lead[k]]} of the same loop "
                f"has {number(ratio[lead[k]])}.",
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


def _check_losses(blocks: Blocks, findings: Findings) -> None:
    rule = "no order at a loss"
    ids = blocks.ids
    families = blocks.families
    energy = blocks.energy * blocks.ratio
    surplus = energy * blocks.margin
    family = families.total(surplus)

    def at_a_loss(i: int) -> tuple[str, int, str]:
        others = []
        if families.in_loop[i]:
            others.append("its loop")
        if families.has_child[i]:
            others.append("its accepted descendants")
        who = f"Block {ids[i]}, with {' and '.join(others)}," if others else f"Block {ids[i]}"
        return ids[i], 0, f"{who} loses {euros(-family[i])}: {blocks.against(i, blocks.margin[i])}."

    losing = blocks.accepted & (family < -PRICE * families.total(energy))
    findings.check(rule, losing, family, at_a_loss)
    if not losing.any():
        together = families.losing_together(blocks.accepted * (surplus + PRICE * energy)) & blocks.accepted
        loss = -surplus[together].sum()
        findings.check(
            rule,
            together & (surplus < 0),
            loss,
            lambda i: (
                ids[i],
                0,
                f"Block {ids[i]} loses {euros(-surplus[i])}, and the descendants that it shares with other blocks "
                f"cannot cover them all: together they lose {euros(loss)}.",
            ),
        )


def _check_acceptance(blocks: Blocks, findings: Findings) -> None:
    ids = blocks.ids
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


def _check_rows(blocks: Blocks, findings: Findings) -> None:
    rows = blocks.rows
    positive = blocks.ratio > 0
    # A ratio within tolerance of zero may be reported as either; the status says which.
    accepted = blocks.accepted | (positive & (rows.status == "accepted"))
    energy = blocks.energy * np.where(accepted, blocks.ratio, 1.0)
    surplus = energy * blocks.margin
    check_surplus("Block", rows, surplus, surplus, money_slack(energy), findings)
    joint = replace(rows, surplus=blocks.families.loop_total(rows.surplus))
    allowed = [statuses(joint, each, blocks.excluded(each)) for each in (blocks.accepted, positive)]
    check_status("Block", rows, allowed, findings)


def _check_merit(blocks: Blocks, findings: Findings) -> None:
    Queues.of_blocks(blocks).check("Block", blocks.ratio, blocks.slack, findings)


def _add_support(prices: Prices, blocks: Blocks) -> None:
    system = prices.system
    ids = blocks.ids
    ratio = blocks.ratio
    slack = blocks.slack

    def describe(gain: float, i: int) -> tuple[str, int, str]:
        ties = "" if blocks.lone[i] else ", even allowing for its links and its group"
        facts = f"has ratio {number(ratio[i])}, but {would_gain(gain)}{ties}"
        return ids[i], 0, f"Block {ids[i]} {facts}: {blocks.against(i, blocks.margin[i])}."

    on = blocks.accepted | (blocks.min_ratio == 0)
    rows = system.gains("block acceptance", on & (ratio < 1 - slack), ratio > blocks.min_ratio + slack, describe)
    system.add_constant(rows, blocks.margin * (blocks.energy > 0))
    system.add_terms(rows[blocks.leg_order], prices.terms, (blocks.leg_zone, blocks.leg_period), blocks.leg_shares())

    # Links and groups limit ratios, so what they charge is a sum of money, spread over each block's energy.
    energy = np.where(blocks.energy > 0, blocks.energy, 1.0)
    lower = blocks.families.lower
    upper = blocks.families.upper
    link = system.shadow_prices(False, ratio[lower] >= ratio[upper] - slack[lower] - slack[upper])
    share = np.sqrt(energy[upper] / energy[lower])
    system.add(rows[lower], link, -share)
    system.add(rows[upper], link, 1 / share)

    group = blocks.group
    count = len(blocks.groups)
    full = sums(group, (ratio + slack) * blocks.grouped, count) >= 1
    charge = system.shadow_prices(False, full)
    system.add(rows, charge[group], -np.sqrt(largest(group, energy, count))[group] / energy)


BLOCKS = AuditedType[Blocks](
    table="blocks",
    read=read_by_order,
    view=lambda outcome, _: Blocks(outcome),
    injections=Blocks.injections,
    welfare=Blocks.welfare,
    trades=Blocks.trades,
    owners=Blocks.leg_owners,
    check=_check_blocks,
    support=_add_support,
    non_satellite_zones=lambda blocks: blocks.leg_zone,
    check_merit=_check_merit,
)
