"""A start for the local search: choose a price level in each period, and reject what loses money there.

The relaxation's prices lie between two steps, and whole blocks put each on the step above or below. In a dense book
that choice decides which dozens of blocks may stay, and no few swaps can change it. An LP in which the configurations
are divisible judges the levels.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.exact.beam import Beam
from mcp_clearing.clearing.reinsertion import WORTHWHILE_EUR
from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Ints, Mask
from mcp_clearing.solver.programs.linear import LinearProgram
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_NEIGHBOURS = 200
_TRIED = 12
_MOST_ROUNDS = 40
_NOISE = 0.9
_MOST_ROUNDED = 30
_IMBALANCE = 20.0
_LOSS = 3.0
"""In EUR/MWh, what it costs to leave the levels, and to keep a configuration that loses."""


def start_at_good_levels(beam: Beam, random: np.random.Generator, deadline: Deadline) -> Mask:
    """Descend from near the relaxation's prices, and round the LP's configurations."""
    levels = _Levels(beam)
    pieces = levels.near_the_relaxation(random)
    best = levels.solved(pieces)
    for _ in range(_MOST_ROUNDS):
        others = levels.neighbours(pieces, random)
        least = levels.least_cost(others, best.prices)
        for other in np.argsort(least, kind="stable")[:_TRIED]:
            if least[other] >= best.cost - WORTHWHILE_EUR:
                continue
            found = levels.solved(others[other])
            if found.cost < best.cost - WORTHWHILE_EUR:
                pieces = others[other]
                best = found
                break
        else:
            break
        if deadline.seconds_left <= 0:
            break
    return levels.rounded(pieces, best.shares)


class _Solved(NamedTuple):
    cost: float
    shares: Floats
    """By configuration."""
    prices: Floats
    """The LP's duals, by period."""


