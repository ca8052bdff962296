"""A walk from one beam search to the next, on the edge between selections with a loss and those without.

A menu whose option loses money counts for more each time, until the loss goes. Once nothing loses and nothing
improves, all losses count for less again, and a few swaps are made at random.
"""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.search.swaps.beam import WORTHWHILE, Beam
from mcp_clearing.search.swaps.menus import taken_of_menu
from mcp_clearing.solver.problem import Deadline, Ints, Mask

_LEAST_WEIGHT, _MOST_WEIGHT, _GROWTH = 0.05, 1000.0, 2.0
_OVERTIME = 2
_OFFERED, _NOISE, _WINDOW = 200, 0.7, 0.3
_KICKS, _KICKED_AMONG, _KICK_LASTS = 2, 60, 3


@dataclass(frozen=True)
class Effort:
    searches: int
    width: int
    kicks: bool
    """Whether to go on from a selection that no search improves."""


def walk(
    beam: Beam, taken: Mask, first_weight: float, effort: Effort, random: np.random.Generator, until: Deadline
) -> list[Mask]:
    """Ever cheaper selections without a loss. If the walk meets none, the one at which it ends."""
    weight, free_from = np.full(beam.menu.max() + 1, first_weight), np.zeros(beam.menu.max() + 1)
    losing, found, least = np.zeros_like(taken), list[Mask](), np.inf
    for number in range(_OVERTIME * effort.searches):
        # A walk that is on its way back to a valid selection may finish.
        if until.seconds_left <= 0 or (number >= effort.searches and not losing.any()):
            break
        offered = _likeliest(beam, taken, losing, random)
        offered = offered[free_from[beam.menu[offered]] <= number][:_OFFERED]
        best, valid = beam.search(taken, offered, weight[beam.menu], effort.width)
        if valid is not None and valid.cost < least - WORTHWHILE:
            found.append(valid.taken)
            least = valid.cost
        is_stuck = (best.taken == taken).all() and not best.losing.any()
        taken, losing = best.taken, best.losing
        weight[beam.menu[losing]] = np.minimum(_GROWTH * weight[beam.menu[losing]], _MOST_WEIGHT)
        if is_stuck and not effort.kicks:
            break
        if is_stuck:
            weight = np.maximum(weight / _GROWTH, _LEAST_WEIGHT)
            for option in random.permutation(offered[:_KICKED_AMONG])[:_KICKS]:
                taken = np.where(beam.menu == beam.menu[option], np.arange(len(taken)) == option, taken)
                free_from[beam.menu[option]] = number + _KICK_LASTS
    return found or [taken]


def _likeliest(beam: Beam, taken: Mask, losing: Mask, random: np.random.Generator) -> Ints:
    """The options not taken. First come those that replace a loser, or have little regret.

    Those in a window of the day are favoured, since their volumes can offset each other.
    """
    others = np.flatnonzero(~taken)
    left, periods = taken_of_menu(beam.menu, taken)[others], beam.volume.shape[1]
    moved = np.abs(beam.volume[others] - beam.volume[left]) + 1e-9
    window = np.exp(-((((np.arange(periods) + 0.5) / periods - random.random()) / _WINDOW) ** 2))
    mw, regret = moved.sum(axis=1), beam.regret[others] + np.median(beam.regret[others]) / 10
    rank = regret / np.sqrt(mw) / (moved @ window / mw) ** 2 * random.lognormal(0, _NOISE, len(others))
    return others[np.argsort(np.where(losing[left], rank / 100, rank), kind="stable")]
