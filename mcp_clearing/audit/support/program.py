"""The linear program behind price support. Imported only when the published prices alone leave something open."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mcp_clearing.audit.support.system import EXACT
from mcp_clearing.audit.tolerances import PRICE

CONDITIONS_AT_ONCE = 2000
# Without presolve, the dual simplex method needs about one pivot for each limit that binds.
_METHODS = ({"presolve": "off"}, {"presolve": "on"}, {"presolve": "on", "solver": "ipm"})


def least_errors(
    entries: Any, conditions: np.ndarray, unknowns: np.ndarray, is_error: np.ndarray, unmet: np.ndarray
) -> np.ndarray:
    """Solve the independent parts, such as uncoupled periods, that have a condition `unmet` at zero."""
    count = conditions.shape[1]
    matrix = sparse.csr_array(entries, shape=(count, unknowns.shape[1]))
    row, column = matrix.nonzero()
    links = sparse.coo_array((np.ones(len(row)), (row, count + column)), shape=(sum(matrix.shape),) * 2)
    parts, part = connected_components(links, directed=False)
    needed = np.bincount(part[:count][unmet], minlength=parts) > 0
    size = np.bincount(part[:count], minlength=parts) * needed
    batch = np.where(needed, np.cumsum(size) // CONDITIONS_AT_ONCE, -1)[part]
    errors = np.zeros(len(is_error))
    for number in np.unique(batch[batch >= 0]):
        rows, columns = np.flatnonzero(batch[:count] == number), np.flatnonzero(batch[count:] == number)
        own = sparse.csc_array(matrix[rows][:, columns])
        errors[columns[is_error[columns]]] = _solve(own, conditions[:, rows], unknowns[:, columns], is_error[columns])
    return errors


def _solve(matrix: sparse.csc_array, conditions: np.ndarray, unknowns: np.ndarray, is_error: np.ndarray) -> np.ndarray:
    """Each error has a free part, within tolerance, and a positive and a negative part that cost."""
    errors, count = matrix[:, np.flatnonzero(is_error)], int(is_error.sum())
    whole = sparse.csc_array(sparse.hstack([matrix, errors, -errors]))
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = whole.shape
    program.row_lower_, program.row_upper_ = conditions
    program.col_cost_ = np.repeat([0.0, 1.0], [len(is_error), 2 * count])
    program.a_matrix_.start_, program.a_matrix_.index_ = whole.indptr, whole.indices
    program.a_matrix_.value_ = whole.data
    # Accurate prices need no tolerance, and are much quicker to confirm without it.
    for tolerance in (0.0, PRICE):
        program.col_lower_ = np.append(np.where(is_error, -tolerance, unknowns[0]), np.zeros(2 * count))
        program.col_upper_ = np.append(np.where(is_error, tolerance, unknowns[1]), np.full(2 * count, np.inf))
        over, under = _optimum(program)[len(is_error) :].reshape(2, count)
        error = np.where(np.abs(over - under) > PRICE, over - under, 0.0)
        if not error.any():
            break
    return error + np.sign(error) * PRICE


def _optimum(program: highspy.HighsLp) -> np.ndarray:
    for method in _METHODS:
        highs = highspy.Highs()
        options = {"output_flag": False, "primal_feasibility_tolerance": EXACT, "small_matrix_value": 1e-12}
        for name, value in (options | method).items():
            highs.setOptionValue(name, value)
        highs.passModel(program)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return np.array(highs.getSolution().col_value)
    raise ArithmeticError(highs.modelStatusToString(highs.getModelStatus()))
