"""The master problem (33): the most welfare under the same constraints, with all-or-nothing orders binary."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver.problem import Floats, Ints
from mcp_clearing.solver.programs.linear import LinearProgram, Vertex
from mcp_clearing.solver.programs.mixed import MixedProgram


@dataclass(frozen=True)
class Master:
    """Its first columns are the system's quantities, each divided by its `scale`. Costs are per hour."""

    mixed: MixedProgram
    curvature: Floats
    scale: Floats
    switch: Ints
    """For each of the model's switches, the binary column that accepts it."""

    def with_columns(self, lower: ArrayLike, upper: Floats, binary: bool = False) -> tuple["Master", Ints]:
        program = self.mixed.program
        count = len(upper)
        rows, columns = program.matrix.shape
        entries = program.matrix.data, program.matrix.indices, program.matrix.indptr
        matrix = sparse.csr_array(entries, shape=(rows, columns + count))
        wider = replace(
            program,
            cost=np.append(program.cost, np.zeros(count)),
            lower=np.append(program.lower, np.broadcast_to(lower, count)),
            upper=np.append(program.upper, upper),
            matrix=matrix,
        )
        mixed = MixedProgram(wider, np.append(self.mixed.binary, np.full(count, binary)), self.mixed.lazy)
        master = replace(self, mixed=mixed, curvature=np.append(self.curvature, np.zeros(count)))
        return master, columns + np.arange(count)

    def with_rows(
        self, at_least: Floats, *terms: tuple[ArrayLike, ArrayLike, ArrayLike], equal: bool = False
    ) -> "Master":
        """Each term is (row, column, coefficient), with rows counted from the first new one."""
        program = self.mixed.program
        count = len(at_least)
        parts = [[array.ravel() for array in np.broadcast_arrays(*term)] for term in terms]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        places = rows.astype(np.intp), columns.astype(np.intp)
        added = sparse.csr_array((values.astype(float), places), shape=(count, len(program.cost)))
        taller = replace(
            program,
            matrix=sparse.csr_array(sparse.vstack([program.matrix, added])),
            row_lower=np.append(program.row_lower, at_least),
            row_upper=np.append(program.row_upper, at_least if equal else np.full(count, np.inf)),
        )
        lazy = np.append(self.mixed.lazy, np.zeros(count, dtype=bool))
        return replace(self, mixed=MixedProgram(taller, self.mixed.binary, lazy))

    def with_bounds(self, lower: Floats, upper: Floats) -> "Master":
        """Other bounds on the system's quantities."""
        program = self.mixed.program
        count = len(self.scale)
        lower = np.append(lower / self.scale, program.lower[count:])
        upper = np.append(upper / self.scale, program.upper[count:])
        return replace(self, mixed=replace(self.mixed, program=replace(program, lower=lower, upper=upper)))

    def quantities(self, solution: Floats) -> Floats:
        return solution[: len(self.scale)] * self.scale

    def start_from(self, vertex: Vertex) -> Vertex:
        """A basis of the welfare problem, with the master's further rows slack and its further columns at zero."""
        rows, columns = self.mixed.program.matrix.shape
        more_rows = (0, rows - len(vertex.duals))
        more_columns = (0, columns - len(vertex.x))
        return Vertex(
            np.pad(vertex.x / self.scale, more_columns),
            np.pad(vertex.duals, more_rows),
            np.pad(vertex.basic_columns, more_columns),
            np.pad(vertex.basic_rows, more_rows, constant_values=True),
        )

    def welfare_basis(self, vertex: Vertex, rows: int) -> Vertex:
        """The part of a basis that lies in the welfare problem, which has this many rows."""
        basic = vertex.basic_columns[: len(self.scale)]
        return Vertex(self.quantities(vertex.x), vertex.duals[:rows], basic, vertex.basic_rows[:rows])


def build_master(model: MarketModel, bounds: Bounds) -> Master:
    """PUN steps count as ordinary demand, and income conditions are left out: both need prices."""
    system = model.system
    switches = model.switches
    program = system.welfare_program(bounds)
    column = system.columns(switches.variable)

    # An order that is accepted whole or not at all is its own binary, and so is the ratio of a MIC order.
    is_fill_or_kill = (switches.min_ratio == 1) & (system.curvature[switches.variable] == 0)
    needs_binary = switches.is_whole & ~is_fill_or_kill
    binary = np.zeros(len(program.cost), dtype=bool)
    binary[column[is_fill_or_kill]] = True
    binary[system.columns(switches.income_ratios)] = True
    scale = np.where(binary, system.upper[system.quantities], 1.0)
    scaled = LinearProgram(
        program.cost * scale,
        program.lower / scale,
        program.upper / scale,
        sparse.csr_array(program.matrix @ sparse.diags_array(scale)),
        program.row_lower,
        program.row_upper,
    )
    mixed = MixedProgram(scaled, binary, system.lazy[system.multipliers])
    master = Master(mixed, system.curvature[system.quantities], scale, column)

    # A curtailable order is zero or at least its minimum, and a flexible one uses a single start.
    amount = column[needs_binary]
    master, is_on = master.with_columns(0.0, (program.upper[amount] > 0).astype(float), binary=True)
    row = np.arange(len(amount))
    master = master.with_rows(np.zeros(len(row)), (row, amount, 1.0), (row, is_on, -switches.least[needs_binary]))
    master = master.with_rows(np.zeros(len(row)), (row, amount, -1.0), (row, is_on, switches.size[needs_binary]))
    orders, order = np.unique(switches.first_start[needs_binary], return_inverse=True)
    master = master.with_rows(-np.ones(len(orders)), (order, is_on, -1.0))

    switch = column.copy()
    switch[needs_binary] = is_on
    return replace(master, switch=switch)


def with_one_way_lines(master: Master, model: MarketModel, chosen: Ints) -> Master:
    """A binary for the direction of each of these pairs in the model's `directions`."""
    system = model.system
    forward = model.directions.forward[chosen]
    backward = model.directions.backward[chosen]
    # A line without a limit needs some big-M, and none carries ten times what all orders offer.
    unlimited = 10 * system.upper[model.volumes].sum()
    most_forward = np.minimum(system.upper[forward], unlimited)
    most_backward = np.minimum(system.upper[backward], unlimited)

    master, is_forward = master.with_columns(0.0, np.ones(len(chosen)), binary=True)
    row = np.arange(len(chosen))
    master = master.with_rows(np.zeros(len(row)), (row, system.columns(forward), -1.0), (row, is_forward, most_forward))
    return master.with_rows(-most_backward, (row, system.columns(backward), -1.0), (row, is_forward, -most_backward))
