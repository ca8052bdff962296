"""Linear and separable quadratic programs with named columns, solved by HiGHS.

Every row is an equation that sums to 0, and every limit is a bound on a column. A selection, a face of optimal
points and a branch of a search are therefore all the same thing: a dict of bounds.
"""

from dataclasses import dataclass
from math import inf

import highspy
import numpy as np

FREE = (-inf, inf)
REGULARIZATIONS = (0.0, 1e-12, 1e-10)  # tried in turn; HiGHS's default of 1e-7 would shift the prices
Status = highspy.HighsModelStatus


class Undecided(Exception):
    """The oracle could not settle a market, and will not guess."""


@dataclass
class Column:
    """A variable x within `bounds`, which costs `cost * x + slope * x**2 / 2`."""

    bounds: tuple
    cost: float = 0.0
    slope: float = 0.0

    def cost_of(self, value):
        return value * (self.cost + self.slope * value / 2)


class Program:
    def __init__(self):
        self.columns = {}
        self.rows = {}

    def add(self, name, bounds=FREE, cost=0.0, slope=0.0):
        assert name not in self.columns, name
        self.columns[name] = Column(bounds, cost, slope)
        return name

    def enter(self, row, column, coefficient):
        terms = self.rows.setdefault(row, {})
        terms[column] = terms.get(column, 0.0) + coefficient

    def define(self, name, terms, bounds=FREE, constant=0.0):
        """Add a column that equals `constant` plus the sum of `terms`, which map columns to coefficients."""
        self.add(name, bounds)
        self.rows[name] = {**terms, name: -1.0}
        if constant:
            self.columns.setdefault("one", Column((1.0, 1.0)))
            self.enter(name, "one", constant)
        return name

    def cost_of(self, point):
        return sum(column.cost_of(point[name]) for name, column in self.columns.items())


class Solver:
    """Solves one program many times, under different bounds."""

    def __init__(self, program, objective=True):
        columns = program.columns.values()
        self.index = {name: position for position, name in enumerate(program.columns)}
        self.everything = np.arange(len(columns), dtype=np.int32)
        self.bounds = np.array([column.bounds for column in columns], dtype=float)
        self.costs = np.array([column.cost * objective for column in columns], dtype=float)
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        self.highs.addVars(len(columns), self.bounds[:, 0].copy(), self.bounds[:, 1].copy())
        rows = [{self.index[name]: value for name, value in row.items() if value} for row in program.rows.values()]
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        entries = np.array([position for row in rows for position in row], dtype=np.int32)
        values = np.array([value for row in rows for value in row.values()], dtype=float)
        self.highs.addRows(len(rows), np.zeros(len(rows)), np.zeros(len(rows)), len(entries), starts, entries, values)
        slopes = np.array([column.slope * objective for column in columns], dtype=float)
        if slopes.any():
            curved = np.flatnonzero(slopes).astype(np.int32)
            starts = np.searchsorted(curved, np.arange(len(columns) + 1)).astype(np.int32)
            self.highs.passHessian(len(columns), len(curved), 1, starts, curved, slopes[curved])
            self.highs.setOptionValue("qp_iteration_limit", 10_000)

    def solve(self, bounds):
        """The cheapest point when `bounds` replace those of the columns they name, or None if there is no point."""
        status = self._run(bounds, self.costs)
        if status == Status.kInfeasible:
            return None
        if status != Status.kOptimal:
            raise Undecided(f"HiGHS ended with {status.name}")
        return dict(zip(self.index, self.highs.getSolution().col_value, strict=True))

    def range_of(self, name, bounds):
        """The least and the greatest value of a column in a feasible linear program."""
        ends = []
        for sign in (1.0, -1.0):
            status = self._run(bounds, sign * (self.everything == self.index[name]))
            if status == Status.kOptimal:
                ends.append(self.highs.getSolution().col_value[self.index[name]])
            elif status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
                ends.append(-sign * inf)
            else:
                raise Undecided(f"HiGHS ended with {status.name} on the range of {name}")
        return min(ends), max(ends)

    def _run(self, bounds, costs):
        limits = self.bounds.copy()
        for name, pair in bounds.items():
            limits[self.index[name]] = pair
        self.highs.changeColsBounds(len(limits), self.everything, limits[:, 0].copy(), limits[:, 1].copy())
        self.highs.changeColsCost(len(limits), self.everything, costs)
        for regularization in REGULARIZATIONS:
            self.highs.setOptionValue("qp_regularization_value", regularization)
            self.highs.run()
            status = self.highs.getModelStatus()
            if status in (Status.kOptimal, Status.kInfeasible, Status.kUnbounded):
                break
            self.highs.clearSolver()  # a warm start can stall where a cold one does not
        return status
