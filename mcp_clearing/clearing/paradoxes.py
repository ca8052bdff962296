"""Orders that are accepted, or rejected, against the prices."""

from dataclasses import dataclass, field

import numpy as np

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.equilibrium.surplus import complex_surplus, would_be_output
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats, Ints, Mask


@dataclass(frozen=True)
class Paradox:
    """An order that is accepted in a way that the market does not allow."""

    choice: int
    """Its position in the model's choices; for a flexible order, its most used placement."""
    ratio: float
    split: bool
    """Spread over several periods, not merely partial."""
    crowded: bool = False
    """Another block of its exclusive group is accepted too."""


@dataclass(frozen=True)
class Faults:
    """What the checks found. True if there is anything to remedy."""

    counterflows: Mask
    paradoxes: list[Paradox]
    at_loss: Ints

    def __bool__(self) -> bool:
        return bool(self.counterflows.any() or self.paradoxes or len(self.at_loss))


def paradoxical(point: Equilibrium) -> list[Paradox]:
    """Orders accepted below their minimum ratio, and flexible orders split over periods."""
    choices = point.model.choices
    amount = point.x[choices.variable]
    ratio = point.model.ratio(point.x, choices.variable)
    used = amount > NEGLIGIBLE_MW
    short = choices.min_ratio * point.model.system.upper[choices.variable] - amount > NEGLIGIBLE_MW
    _, order, uses = np.unique(choices.order[used], return_inverse=True, return_counts=True)
    split = np.zeros(len(used), dtype=bool)
    split[used] = uses[order] > 1

    crowded = np.zeros(len(used), dtype=bool)
    if len((blocks := point.model.book.blocks).group_label):
        accepted = blocks.group[(point.x[point.model.block] > NEGLIGIBLE_MW) & (blocks.group >= 0)]
        shared = np.isin(blocks.group, np.flatnonzero(np.bincount(accepted) > 1))
        crowded = np.isin(choices.variable, point.model.block[shared])

    found: dict[int, Paradox] = {}
    faulty = np.flatnonzero(used & (short | split))
    for choice in faulty[np.argsort(ratio[faulty], kind="stable")].tolist():
        found[choices.order[choice]] = Paradox(choice, float(ratio[choice]), bool(split[choice]), bool(crowded[choice]))
    return list(found.values())


def losses(point: Equilibrium) -> Floats:
    """For each variable of an order, what it loses per hour with its descendants, at the published prices."""
    model = point.model
    book = point.model.book
    x = point.x
    gain = np.zeros(len(x))
    for profiles, variables in ((book.blocks, model.block), (book.flexible, model.flexible)):
        families, head = profiles.families
        np.minimum.at(gain, variables[head], families @ (profiles.surplus(point.prices) * model.ratio(x, variables)))

    steps = book.steps
    orders = book.complex
    accepted = x[model.step]
    mean = steps.mean(point.prices)
    lone = steps.indivisible & (steps.order < 0)
    gain[model.step[lone]] = (steps.sign * (mean - steps.price_at(accepted / 2)) * accepted)[lone]
    # A coarse step that is cut back though it is in the money leaves money over, which is as bad as a loss.
    margin = steps.sign * (mean - steps.price_at(accepted))
    partly = steps.quantity - accepted > NEGLIGIBLE_MW
    gain[model.step[book.coarse_steps]] = (np.where(partly, -np.abs(margin), margin) * accepted)[book.coarse_steps]
    committed = orders.committed & ~orders.has_income
    gain[model.commitment.ratio[committed]] = complex_surplus(book, point.prices, x[model.step])[committed]
    return np.where((x > NEGLIGIBLE_MW) & (-gain > 100 * ZERO * x), -gain, 0.0)


def would_be_gain(point: Equilibrium) -> Floats:
    """For each choice, what it would earn per hour if fully accepted at the published prices."""
    model = point.model
    book = point.model.book
    prices = point.prices
    steps = book.steps
    committed = book.complex.committed
    gain = np.zeros(len(point.x))
    gain[model.block] = book.blocks.surplus(prices)
    gain[model.flexible] = book.flexible.surplus(prices)
    margin = steps.mean(prices) - (steps.price + steps.price_end) / 2
    gain[model.step] = steps.sign * margin * steps.quantity
    gain[model.commitment.ratio[committed]] = complex_surplus(book, prices, would_be_output(book, prices))[committed]
    return gain[model.choices.variable]


def describe(point: Equilibrium, choice: int) -> dict[str, object]:
    """An order's ratio, and its limit price beside the average price of what it offers, as in Fig. 2."""
    model = point.model
    book = point.model.book
    choices = point.model.choices
    kind = choices.kind[choice]
    position = choices.position[choice]
    if kind in ("block", "flexible"):
        profiles = book.blocks if kind == "block" else book.flexible
        price = profiles.price[position]
        average = profiles.income(point.prices)[position] / max(profiles.size[position], ZERO)
    else:
        steps = book.steps
        own = np.flatnonzero(steps.order == position) if kind == "complex" else [position]
        weights = steps.quantity[own] / max(steps.quantity[own].sum(), ZERO)
        price = steps.price[own] @ weights
        average = steps.mean(point.prices)[own] @ weights
    ratio = model.ratio(point.x, choices.variable[[choice]])[0]
    return {"kind": str(kind), "id": choices.label[choice], "ratio": ratio, "price": price, "average_price": average}


def removing(model: MarketModel, restrictions: Restrictions, variables: Ints) -> Restrictions:
    """Close these variables. A MIC order whose commitment goes is deactivated with it."""
    gone = model.book.complex.has_income & np.isin(model.commitment.ratio, variables)
    return restrictions.closing(variables).deactivating(np.flatnonzero(gone))


# Which partly accepted orders are removed, and which get another chance.


@dataclass
class ThresholdRule:
    """Section IV.C: a partial order is removed when its ratio is below its threshold.

    Otherwise it stays, and its threshold rises by `step`. At 100% every partial order goes, so loops end.
    """

    first: float
    step: float
    raised: dict[int, int] = field(default_factory=dict)
    crowded_out: set[int] = field(default_factory=set)
    """The choices that were removed while they shared their exclusive group's acceptance with another block."""

    def threshold(self, order: int) -> float:
        return min(self.first + self.step * self.raised.get(order, 0), 100.0)

    def judge(self, model: MarketModel, paradoxes: list[Paradox]) -> tuple[Ints, list[tuple[float, str]]]:
        """The variables to close, and for each paradox the threshold that it met and the action taken."""
        choices = model.choices
        closing = np.zeros(len(choices.variable), dtype=bool)
        # Rivals that share an acceptance are all partial only because of each other, so the largest stays.
        rivals = [choices.rivals[paradox.choice] for paradox in paradoxes]
        largest = dict(zip(rivals, paradoxes, strict=True))
        verdicts = []
        for paradox, group in zip(paradoxes, rivals, strict=True):
            order = int(choices.order[paradox.choice])
            threshold = self.threshold(order)
            own = choices.order == order
            if paradox.split:
                own[paradox.choice] = False
                action = "kept in one period"
            elif 100 * paradox.ratio >= threshold or (rivals.count(group) > 1 and largest[group] is paradox):
                self.raised[order] = self.raised.get(order, 0) + 1
                own[:] = False
                action = "another chance"
            else:
                action = "removed"
                if paradox.crowded:
                    self.crowded_out.add(paradox.choice)
            closing |= own
            verdicts.append((threshold, action))
        return choices.variable[closing], verdicts
