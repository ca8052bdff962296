"""A linear program that is solved many times under other bounds, each time from the last basis."""

from dataclasses import replace

import highspy
import numpy as np

from mcp_clearing.solver.problem import Deadline, Floats
from mcp_clearing.solver.programs.linear import DEVEX, LinearProgram, Vertex, basis_of, new_highs, run, solve_linear
from mcp_clearing.solver.programs.screening import restricted


class RepeatedProgram:
    """Columns that `program` fixes stay fixed, and rows with no other columns are left out."""

    def __init__(self, program: LinearProgram, deadline: Deadline, start: Vertex | None = None) -> None:
        self.program = program
        self._deadline = deadline
        self._columns = program.lower < program.upper
        self._rows = program.limited_rows & (abs(program.matrix) @ self._columns > 0)
        self._part = restricted(program, self._rows, self._columns, program.lower)
        self._highs = new_highs(self._part, deadline)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("objective_bound", self._part.cost_ceiling)
        if start is not None:
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
            self._highs.setBasis(basis_of(self._part, start.within(self._rows, self._columns)))

    def solve(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The optimal columns and duals. Raises Infeasible."""
        before = self._part
        highs = self._highs
        part = replace(before, lower=lower[self._columns], upper=upper[self._columns])
        self._part = part
        changed = np.flatnonzero((part.lower != before.lower) | (part.upper != before.upper))
        highs.changeColsBounds(len(changed), changed.astype(np.int32), part.lower[changed], part.upper[changed])
        x = self.program.lower.copy()
        duals = np.zeros(len(self._rows))
        if run(highs, self._deadline) == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            x[self._columns] = solution.col_value
            duals[self._rows] = solution.row_dual
        else:
            # Any other status is checked from scratch.
            vertex = solve_linear(part, deadline=self._deadline)
            x[self._columns] = vertex.x
            duals[self._rows] = vertex.duals
        return x, duals
