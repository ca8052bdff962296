"""The audit's own linear programs: any small one, and the one behind price support.

Imported only when one is needed, as when the clearing prices alone leave something open.
"""

from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mcp_clearing.audit.tolerances import EXACT, PRICE

# Without presolve, the dual simplex method needs about one pivot for each limit that binds.
_OPTIONS = {"output_flag": False, "presolve": "off", "primal_feasibility_tolerance": EXACT, "small_matrix_value": 1e-12}
_DEVEX = 1  # HiGHS's number for that pricing strategy
CONDITIONS_AT_ONCE = 2000
"""Independent parts are solved together, in batches of about this size."""
MOST_PIVOTS = 3000
"""After these, the search for the least errors gives way to a test of whether all can be small."""


def linear_program(
    matrix: sparse.csc_array, conditions: np.ndarray, ranges: np.ndarray, cost: np.ndarray
) -> highspy.Highs:
    program = highspy.HighsLp()
    highs = highspy.Highs()
    program.num_row_, program.num_col_ = matrix.shape
    program.row_lower_, program.row_upper_ = conditions
    program.col_lower_, program.col_upper_ = ranges
    program.col_cost_ = cost
    program.a_matrix_.start_ = matrix.indptr
    program.a_matrix_.index_ = matrix.indices
    program.a_matrix_.value_ = matrix.data
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.passModel(program)
    return highs


def minimise(matrix: Any, conditions: np.ndarray, ranges: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """A best vertex of a program that has one. Raises ArithmeticError if it is not found."""
    highs = linear_program(sparse.csc_array(matrix), conditions, ranges, cost)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(highs.modelStatusToString(highs.getModelStatus()))
    return np.array(highs.getSolution().col_value)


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
        rows = np.flatnonzero(batch[:count] == number)
        columns = np.flatnonzero(batch[count:] == number)
        own = sparse.csc_array(matrix[rows][:, columns])
        errors[columns[is_error[columns]]] = _solve(own, conditions[:, rows], unknowns[:, columns], is_error[columns])
    return errors


def _solve(matrix: sparse.csc_array, conditions: np.ndarray, unknowns: np.ndarray, is_error: np.ndarray) -> np.ndarray:
    """Each error has a free part, within tolerance, and a positive and a negative part that cost."""
    errors = matrix[:, np.flatnonzero(is_error)]
    count = int(is_error.sum())
    whole = sparse.csc_array(sparse.hstack([matrix, errors, -errors]))
    cost = np.repeat([0.0, 1.0], [len(is_error), 2 * count])
    parts = np.repeat([[0.0], [np.inf]], 2 * count, axis=1)
    # Accurate prices need no tolerance, and are much quicker to confirm without it.
    for tolerance in (0.0, PRICE):
        ranges = np.hstack([np.where(is_error, [[-tolerance], [tolerance]], unknowns), parts])
        highs = linear_program(whole, conditions, ranges, cost)
        highs.setOptionValue("simplex_iteration_limit", MOST_PIVOTS)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return _within_tolerance(matrix, conditions, unknowns, is_error)
        over, under = np.array(highs.getSolution().col_value)[len(is_error) :].reshape(2, count)
        error = np.where(np.abs(over - under) > PRICE, over - under, 0.0)
        if not error.any():
            break
    return error + np.sign(error) * PRICE


def _within_tolerance(
    matrix: sparse.csc_array, conditions: np.ndarray, unknowns: np.ndarray, is_error: np.ndarray
) -> np.ndarray:
    """Only decide whether all errors can be small. If not, give those that were left when that was proven.

    Rounded or wrong prices on a large grid have an error at every node, so this starts with all in the basis.
    """
    ranges = np.where(is_error, [[-2 * PRICE], [2 * PRICE]], unknowns)
    highs = linear_program(matrix, conditions, ranges, np.zeros(len(is_error)))
    status = highspy.HighsBasisStatus
    basis = highspy.HighsBasis()
    basis.col_status = [status.kBasic if error else status.kNonbasic for error in is_error]
    basis.row_status = [status.kNonbasic] * matrix.shape[0]
    basis.alien = True
    highs.setBasis(basis)
    highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return np.zeros(np.count_nonzero(is_error))
    error = np.array(highs.getSolution().col_value)[is_error]
    if highs.getModelStatus() != highspy.HighsModelStatus.kInfeasible or not (np.abs(error) > 2 * PRICE).any():
        raise ArithmeticError(highs.modelStatusToString(highs.getModelStatus()))
    return np.where(np.abs(error) > 2 * PRICE, error, 0.0)
