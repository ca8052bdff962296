"""A part of a linear program that stays loaded in HiGHS, while it gains rows and columns and its bounds change."""

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask
from mcp_clearing.solver.programs.linear import (
    LinearProgram,
    Vertex,
    basis_of,
    cost_ceiling,
    quickest_highs,
    run,
    vertex_of,
)

# Perturbed costs would stir up every tie in each solve. If it stalls without them, the limit on pivots ends that.
_OPTIONS = {"simplex_scale_strategy": 0, "dual_simplex_cost_perturbation_multiplier": 0.0}
_PIVOTS_PER_ROW = 10
_SPARE_PIVOTS = 1000

_Ranges = tuple[Floats, Floats]


@dataclass(frozen=True)
class _Loaded:
    highs: Any
    whole: LinearProgram
    rows: Ints
    columns: Ints
    """Those of the whole, in the order in which HiGHS has them."""
    row_ranges: _Ranges
    column_ranges: _Ranges


class GrowingPart:
    """Some rows and columns of a program, kept in HiGHS from one solve to the next.

    Which of several optimal vertices it finds depends on its earlier solves. So it must not outlive a computation
    whose outcome is shared.
    """

    def __init__(self) -> None:
        self._loaded: _Loaded | None = None
        self._answer: Vertex | None = None

    def continues(self, program: LinearProgram, start: Vertex | None) -> bool:
        """Whether `start` is its last answer, to a program that differs from this one in its bounds alone."""
        return start is self._answer and self._of(program) is not None

    def members(self, program: LinearProgram) -> tuple[Mask, Mask]:
        """The rows and columns of this program that it has."""
        rows = np.zeros(program.matrix.shape[0], dtype=bool)
        columns = np.zeros(program.matrix.shape[1], dtype=bool)
        if loaded := self._of(program):
            rows[loaded.rows] = True
            columns[loaded.columns] = True
        return rows, columns

    def solve(
        self, program: LinearProgram, rows: Mask, columns: Mask, start: Vertex | None, deadline: Deadline
    ) -> Vertex | None:
        """The optimum over its members and these, with the other columns as in `start`. None proves nothing."""
        continuing = self.continues(program, start)
        before = self._of(program)
        self._loaded = None
        x = np.clip(0.0 if start is None else start.x, program.lower, program.upper)
        if before is None:
            now = _load(program, rows, columns, x, start is not None, deadline)
        else:
            now = _grown(before, program, rows, columns, x)
        highs = now.highs
        if not highs.getNumNz():
            return None  # HiGHS keeps no basis of such a part.
        if start is not None and not continuing:
            highs.setBasis(basis_of(program, replace(start, x=x), now.rows, now.columns))
        lower, upper = now.column_ranges
        highs.setOptionValue("objective_bound", cost_ceiling(program.cost[now.columns], lower, upper))
        highs.setOptionValue("simplex_iteration_limit", _PIVOTS_PER_ROW * len(now.rows) + _SPARE_PIVOTS)
        if run(highs, deadline) != highspy.HighsModelStatus.kOptimal:
            return None
        self._loaded = now
        self._answer = vertex_of(highs, lower, upper).among(now.rows, now.columns, len(rows), x)
        return self._answer

    def _of(self, program: LinearProgram) -> _Loaded | None:
        if self._loaded is None or self._loaded.whole.matrix is not program.matrix:
            return None
        cost = self._loaded.whole.cost
        return self._loaded if cost is program.cost or np.array_equal(cost, program.cost) else None


def _load(program: LinearProgram, rows: Mask, columns: Mask, x: Floats, is_warm: bool, deadline: Deadline) -> _Loaded:
    own_rows = np.flatnonzero(rows)
    own_columns = np.flatnonzero(columns)
    row_ranges, column_ranges = _ranges(program, own_rows, own_columns, x)
    lower, upper = column_ranges
    row_lower, row_upper = row_ranges
    matrix = program.matrix[own_rows][:, own_columns]
    part = LinearProgram(program.cost[columns], lower, upper, matrix, row_lower, row_upper)
    highs = quickest_highs(part, is_warm, deadline)
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    return _Loaded(highs, program, own_rows, own_columns, row_ranges, column_ranges)


def _grown(before: _Loaded, program: LinearProgram, rows: Mask, columns: Mask, x: Floats) -> _Loaded:
    highs = before.highs
    all_rows, new_rows = _joined(before.rows, rows)
    all_columns, new_columns = _joined(before.columns, columns)
    row_ranges, column_ranges = _ranges(program, all_rows, all_columns, x)
    _change(highs.changeColsBounds, before.column_ranges, column_ranges)
    _change(highs.changeRowsBounds, before.row_ranges, row_ranges)
    if count := len(new_columns):
        lower, upper = column_ranges
        matrix = program.matrix[before.rows][:, new_columns].tocsc()
        nonzeros, starts, indices, values = _entries(matrix)
        cost = program.cost[new_columns]
        highs.addCols(count, cost, lower[-count:], upper[-count:], nonzeros, starts, indices, values)
    if count := len(new_rows):
        lower, upper = row_ranges
        nonzeros, starts, indices, values = _entries(program.matrix[new_rows][:, all_columns])
        highs.addRows(count, lower[-count:], upper[-count:], nonzeros, starts, indices, values)
    return _Loaded(highs, program, all_rows, all_columns, row_ranges, column_ranges)


def _joined(members: Ints, wanted: Mask) -> tuple[Ints, Ints]:
    """The members with the newcomers after them, and the newcomers."""
    missing = wanted.copy()
    missing[members] = False
    new = np.flatnonzero(missing)
    return np.append(members, new), new


def _ranges(program: LinearProgram, rows: Ints, columns: Ints, x: Floats) -> tuple[_Ranges, _Ranges]:
    held = x.copy()
    held[columns] = 0.0
    activity = (program.matrix @ held)[rows]
    row_ranges = program.row_lower[rows] - activity, program.row_upper[rows] - activity
    return row_ranges, (program.lower[columns], program.upper[columns])


def _change(set_bounds: Any, before: _Ranges, now: _Ranges) -> None:
    """Pass on the bounds that changed, among the members that were there before."""
    old_lower, old_upper = before
    lower = now[0][: len(old_lower)]
    upper = now[1][: len(old_upper)]
    changed = np.flatnonzero((lower != old_lower) | (upper != old_upper))
    if len(changed):
        set_bounds(len(changed), changed.astype(np.int32), lower[changed], upper[changed])


def _entries(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Any, ...]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
