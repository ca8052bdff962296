"""Linear programs on HiGHS, and the loading and running of HiGHS that mixed-integer programs share.

Every solve here uses a fresh HiGHS, so that its outcome depends on its arguments alone.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from mcp_clearing.solver.graphs import chain_length
from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Ints, Mask, OutOfTime
from mcp_clearing.solver.threads import in_thread

DEVEX = 1
"""HiGHS's number for Devex edge weights in the dual simplex method."""
_FEASIBILITY_TOLERANCE = 1e-7
_BRIEF_NONZEROS = 100_000
_SECONDS_TO_STOP = 0.3
_LONG_CHAIN = 1000
_MANY_FREE_COLUMNS = 2000
_SHORT_ROW = 200
_Selection = Ints | Mask | slice
_ALL = slice(None)
_Status = highspy.HighsModelStatus
_Basis = highspy.HighsBasisStatus
_BASIS_STATUS = np.array([_Basis.kLower, _Basis.kBasic, _Basis.kUpper, _Basis.kZero], dtype=object)
_AT_LOWER = 0
_BASIC = 1
_AT_UPPER = 2
_FREE = 3
"""Places in `_BASIS_STATUS`."""


class Infeasible(Exception):
    """The program has no solution."""


class Unsolved(Exception):
    """The solver ended without an answer or a proof that none exists."""


