"""A complementary basis: one sparse factorisation, kept current across pivots by a Schur complement."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv

from mcp_clearing.solver.factors import factorise, factorise_dense
from mcp_clearing.solver.problem import Floats, Mask

_PIVOTS_PER_FACTORISATION = 40
_DENSE_SIZE = 50
"""Up to this size, making a sparse matrix takes longer than factorising a dense one."""


class Basis:
    """The matrix whose column j is `matrix[:, j]` if j is basic, and the unit vector otherwise.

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
            slot, last = swapped.index(variable), swapped.pop()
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
            *_, weights, singular = dgesv(schur, self._solved_target[swapped])
        if singular:
            self.reset(self.basic)
            return self.direction()
        direction: Floats = self._solved_target - weights @ columns
        direction[swapped] = weights
        return direction

    def _column(self, variable: int) -> Floats:
        column = np.zeros(self._size)
        if self.basic[variable]:
            entries = slice(*self._matrix.indptr[variable : variable + 2])
            column[self._matrix.indices[entries]] = self._matrix.data[entries]
        else:
            column[variable] = 1.0
        return column

    def _solve_factorised(self, right_side: Floats) -> Floats:
        basic_part = self._solve_members(right_side[self._members])
        solution: Floats = right_side - self._columns @ basic_part
        solution[self._members] = basic_part
        return solution
