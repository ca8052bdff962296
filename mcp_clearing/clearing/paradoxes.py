"""Orders that are accepted in a way that the market does not allow, and the threshold rule that removes them."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.indices import OrderIndex, Variables
from mcp_clearing.conditions.switches import Switches
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.problem import Mask


@dataclass(frozen=True)
class Paradox:
    switch: int
    """For a flexible order, its most used start."""
    ratio: float
    split: bool
    """Spread over several starts, not merely partial."""
    crowded: bool = False
    """Another order of its exclusive group is accepted too."""


@dataclass(frozen=True)
class Faults:
    """What the checks found. True if there is anything to remedy."""

    non_intuitive: Mask
    """By exchange and period."""
    paradoxes: list[Paradox]
    at_loss: OrderIndex

    def __bool__(self) -> bool:
        return bool(self.non_intuitive.any() or self.paradoxes or len(self.at_loss))


def paradoxical(point: Equilibrium) -> list[Paradox]:
    """Orders accepted below their minimum ratio, and flexible orders split over starts; the least used first."""
    switches = point.model.switches
    orders = point.model.orders
    amount = point.x[switches.variable]
    is_used = amount > NEGLIGIBLE_MW
    is_short = switches.least - amount > NEGLIGIBLE_MW
    is_split = np.bincount(switches.first_start, is_used)[switches.first_start] > 1
    faulty = np.flatnonzero(is_used & (is_short | is_split))
    if not len(faulty):
        return []

    accepted_in = orders.group[(orders.group >= 0) & (point.x[orders.ratio] > NEGLIGIBLE_MW)]
    is_crowded = np.isin(orders.group[switches.order], np.flatnonzero(np.bincount(accepted_in) > 1))
    ratio = point.ratios
    found: dict[int, Paradox] = {}
    for switch in faulty[np.argsort(ratio[faulty], kind="stable")].tolist():
        paradox = Paradox(switch, float(ratio[switch]), bool(is_split[switch]), bool(is_crowded[switch]))
        found[switches.first_start[switch]] = paradox
    return list(found.values())


def describe(point: Equilibrium, switch: int) -> dict[str, object]:
    """An order's ratio, and its limit price beside the average price of what it offers, as in Fig. 2."""
    orders = point.model.orders
    order = point.model.switches.order[switch]
    return {
        "kind": orders.kind[order],
        "id": orders.label[order],
        "ratio": point.ratios[switch],
        "price": orders.limit_price[order],
        "average_price": point.average_prices[order],
    }


@dataclass
class ThresholdRule:
    """Section IV.C: a partial order is removed when its ratio is below its threshold, in percent.

    Otherwise it stays, and its threshold rises by `step`. At 100% every partial order goes, so loops end.
    """

    first: float
    step: float
    raised: Counter[int] = field(default_factory=Counter)
    crowded_out: set[int] = field(default_factory=set)
    """The switches that were removed while they shared their exclusive group's acceptance with another block."""

    def judge(self, switches: Switches, paradoxes: list[Paradox]) -> tuple[Variables, list[tuple[float, str]]]:
        """The variables to remove, and for each paradox the threshold that it met and the action taken."""
        # The members of a group that share an acceptance are partial only because of each other, so the largest stays.
        groups = [switches.group[paradox.switch] for paradox in paradoxes]
        sharing = Counter(groups)
        largest = dict(zip(groups, paradoxes, strict=True))
        removed = np.zeros(switches.count, dtype=bool)
        actions = []
        for paradox, group in zip(paradoxes, groups, strict=True):
            order = int(switches.first_start[paradox.switch])
            threshold = min(self.first + self.step * self.raised[order], 100.0)
            if paradox.split:
                removed |= (switches.first_start == order) & ~switches.marked(paradox.switch)
                action = "kept in one period"
            elif 100 * paradox.ratio >= threshold or (sharing[group] > 1 and largest[group] is paradox):
                self.raised[order] += 1
                action = "another chance"
            else:
                removed |= switches.first_start == order
                action = "removed"
                if paradox.crowded:
                    self.crowded_out.add(paradox.switch)
            actions.append((threshold, action))
        return switches.variable[removed], actions
