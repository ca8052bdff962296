"""Lemke's path for a linear complementarity problem on a box, from any starting point.

The path lives in the normal map's coordinates z = x - F. Each variable is in one of three cells: below its
lower bound, between its bounds (basic), or above its upper bound. The start's residual is removed in a
straight line, and a pivot happens whenever a variable reaches a wall of its cell.

Without monotonicity the path can fold back. Following it backwards would undo the progress of every other
part of the problem, and the folds of loosely coupled parts would multiply. So at a fold the residual is split
in halves, and only the path of a single condition is followed through its folds.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcp_clearing.solver.basis import Basis
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask
from mcp_clearing.solver.waiting import awaited

_BELOW, _BASIC, _ABOVE = -1, 0, 1
_WALL_SHIFT = 1e-10
_NOISE = 1e-10
_PIVOTS_PER_END = 80
_LAPS = 6
_DEAD_ENDS = 8


@dataclass(frozen=True)
class PathEnd:
    x: Floats
    pivots: int
    stuck: Mask
    """Conditions left unmet, and the variables on their paths. With none, x solves the linear problem."""


def follow_path(
    matrix: sparse.csc_array,
    values: Floats,
    start: Floats,
    bounds: tuple[Floats, Floats],
    random: np.random.Generator,
    deadline: Deadline,
    leeway: Floats,
) -> PathEnd:
    """Solve the problem with F(x) = values + matrix @ (x - start). The start lies within the bounds.

    A variable that starts at a bound stays there until its F is wrong by more than its `leeway`, or up to twice that.
    """
    return awaited(
        lambda: _Path(matrix, values, start, bounds, random, deadline, leeway).follow(), deadline, matrix.nnz
    )


class _Path:
    def __init__(
        self,
        matrix: sparse.csc_array,
        values: Floats,
        start: Floats,
        bounds: tuple[Floats, Floats],
        random: np.random.Generator,
        deadline: Deadline,
        leeway: Floats,
    ) -> None:
        self.lower, self.upper = bounds
        self.deadline = deadline
        self.pivots = self.dead_ends = 0
        self.stuck = np.zeros(len(start), dtype=bool)
        self.cell = np.select([start <= self.lower, start >= self.upper], [_BELOW, _ABOVE], _BASIC)

        # A variable held at the wrong bound starts a random depth inside its cell, so that they enter in turn.
        wrong = self.cell * values > leeway
        depth = random.uniform(0.05, 0.5, len(start))
        held_values = np.where(self.cell == _BASIC, 0.0, np.where(wrong, -depth * values, values))
        self.residual = np.where(np.abs(values - held_values) > _NOISE, values - held_values, 0.0)
        self.z = start - held_values

        # Walls stand a random hair outside their cell, which breaks ties and so prevents cycling.
        self.shift = (_WALL_SHIFT + 1e-14 * np.abs(start)) * random.uniform(1, 2, len(start))
        self.floor = np.choose(self.cell + 1, [-np.inf, self.lower, self.upper]) - self.shift
        self.ceiling = np.choose(self.cell + 1, [self.lower, self.upper, np.inf]) + self.shift
        room = np.where(wrong, 0.0, leeway) * (1 + 2 * depth)
        self.floor -= room * (self.cell == _ABOVE)
        self.ceiling += room * (self.cell == _BELOW)
        self.basis = Basis(matrix, self.cell == _BASIC)

    def follow(self) -> PathEnd:
        pivot_limit = 1000 + len(self.z)
        pending = [np.flatnonzero(self.residual)]
        while pending and self.pivots < pivot_limit and self.dead_ends < _DEAD_ENDS:
            conditions = pending.pop()
            if len(conditions) == 1:
                self._remove_through_folds(int(conditions[0]))
            elif not self._remove_until_fold(conditions):
                pending += np.array_split(conditions, 2)
        for conditions in pending:
            self.stuck[conditions] = True
        x = np.choose(self.cell + 1, [self.lower, np.clip(self.z, self.lower, self.upper), self.upper])
        return PathEnd(x, self.pivots, self.stuck)

    def _aim(self, conditions: Ints) -> Floats:
        target = np.zeros(len(self.z))
        target[conditions] = -self.residual[conditions]
        self.basis.aim(target)
        return self.basis.direction()

    def _remove_until_fold(self, conditions: Ints) -> bool:
        direction, remaining = self._aim(conditions), 1.0
        for _ in range(1000 + len(self.z)):
            step, variable = self._nearest_wall(direction)
            self.z += min(step, remaining) * direction
            if not step < remaining:
                return True
            remaining -= step
            rising = direction[variable] > 0
            self._cross(variable, rising)
            direction = self.basis.direction()
            if (direction[variable] > 0) != rising:
                self._cross(variable, not rising)
                break
        self.residual[conditions] *= remaining
        return False

    def _remove_through_folds(self, condition: int) -> None:
        alone = np.array([condition])
        if self._remove_until_fold(alone):
            return
        fold = self.z.copy(), self.cell.copy(), self.floor.copy(), self.ceiling.copy()
        # The path has two ends. The one that moves the variable against its residual is the likelier.
        likelier = 1.0 if self._aim(alone)[condition] * self.residual[condition] < 0 else -1.0
        visited = {condition}
        for sign in (likelier, -likelier):
            if self._follow_end(condition, sign, visited):
                return
            self.z, self.cell, self.floor, self.ceiling = (array.copy() for array in fold)
            self.basis.reset(self.cell == _BASIC)
        self.dead_ends += 1
        self.stuck[list(visited)] = True

    def _follow_end(self, condition: int, sign: float, visited: set[int]) -> bool:
        direction, remaining = self._aim(np.array([condition])), 1.0
        crossings: Counter[int] = Counter()
        for _ in range(_PIVOTS_PER_END):
            step, variable = self._nearest_wall(sign * direction)
            if sign > 0 and not step < remaining:
                self.z += remaining * direction
                return True
            if not np.isfinite(step) or crossings[variable] > _LAPS:
                break
            self.z += step * sign * direction
            remaining -= step * sign
            rising = sign * direction[variable] > 0
            crossings[variable] += 1
            self._cross(variable, rising)
            direction = self.basis.direction()
            sign = 1.0 if (direction[variable] > 0) == rising else -1.0
        visited.update(crossings)
        return False

    def _nearest_wall(self, direction: Floats) -> tuple[float, int]:
        rates = direction / np.maximum(self.ceiling - self.z, 1e-30)
        np.maximum(rates, direction / np.minimum(self.floor - self.z, -1e-30), out=rates)
        variable = int(rates.argmax())
        return (1 / rates[variable] if rates[variable] > 0 else np.inf), variable

    def _cross(self, variable: int, rising: bool) -> None:
        self.deadline.before_pivot()
        self.pivots += 1
        self.cell[variable] += 1 if rising else -1
        walls = (-np.inf, self.lower[variable], self.upper[variable], np.inf)
        cell, here = self.cell[variable], self.z[variable]
        shift = self.shift[variable] + 1e-14 * abs(here)
        self.floor[variable] = min(walls[cell + 1], here) - shift
        self.ceiling[variable] = max(walls[cell + 2], here) + shift
        self.basis.toggle(variable)
