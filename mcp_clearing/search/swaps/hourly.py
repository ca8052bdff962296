"""The steps and the network as an LP in which nothing joins periods, cleared against given volumes of blocks.

It is exact where only blocks join periods. Elsewhere it is a guide: a gradient or ramp that binds at the start holds
its volumes, and one that does not is ignored.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mcp_clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.search.branching.switches import Switches
from mcp_clearing.solver.problem import Deadline, Floats, Ints
from mcp_clearing.solver.programs.linear import LinearProgram
from mcp_clearing.solver.programs.repeated import RepeatedProgram
from mcp_clearing.solver.programs.screening import restricted, slack_below

_STAIR_HEIGHT, _MOST_STAIRS = 0.05, 40
"""An interpolated step becomes stairs of about this many EUR/MWh."""


class HourlyMarket:
    def __init__(self, switches: Switches, start: Equilibrium, given: Ints, sway: float, deadline: Deadline) -> None:
        """Callers give the volumes of the `given` columns. Steps over `sway` from the money stay as at the `start`."""
        model, system = start.model, start.model.system
        program, x = system.welfare_program(model.bounds(start.restrictions)), start.x[system.quantities]
        self._periods = periods = model.price.shape[1]
        balances = np.searchsorted(system.multipliers, model.price.ravel())
        earliest, latest = _extent(program.matrix[balances].T.tocsr(), np.arange(len(balances)) % periods)
        first, last = _extent(program.matrix, np.where(earliest == latest, latest, -1))
        joining = first < last

        moving = (program.lower < program.upper) & (earliest >= latest)
        moving[switches.step] &= np.abs(start.values[model.step]) < sway
        moving[np.concatenate([switches.column, switches.block, switches.flexible])] = False
        moving &= (joining & slack_below(program, x, NEGLIGIBLE_MW)) @ abs(program.matrix) == 0
        rows = program.limited_rows & ~joining & (abs(program.matrix) @ moving > 0)
        rows[balances], x[given] = True, 0.0
        part, column = _in_stairs(restricted(program, rows, moving, x), system.curvature[system.quantities][moving])

        # Unlimited orders at a far price keep it feasible. The last columns are the blocks' volumes.
        self._balances, cells = np.cumsum(rows)[balances] - 1, len(balances)
        unit = sparse.csr_array((np.ones(cells), (self._balances, np.arange(cells))), shape=(rows.sum(), cells))
        far, unlimited = 2 * float(np.abs(model.book.price_limits).max()) + 1, np.full(cells, np.inf)
        whole = replace(
            part,
            cost=np.concatenate([part.cost, np.full(2 * cells, far), np.zeros(cells)]),
            lower=np.concatenate([part.lower, np.zeros(2 * cells), -unlimited]),
            upper=np.concatenate([part.upper, *[unlimited] * 3]),
            matrix=sparse.csr_array(sparse.hstack([part.matrix, unit, -unit, unit])),
        )
        self._program = RepeatedProgram(whole, deadline)
        self._period = np.append(latest[moving][column].clip(0), np.arange(3 * cells) % periods)

    def cleared(self, volume: Floats) -> tuple[Floats, Floats]:
        """The cost by period and the shadow prices, when the blocks supply this much in each zone and period."""
        program = self._program.program
        bounds = (np.append(end[: -volume.size], volume) for end in (program.lower, program.upper))
        x, duals = self._program.solve(*bounds)
        cost = np.bincount(self._period, program.cost * x, self._periods).astype(float)
        return cost, duals[self._balances].reshape(volume.shape)


def _extent(matrix: sparse.csr_array, period: Ints) -> tuple[Ints, Ints]:
    """By row, the first and the last period of its columns. A column's period may be -1, for none."""
    row, column = matrix.nonzero()
    row, column = row[period[column] >= 0], column[period[column] >= 0]
    first, last = np.full(matrix.shape[0], period.max() + 1), np.full(matrix.shape[0], -1)
    np.minimum.at(first, row, period[column])
    np.maximum.at(last, row, period[column])
    return first, last


def _in_stairs(program: LinearProgram, curvature: Floats) -> tuple[LinearProgram, Ints]:
    """Each curved column as several flat ones, and for each new column the old one."""
    rise = curvature * np.where(curvature > 0, program.upper, 0.0)
    stairs = np.ceil(rise / _STAIR_HEIGHT).clip(1, _MOST_STAIRS).astype(np.intp)
    column = np.repeat(np.arange(len(stairs)), stairs)
    middle = np.arange(len(column)) - (np.cumsum(stairs) - stairs)[column] + 0.5
    cost = program.cost[column] + (rise / stairs)[column] * middle
    lower, upper = ((end / stairs)[column] for end in (program.lower, program.upper))
    return replace(program, cost=cost, lower=lower, upper=upper, matrix=program.matrix[:, column]), column
