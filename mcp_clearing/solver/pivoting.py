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
from scipy.linalg.lapack import dgesv

from mcp_clearing.solver.factors import factorise, factorise_dense
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask
from mcp_clearing.solver.threads import awaited

_PIVOTS_PER_FACTORISATION = 40
_DENSE_SIZE = 50
"""Up to this size, making a sparse matrix takes longer than factorising a dense one."""

_BELOW = -1
_BASIC = 0
_ABOVE = 1
"""The three cells of a variable."""
_WALL_SHIFT = 1e-10
_RELATIVE_WALL_SHIFT = 1e-14
_LEAST_DISTANCE = 1e-30
"""From a wall, so that dividing by it is safe."""
_NOISE = 1e-10
"""A residual of this size is not worth removing."""
_SPARE_PIVOTS = 1000
"""The pivots allowed beyond one for each variable."""
_PIVOTS_PER_END = 80
_MOST_CROSSINGS = 6
"""A path on which one variable crosses its walls more often is taken to be a cycle."""
_MOST_DEAD_ENDS = 8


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
    """The point z, and the walls of its cell: `floor` below each variable and `ceiling` above it."""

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
        self.pivots = 0
        self.dead_ends = 0
        self.stuck = np.zeros(len(start), dtype=bool)
        self.cell = np.select([start <= self.lower, start >= self.upper], [_BELOW, _ABOVE], _BASIC)

        # A variable held at the wrong bound starts a random depth inside its cell, so that they enter in turn.
        wrong = self.cell * values > leeway
        depth = random.uniform(0.05, 0.5, len(start))
        held_values = np.where(self.cell == _BASIC, 0.0, np.where(wrong, -depth * values, values))
        self.residual = np.where(np.abs(values - held_values) > _NOISE, values - held_values, 0.0)
        self.z = start - held_values

        # Walls stand a tiny random distance outside their cell, which breaks ties and so prevents cycling.
        self.shift = (_WALL_SHIFT + _RELATIVE_WALL_SHIFT * np.abs(start)) * random.uniform(1, 2, len(start))
        self.floor = np.choose(self.cell + 1, [-np.inf, self.lower, self.upper]) - self.shift
        self.ceiling = np.choose(self.cell + 1, [self.lower, self.upper, np.inf]) + self.shift
        room = np.where(wrong, 0.0, leeway) * (1 + 2 * depth)
        self.floor -= room * (self.cell == _ABOVE)
        self.ceiling += room * (self.cell == _BELOW)
        self.basis = Basis(matrix, self.cell == _BASIC)

    def follow(self) -> PathEnd:
        pivot_limit = _SPARE_PIVOTS + len(self.z)
        pending = [np.flatnonzero(self.residual)]
        while pending and self.pivots < pivot_limit and self.dead_ends < _MOST_DEAD_ENDS:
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
        direction = self._aim(conditions)
        remaining = 1.0
        for _ in range(_SPARE_PIVOTS + len(self.z)):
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
        z = self.z.copy()
        cell = self.cell.copy()
        floor = self.floor.copy()
        ceiling = self.ceiling.copy()
        # The path has two ends. The one that moves the variable against its residual is the likelier.
        likelier = 1.0 if self._aim(alone)[condition] * self.residual[condition] < 0 else -1.0
        visited = {condition}
        for sign in (likelier, -likelier):
            if self._follow_end(condition, sign, visited):
                return
            # Back to the fold.
            self.z = z.copy()
            self.cell = cell.copy()
            self.floor = floor.copy()
            self.ceiling = ceiling.copy()
            self.basis.reset(self.cell == _BASIC)
        self.dead_ends += 1
        self.stuck[list(visited)] = True

    def _follow_end(self, condition: int, sign: float, visited: set[int]) -> bool:
        direction = self._aim(np.array([condition]))
        remaining = 1.0
        crossings: Counter[int] = Counter()
        for _ in range(_PIVOTS_PER_END):
            step, variable = self._nearest_wall(sign * direction)
            if sign > 0 and not step < remaining:
                self.z += remaining * direction
                return True
            if not np.isfinite(step) or crossings[variable] > _MOST_CROSSINGS:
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
        rates = direction / np.maximum(self.ceiling - self.z, _LEAST_DISTANCE)
        np.maximum(rates, direction / np.minimum(self.floor - self.z, -_LEAST_DISTANCE), out=rates)
        variable = int(rates.argmax())
        step = 1 / rates[variable] if rates[variable] > 0 else np.inf
        return step, variable

    def _cross(self, variable: int, rising: bool) -> None:
        self.deadline.before_pivot()
        self.pivots += 1
        self.cell[variable] += 1 if rising else -1
        walls = (-np.inf, self.lower[variable], self.upper[variable], np.inf)
        cell = self.cell[variable]
        here = self.z[variable]
        shift = self.shift[variable] + _RELATIVE_WALL_SHIFT * abs(here)
        self.floor[variable] = min(walls[cell + 1], here) - shift
        self.ceiling[variable] = max(walls[cell + 2], here) + shift
        self.basis.toggle(variable)


