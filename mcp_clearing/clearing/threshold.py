"""Which partly accepted orders are removed, and which get another chance."""

from dataclasses import dataclass, field

import numpy as np

from mcp_clearing.clearing.paradoxes import Paradox
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.solver.problem import Ints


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
            threshold, own = self.threshold(order), choices.order == order
            if paradox.split:
                own[paradox.choice], action = False, "kept in one period"
            elif 100 * paradox.ratio >= threshold or (rivals.count(group) > 1 and largest[group] is paradox):
                self.raised[order] = self.raised.get(order, 0) + 1
                own[:], action = False, "another chance"
            else:
                action = "removed"
                if paradox.crowded:
                    self.crowded_out.add(paradox.choice)
            closing |= own
            verdicts.append((threshold, action))
        return choices.variable[closing], verdicts