class _Levels:
    """A level is a piece of the residual curves. The LP has each configuration twice, and the dearer copy may lose."""

    def __init__(self, beam: Beam) -> None:
        self._beam = beam
        curves = beam.curves
        count, periods = beam.volume.shape
        self._each = np.arange(periods)
        centre = curves.centre[curves.period]
        end = np.append(curves.start[1:], np.inf)
        self._from = np.clip(curves.start - centre, -curves.reach, curves.reach)
        self._to = np.clip(end - centre, -curves.reach, curves.reach)
        self._first = curves.pieces(np.full(periods, -curves.reach))
        self._last = curves.pieces(np.full(periods, curves.reach))
        self._penalty = _LOSS * np.abs(beam.volume).sum(axis=1)
        self._by_cluster = np.argsort(beam.cluster, kind="stable")
        self._cluster_starts = np.flatnonzero(np.diff(beam.cluster[self._by_cluster], prepend=-1))

        pieces = len(curves.start)
        clusters = len(self._cluster_starts)
        unit = sparse.eye_array(periods)
        of_cluster = sparse.csr_array((np.ones(count), (beam.cluster, np.arange(count))))
        of_period = sparse.csr_array((np.ones(pieces), (curves.period, np.arange(pieces))))
        volume = sparse.csr_array(beam.volume.T)
        rows: list[list[Any]] = [[volume, volume, -of_period, unit, -unit], [of_cluster, of_cluster, None, None, None]]
        shortage_cost = _IMBALANCE - curves.slope[self._first]
        excess_cost = _IMBALANCE + curves.slope[self._last]
        cost = np.concatenate([beam.cost, beam.cost + self._penalty, curves.slope, shortage_cost, excess_cost])
        upper = np.concatenate([np.ones(2 * count), self._to - self._from, np.full(2 * periods, np.inf)])
        level = np.append(beam.first @ beam.volume - curves.reach, np.ones(clusters))
        matrix = sparse.csr_array(sparse.block_array(rows))
        program = LinearProgram(cost, np.zeros(len(cost)), upper, matrix, level, level)
        self._program = RepeatedProgram(program, NEVER)
        self._pieces = slice(2 * count, 2 * count + pieces)
        lowest = np.full(periods, -curves.reach)
        self._offset = float(curves.cost(lowest, self._first).sum() - beam.first @ beam.cost)

    def near_the_relaxation(self, random: np.random.Generator) -> Ints:
        """The level above or below each of its prices. The nearer is the likelier."""
        program = self._program.program
        curves = self._beam.curves
        x, duals = self._program.solve(program.lower, program.upper)
        added = np.bincount(curves.period, x[self._pieces]) - curves.reach
        dearer = curves.pieces(added - 1e-3)
        cheaper = curves.pieces(added + 1e-3)
        above = np.abs(curves.slope[dearer] + duals[self._each])
        below = np.abs(curves.slope[cheaper] + duals[self._each])
        return np.where(above * random.lognormal(0, _NOISE, len(added)) < below, dearer, cheaper)

    def neighbours(self, pieces: Ints, random: np.random.Generator) -> Ints:
        """Each has one level moved, or two nearby levels moved against each other, which keeps most averages."""
        others = np.tile(pieces, (_NEIGHBOURS, 1))
        row = np.arange(_NEIGHBOURS)
        period = random.integers(len(pieces), size=_NEIGHBOURS)
        way = random.choice([-1, 1], _NEIGHBOURS)
        apart = random.choice([0, 0, 1, 1, 2, 3], _NEIGHBOURS)
        others[row, period] += way
        others[row, (period + apart) % len(pieces)] -= way * (apart > 0)
        return np.unique(others.clip(self._first, self._last), axis=0)

    def solved(self, pieces: Ints) -> _Solved:
        x, duals = self._program.solve(*self._bounds(pieces))
        count = len(self._penalty)
        cost = float(self._program.program.cost @ x) + self._offset
        return _Solved(cost, x[:count] + x[count : 2 * count], duals[self._each])

    def least_cost(self, pieces: Ints, prices: Floats) -> Floats:
        """For each row of levels, a Lagrangian bound on the LP's cost, from the duals of another."""
        beam = self._beam
        reduced = beam.cost - beam.volume @ prices
        configurations = (reduced + self._penalty * beam.losing_at(pieces))[:, self._by_cluster]
        at_start = beam.curves.cost(self._from[pieces], pieces) + prices * self._from[pieces]
        at_end = beam.curves.cost(self._to[pieces], pieces) + prices * self._to[pieces]
        cheapest = np.minimum.reduceat(configurations, self._cluster_starts, axis=1).sum(axis=1)
        return np.asarray(cheapest + np.minimum(at_start, at_end).sum(axis=1) - beam.first @ reduced)

    def rounded(self, pieces: Ints, shares: Floats) -> Mask:
        """Take the largest split share whole, and solve again, a few times. Then take the largest shares."""
        lower, upper = self._bounds(pieces)
        count = len(shares)
        cluster = self._beam.cluster
        for _ in range(_MOST_ROUNDED):
            split = (shares > 1e-6) & (shares < 1 - 1e-6)
            if not split.any():
                break
            configuration = (shares * split).argmax()
            allowed = (cluster != cluster[configuration]) | (np.arange(count) == configuration)
            upper[: 2 * count] *= np.tile(allowed, 2)
            x, _ = self._program.solve(lower, upper)
            shares = x[:count] + x[count : 2 * count]
        order = np.lexsort([-shares, self._beam.cluster])
        return np.isin(np.arange(len(shares)), order[self._cluster_starts])

    def _bounds(self, pieces: Ints) -> tuple[Floats, Floats]:
        program = self._program.program
        period = self._beam.curves.period
        lower = program.lower.copy()
        upper = program.upper.copy()
        side = np.arange(len(period)) - pieces[period]
        upper[: len(self._penalty)] = ~self._beam.losing_at(pieces[None])[0]
        lower[self._pieces] = upper[self._pieces] * (side < 0)
        upper[self._pieces] *= side <= 0
        return lower, upper