class Basis:
    """A complementary basis: one sparse factorisation, kept current across pivots by a Schur complement.

    Its column j is `matrix[:, j]` if j is basic, and the unit vector otherwise.
    Raises `Singular` whenever it factorises a matrix that has no inverse.
    """

    def __init__(self, matrix: sparse.csc_array, basic: Mask) -> None:
        self._matrix = matrix
        self._size = matrix.shape[0]
        self._dense = matrix.toarray() if self._size <= _DENSE_SIZE else None
        self._solved_columns = np.empty((_PIVOTS_PER_FACTORISATION, self._size))
        self._target = np.zeros(self._size)
        self.reset(basic)

    def reset(self, basic: Mask) -> None:
        self.basic = basic.copy()
        self._members = np.flatnonzero(basic)
        self._swapped: list[int] = []
        self._columns: Floats | sparse.csc_array
        if self._dense is not None:
            self._columns = self._dense[:, self._members]
            self._solve_members = factorise_dense(self._columns[self._members])
        else:
            self._columns = self._matrix[:, self._members]
            # Supernodes only slow down factors as sparse as these.
            self._solve_members = factorise(self._columns[self._members], relax=1, panel_size=1)
        self.aim(self._target)

    def aim(self, target: Floats) -> None:
        """Set the right-hand side that `direction` solves for."""
        self._target = target
        self._solved_target = self._solve_factorised(target)

    def toggle(self, variable: int) -> None:
        self.basic[variable] = not self.basic[variable]
        swapped = self._swapped
        if variable in swapped:
            slot = swapped.index(variable)
            last = swapped.pop()
            if last != variable:
                swapped[slot] = last
                self._solved_columns[slot] = self._solved_columns[len(swapped)]
        elif len(swapped) == _PIVOTS_PER_FACTORISATION:
            self.reset(self.basic)
        else:
            self._solved_columns[len(swapped)] = self._solve_factorised(self._column(variable))
            swapped.append(variable)

    def direction(self) -> Floats:
        if not self._swapped:
            return self._solved_target.copy()
        swapped = np.array(self._swapped)
        columns = self._solved_columns[: len(swapped)]
        schur = columns[:, swapped].T
        singular = not np.isfinite(schur).all()
        if not singular:
            _, _, weights, singular = dgesv(schur, self._solved_target[swapped])
        if singular:
            self.reset(self.basic)
            return self.direction()
        direction: Floats = self._solved_target - weights @ columns
        direction[swapped] = weights
        return direction

    def _column(self, variable: int) -> Floats:
        column = np.zeros(self._size)
        if self.basic[variable]:
            entries = slice(self._matrix.indptr[variable], self._matrix.indptr[variable + 1])
            column[self._matrix.indices[entries]] = self._matrix.data[entries]
        else:
            column[variable] = 1.0
        return column

    def _solve_factorised(self, right_side: Floats) -> Floats:
        basic_part = self._solve_members(right_side[self._members])
        solution: Floats = right_side - self._columns @ basic_part
        solution[self._members] = basic_part
        return solution
