"""How the rest of the market answers when blocks supply more or less in one zone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.indices import Variables
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.problem import Deadline, Floats, Ints
from mcp_clearing.solver.programs.linear import LinearProgram
from mcp_clearing.solver.programs.repeated import RepeatedProgram
from mcp_clearing.solver.programs.screening import restricted, slack_below

_STAIR_HEIGHT = 0.05
_MOST_STAIRS = 40
"""An interpolated step becomes stairs of about this many EUR/MWh."""
_MOST_PROBES = 60
_SAME_PRICE = 1e-6
_SAME_COST = 1e-4


class HourlyMarket:
    """The steps and the network as an LP in which nothing joins periods, cleared against given volumes of blocks.

    It is exact where only blocks join periods. Elsewhere it is a guide: a gradient or ramp that binds at the start
    holds its volumes, and one that does not is ignored.
    """

    def __init__(self, start: Equilibrium, given: Variables, price_gap: float, deadline: Deadline) -> None:
        """Callers give the `given` variables' volumes. Steps over `price_gap` from the money stay as at the `start`."""
        model = start.model
        system = start.model.system
        program = system.welfare_program(model.bounds(start.fixings))
        x = start.x[system.quantities]
        periods = model.price.shape[1]
        self._periods = periods
        balances = system.rows(model.price.ravel())
        earliest, latest = _extent(program.matrix[balances].T.tocsr(), np.arange(len(balances)) % periods)
        first, last = _extent(program.matrix, np.where(earliest == latest, latest, -1))
        joining = first < last

        moving = (program.lower < program.upper) & (earliest >= latest)
        moving[system.columns(model.step)] &= np.abs(start.values[model.step]) < price_gap
        moving[system.columns(np.append(model.switches.variable, model.orders.ratio[model.orders.is_profile]))] = False
        moving &= (joining & slack_below(program, x, NEGLIGIBLE_MW)) @ abs(program.matrix) == 0
        rows = program.limited_rows & ~joining & (abs(program.matrix) @ moving > 0)
        rows[balances] = True
        x[system.columns(given)] = 0.0
        part, column = _in_stairs(restricted(program, rows, moving, x), system.curvature[system.quantities][moving])

        # Unlimited orders at a far price keep it feasible. The last columns are the blocks' volumes.
        self._balances = np.cumsum(rows)[balances] - 1
        cells = len(balances)
        unit = sparse.csr_array((np.ones(cells), (self._balances, np.arange(cells))), shape=(rows.sum(), cells))
        far = 2 * float(np.abs(model.book.price_limits).max()) + 1
        unlimited = np.full(cells, np.inf)
        whole = replace(
            part,
            cost=np.concatenate([part.cost, np.full(2 * cells, far), np.zeros(cells)]),
            lower=np.concatenate([part.lower, np.zeros(2 * cells), -unlimited]),
            upper=np.concatenate([part.upper, unlimited, unlimited, unlimited]),
            matrix=sparse.csr_array(sparse.hstack([part.matrix, unit, -unit, unit])),
        )
        self._program = RepeatedProgram(whole, deadline)
        self._period = np.append(latest[moving][column].clip(0), np.arange(3 * cells) % periods)

    def cleared(self, volume: Floats) -> tuple[Floats, Floats]:
        """The cost by period and the shadow prices, when the blocks supply this much in each zone and period."""
        program = self._program.program
        lower = np.append(program.lower[: -volume.size], volume)
        upper = np.append(program.upper[: -volume.size], volume)
        x, duals = self._program.solve(lower, upper)
        cost = np.bincount(self._period, program.cost * x, self._periods).astype(float)
        return cost, duals[self._balances].reshape(volume.shape)


def _extent(matrix: sparse.csr_array, period: Ints) -> tuple[Ints, Ints]:
    """By row, the first and the last period of its columns. A column's period may be -1, for none."""
    row, column = matrix.nonzero()
    row = row[period[column] >= 0]
    column = column[period[column] >= 0]
    first = np.full(matrix.shape[0], period.max() + 1)
    last = np.full(matrix.shape[0], -1)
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
    lower = (program.lower / stairs)[column]
    upper = (program.upper / stairs)[column]
    return replace(program, cost=cost, lower=lower, upper=upper, matrix=program.matrix[:, column]), column


@dataclass(frozen=True)
class ResidualCurves:
    """For each period, the cost of the rest of the market, piecewise linear in the MW that blocks add.

    All periods lie on one axis, each around its own `centre`, so that one search looks them all up.
    """

    centre: Floats
    reach: float
    """The curves hold for this many MW more or less."""
    start: Floats
    """By piece, where it begins on that axis."""
    period: Ints
    cost_at_centre: Floats
    slope: Floats
    prices: Floats
    """By piece and zone."""

    def pieces(self, added: Floats) -> Ints:
        """The last axis of `added` is the period."""
        return np.searchsorted(self.start, np.clip(added, -self.reach, self.reach) + self.centre) - 1

    def cost(self, added: Floats, pieces: Ints) -> Floats:
        return self.cost_at_centre[pieces] + self.slope[pieces] * added

    def prices_at(self, added: float) -> Floats:
        """By zone and period."""
        return self.prices[self.pieces(np.full(len(self.centre), added))].T


def residual_curves(market: HourlyMarket, volume: Floats, zone: int, reach: float) -> ResidualCurves:
    """The cost is convex, so its tangents trace it. Each solve probes all periods, where two tangents meet."""
    each = np.arange(volume.shape[1])

    def probe(added: Floats) -> tuple[Floats, Floats, Floats]:
        cost, prices = market.cleared(volume + np.outer(np.arange(len(volume)) == zone, added))
        return added, cost, prices.T

    probes = [probe(np.full(len(each), end)) for end in (0.0, -reach, reach)]
    while True:
        at, cost, prices = (np.array(part) for part in zip(*probes, strict=True))
        order = np.argsort(at, axis=0, kind="stable")
        at = at[order, each]
        cost = (cost - cost[0])[order, each]
        prices = prices[order, each]
        slope = -prices[:, :, zone]
        at_centre = cost - slope * at
        bend = np.diff(slope, axis=0)
        meeting = np.clip(-np.diff(at_centre, axis=0) / np.maximum(bend, _SAME_PRICE), at[:-1], at[1:])
        meeting = np.where(bend > _SAME_PRICE, meeting, (at[:-1] + at[1:]) / 2)
        error_bound = bend * np.minimum(meeting - at[:-1], at[1:] - meeting)
        if error_bound.max() < _SAME_COST or len(probes) >= _MOST_PROBES:
            break
        # A search spends most of its time near the centre.
        urgency = error_bound / (np.abs(meeting) + reach / 10) ** 2
        probes.append(probe(meeting[urgency.argmax(axis=0), each]))

    centre = 4 * reach * each.astype(float)
    start = np.vstack([np.full(len(each), -2 * reach), meeting]) + centre
    period, piece = np.nonzero(np.diff(start, axis=0, append=np.inf).T > _SAME_PRICE)
    kept = piece, period
    return ResidualCurves(centre, reach, start[kept], period, at_centre[kept], slope[kept], prices[kept])
