"""The audit's own way to a linear program. Imported only when one is needed."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from mcp_clearing.audit.tolerances import EXACT

# Without presolve, the dual simplex method needs about one pivot for each limit that binds.
_OPTIONS = {"output_flag": False, "presolve": "off", "primal_feasibility_tolerance": EXACT, "small_matrix_value": 1e-12}


def linear_program(
    matrix: sparse.csc_array, conditions: np.ndarray, ranges: np.ndarray, cost: np.ndarray
) -> highspy.Highs:
    program, highs = highspy.HighsLp(), highspy.Highs()
    program.num_row_, program.num_col_ = matrix.shape
    program.row_lower_, program.row_upper_ = conditions
    program.col_lower_, program.col_upper_ = ranges
    program.col_cost_ = cost
    program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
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