@dataclass(frozen=True)
class LinearProgram:
    """Minimise cost @ x with lower <= x <= upper and row_lower <= matrix @ x <= row_upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats

    @property
    def limited_rows(self) -> Mask:
        return np.isfinite(self.row_lower) | np.isfinite(self.row_upper)

    @property
    def cost_ceiling(self) -> float:
        return cost_ceiling(self.cost, self.lower, self.upper)


@dataclass(frozen=True)
class Vertex:
    """A basic solution, from which another solve can start."""

    x: Floats
    duals: Floats
    basic_columns: Mask
    basic_rows: Mask

    def within(self, rows: Mask | Ints, columns: Mask | Ints) -> "Vertex":
        return Vertex(self.x[columns], self.duals[rows], self.basic_columns[columns], self.basic_rows[rows])

    def among(self, rows: Mask | Ints, columns: Mask | Ints, all_rows: int, x: Floats) -> "Vertex":
        """The reverse of `within`. The other columns stand as in x, and the other rows are slack."""
        whole = Vertex(x.copy(), np.zeros(all_rows), np.zeros(len(x), dtype=bool), np.ones(all_rows, dtype=bool))
        whole.x[columns] = self.x
        whole.basic_columns[columns] = self.basic_columns
        whole.duals[rows] = self.duals
        whole.basic_rows[rows] = self.basic_rows
        return whole


def solve_linear(program: LinearProgram, start: Vertex | None = None, deadline: Deadline = NEVER) -> Vertex:
    if vertex := try_linear(program, start, deadline):
        return vertex
    # Any other status is checked from scratch, with presolve.
    with load(program, deadline) as highs:
        require_optimal(run(highs, deadline))
        return vertex_of(highs, program.lower, program.upper)


def try_linear(program: LinearProgram, start: Vertex | None, deadline: Deadline) -> Vertex | None:
    """The optimum by the quickest method. None proves nothing, though the program is most likely infeasible."""
    if not program.matrix.nnz:
        return _solve_without_rows(program)
    highs = quickest_highs(program, start is not None, deadline)
    if start is not None:
        highs.setBasis(basis_of(program, start))
    return vertex_of(highs, program.lower, program.upper) if run(highs, deadline) == _Status.kOptimal else None


def cost_ceiling(cost: Floats, lower: Floats, upper: Floats) -> float:
    """More than any x within the bounds can cost."""
    dearest = np.where(cost > 0, upper, np.where(cost < 0, lower, 0.0))
    return 1 + 2 * float(np.abs(cost * dearest).sum())


def quickest_highs(program: LinearProgram, is_warm: bool, deadline: Deadline) -> Any:
    highs = new_highs(program, deadline)
    for name, value in _quickest_options(program, is_warm).items():
        highs.setOptionValue(name, value)
    return highs


def _quickest_options(program: LinearProgram, is_warm: bool) -> dict[str, Any]:
    # On an infeasible program the dual objective grows without end, and rounding can hide that for minutes.
    options = {"presolve": "off", "objective_bound": program.cost_ceiling}
    if is_warm:
        # A few pivots do not repay scaling a large program, which is followed by a second solve without it.
        scaling = {"simplex_scale_strategy": 0} if program.matrix.nnz > _BRIEF_NONZEROS else {}
        return options | scaling | {"simplex_dual_edge_weight_strategy": DEVEX}
    if _is_chain(program):
        # Along a chain, the rows of the basis' inverse are dense, and exact edge weights cost too much.
        return options | {"simplex_dual_edge_weight_strategy": DEVEX, "presolve": "on"}
    free = np.count_nonzero(np.isinf(program.lower) & np.isinf(program.upper))
    if free > max(_MANY_FREE_COLUMNS, np.count_nonzero(program.row_lower == program.row_upper) / 4):
        # Each free column costs a pivot. Where short rows tie them into a mesh, each pivot is also dense.
        is_mesh = np.diff(program.matrix.indptr).max() < _SHORT_ROW
        return {"solver": "ipm"} if is_mesh else options | {"presolve": "on"}
    return options


def _is_chain(program: LinearProgram) -> bool:
    return program.matrix.shape[0] > _LONG_CHAIN and chain_length(program.matrix) > _LONG_CHAIN


def vertex_of(highs: Any, lower: Floats, upper: Floats) -> Vertex:
    rows = highs.getNumRow()
    columns = highs.getNumCol()
    solution = highs.getSolution()
    members = np.asarray(highs.getBasicVariables()[1])
    basic = np.zeros(columns + rows, dtype=bool)
    # HiGHS gives row r as -1 - r.
    basic[np.where(members >= 0, members, columns - 1 - members)] = True
    x = np.clip(np.fromiter(solution.col_value, float, columns), lower, upper)
    return Vertex(x, np.array(solution.row_dual), basic[:columns], basic[columns:])


@contextmanager
def load(program: LinearProgram, deadline: Deadline, integer: Mask | None = None) -> Iterator[Any]:
    highs = new_highs(program, deadline, integer)
    yield highs
    # Not after an exception, which may have left it running.
    highs.clear()


def new_highs(program: LinearProgram, deadline: Deadline, integer: Mask | None = None) -> Any:
    # HiGHS hangs on a NaN cost, and takes a NaN coefficient for infeasibility.
    if not (np.isfinite(program.cost).all() and np.isfinite(program.matrix.data).all()):
        raise Unsolved("a cost or coefficient is not finite")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("time_limit", float(np.clip(deadline.seconds_left, 0, 1e20)))
    matrix = program.matrix
    rows, columns = matrix.shape
    kinds = np.zeros(columns, dtype=np.int32) if integer is None else integer.astype(np.int32)
    highs.passModel(
        columns,
        rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,  # The constant of the objective.
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        kinds,
    )
    return highs


def run(highs: Any, deadline: Deadline, branching: bool = False) -> Any:
    """Raises OutOfTime if HiGHS overruns its own time limit, which it checks only now and then."""
    deadline.check()
    if highs.getNumNz() < _BRIEF_NONZEROS and not branching:
        highs.run()
        return highs.getModelStatus()

    def solve() -> None:
        highs.run()
        # On Windows, a thread that ends with its scheduler running can deadlock.
        getattr(highs, "resetThreadScheduler", highs.resetGlobalScheduler)(False)

    stopping = Event()
    if branching:
        highs.cbMipInterrupt += lambda event: event.interrupt(stopping.is_set())
    try:
        # Python only notices Ctrl-C between calls, so a solve that may be long gets a thread.
        in_thread(solve, deadline.later(_SECONDS_TO_STOP))
    except BaseException:
        highs.setOptionValue("time_limit", 0.0)
        stopping.set()
        raise
    return highs.getModelStatus()


def require_optimal(status: Any) -> None:
    if status == _Status.kTimeLimit:
        raise OutOfTime
    if status == _Status.kMemoryLimit:
        raise MemoryError
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        raise Infeasible
    if status != _Status.kOptimal:
        raise Unsolved(f"HiGHS ended with status {status.name}")


def _solve_without_rows(program: LinearProgram) -> Vertex:
    if (program.row_lower > _FEASIBILITY_TOLERANCE).any() or (program.row_upper < -_FEASIBILITY_TOLERANCE).any():
        raise Infeasible
    idle = np.clip(0.0, program.lower, program.upper)
    x = np.select([program.cost > 0, program.cost < 0], [program.lower, program.upper], idle)
    rows = len(program.row_lower)
    return Vertex(x, np.zeros(rows), np.zeros(len(x), dtype=bool), np.ones(rows, dtype=bool))


def basis_of(program: LinearProgram, start: Vertex, rows: _Selection = _ALL, columns: _Selection = _ALL) -> Any:
    """For a HiGHS that has these rows and columns of the program."""

    basic_columns = start.basic_columns[columns]
    basic_rows = start.basic_rows[rows]
    activity = (program.matrix @ start.x)[rows]
    basis = highspy.HighsBasis()
    basis.col_status = _statuses(start.x[columns], program.lower[columns], program.upper[columns], basic_columns)
    basis.row_status = _statuses(activity, program.row_lower[rows], program.row_upper[rows], basic_rows)
    basis.valid = True
    basis.alien = bool(basic_columns.sum() != (~basic_rows).sum())
    return basis


def _statuses(value: Floats, lower: Floats, upper: Floats, basic: Mask) -> list[Any]:
    is_free = np.isinf(lower) & np.isinf(upper)
    is_nearer_upper = upper - value < value - lower
    codes = np.select([basic, is_free, is_nearer_upper], [_BASIC, _FREE, _AT_UPPER], _AT_LOWER)
    return list(_BASIS_STATUS[codes].tolist())
