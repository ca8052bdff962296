"""A local search that lets in MIC orders which miss their income, and fixes other orders off until prices pay them.

A MIC order that is short by a euro per MWh can be worth far more than the blocks whose rejection lifts prices by that
much. Each step solves the full conditions, so the search works under any pricing rule.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.no_loss import income_shortfall
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver
from mcp_clearing.clearing.paradoxes import ThresholdRule, paradoxical
from mcp_clearing.clearing.reinsertion import WORTHWHILE_EUR
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.factors import Singular, factorise
from mcp_clearing.solver.problem import Floats
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_STEPS_PER_MOVE = 30
_PASSES_IN_VAIN = 3
_REOPENINGS_IN_VAIN = 5
_REOPENED_SHARES = (1.0, 0.5, 0.25, 0.1)
_STRIDE = 0.4
"""The share of a shortfall that one step sets out to cover. Prices move in jumps, so a whole step often overshoots."""
_LEAST_RELIEF = 1e-3
"""As a share of the shortfall."""
_RANKING_NOISE = 0.2
_REMEMBERED_STEPS = 32
_NOTABLE_SHARE = 5e-6
_PRICE_BAND = 10.0
"""A curve's slope is taken over this many EUR/MWh on each side of the price."""
_LEAST_SLOPE = 1e-3
_PROXIMAL = 1e-6


def improvements(solver: EquilibriumSolver, point: Equilibrium, passes: int) -> Iterator[Equilibrium]:
    """Ever better equilibria in which every MIC order is paid and no order is paradoxical. The draws are seeded."""
    moves = _IncomeMoves(solver.for_a_series())
    passes_in_vain = 0
    for _ in range(passes):
        before = point
        for entering in _entering_orders(point):
            if better := moves.letting_in(point, entering):
                point = better
                yield point
        reopenings_in_vain = 0
        while reopenings_in_vain < _REOPENINGS_IN_VAIN:
            better = moves.reopening(point)
            reopenings_in_vain = 0 if better and _is_notable(better, point) else reopenings_in_vain + 1
            if better:
                point = better
                yield point
        passes_in_vain = 0 if _is_notable(point, before) else passes_in_vain + 1
        if passes_in_vain == _PASSES_IN_VAIN:
            return


def _is_notable(better: Equilibrium, point: Equilibrium) -> bool:
    return better.welfare - point.welfare > _NOTABLE_SHARE * abs(point.welfare)


def _entering_orders(point: Equilibrium) -> list[int]:
    """The inactive MIC orders that would trade, the nearest to its income per MWh first."""
    orders = point.model.orders
    energy = orders.total(orders.would_trade(point.prices))[point.model.switches.order]
    trading = np.flatnonzero(point.fixings.unpaid & (energy > NEGLIGIBLE_MW))
    margin = point.would_earn[trading] / energy[trading]
    return list(trading[np.argsort(-margin, kind="stable")].tolist())


class _IncomeMoves:
    """Each returns a better equilibrium, or None."""

    def __init__(self, solver: EquilibriumSolver) -> None:
        self._random = np.random.default_rng(0)
        # Moves that were in vain are tried again, and then often begin with the same steps.
        self._solve = lru_cache(_REMEMBERED_STEPS)(solver.solve)

    def letting_in(self, point: Equilibrium, entering: int) -> Equilibrium | None:
        freed = point.fixings.freeing([point.model.switches.variable[entering]])
        return self._repaired(freed.activating(entering), point, entering)

    def reopening(self, point: Equilibrium) -> Equilibrium | None:
        """Some rejected orders come back, since others may now pay the MIC orders at less cost."""
        rejected = np.sort(point.model.switches.variable[point.fixings.rejected])
        back = rejected[self._random.random(len(rejected)) < self._random.choice(_REOPENED_SHARES)]
        return self._repaired(point.fixings.freeing(back), point) if len(back) else None

    def _repaired(self, fixings: Fixings, start: Equilibrium, entering: int | None = None) -> Equilibrium | None:
        """Fix further orders off, but not the entering one, until all fit."""
        point = start
        strict = ThresholdRule(100, 100)
        with suppress(Infeasible, Unsolved, Singular):
            for _ in range(_STEPS_PER_MOVE):
                point = self._solve(fixings, point)
                lead = point.welfare - start.welfare
                if lead <= WORTHWHILE_EUR:
                    break
                shortfall = income_shortfall(point)
                if shortfall.any():
                    fixings, cost = self._making_room(point, shortfall, entering)
                    if cost > lead:
                        break
                elif paradoxes := paradoxical(point):
                    fixings = point.fixings.removing(strict.judge(point.model.switches, paradoxes)[0])
                else:
                    return point
        return None

    def _making_room(self, point: Equilibrium, shortfall: Floats, entering: int | None) -> tuple[Fixings, float]:
        """Fix off what helps the worst-paid order at the least cost. Also about what that costs, in EUR."""
        model = point.model
        switches = model.switches
        worst_paid = int(shortfall.argmax())
        need = shortfall[worst_paid]
        relief = gain_from_withdrawal(point, worst_paid)
        relief[worst_paid] = need
        if entering is not None:
            relief[entering] = 0.0
        useful = np.flatnonzero(relief > _LEAST_RELIEF * need)
        if not len(useful):
            return point.fixings, np.inf

        cost = _welfare_of_switches(point)
        cost_per_relief = (cost[useful] + WORTHWHILE_EUR) / np.minimum(relief[useful], need)
        ranked = useful[np.argsort(cost_per_relief * self._random.lognormal(0, _RANKING_NOISE, len(useful)))]
        chosen = ranked[: np.searchsorted(np.cumsum(relief[ranked]), _STRIDE * need) + 1]
        is_complex = model.orders.is_composite[switches.order[chosen]]
        # A complex order is large, so it goes alone.
        chosen = chosen[-1:] if is_complex[-1] else chosen[~is_complex]
        if switches.has_income[chosen[-1]]:
            return point.fixings.deactivating(chosen), cost[chosen].sum()
        return point.fixings.fixing_off(switches.variable[chosen]), cost[chosen].sum()


def _welfare_of_switches(point: Equilibrium) -> Floats:
    """By switch, what its volumes gain at the clearing prices over their cost in the welfare problem, in EUR."""
    model = point.model
    system = model.system
    orders = model.orders
    volume = point.x[orders.column]
    cost = system.cost[orders.column] + system.curvature[orders.column] * volume / 2
    gain = orders.total(volume * (orders.pay @ point.prices.ravel() - cost))[model.switches.order]
    return np.maximum(gain, 0) * model.book.case.hours


def gain_from_withdrawal(point: Equilibrium, switch: int) -> Floats:
    """By switch, about what this one would earn more per hour without it. Raises Singular.

    Every curve is taken as smooth, and the limits that bind stay binding. That guides the search, and proves nothing.
    """
    model = point.model
    system = model.system
    orders = model.orders
    steps = model.book.steps
    lower, upper = model.bounds(point.fixings)
    balance = model.price[steps.zone, steps.period]
    is_near = np.abs(steps.price - point.x[balance]) < _PRICE_BAND
    slope = np.bincount(balance, upper[model.step] * is_near, len(point.x)) / (2 * _PRICE_BAND)
    slope[model.price] += _LEAST_SLOPE

    responds = (lower + NEGLIGIBLE_MW < point.x) & (point.x < upper - NEGLIGIBLE_MW)
    responds[model.volumes] = False
    free = np.flatnonzero(responds)
    smooth = system.problem((lower, upper)).slopes(point.x, free, free) + sparse.diags_array(slope[free] + _PROXIMAL)
    own_volumes = np.where(orders.owner == model.switches.order[switch], point.x[orders.column], 0.0)
    sold = np.bincount(model.price.ravel(), own_volumes @ orders.pay, len(point.x)).astype(float)
    effect = np.zeros(len(point.x))
    effect[free] = factorise(smooth.T)(sold[free])

    balances = np.unique(model.price)
    by_variable = effect[balances] @ system.matrix[balances] * point.x
    return orders.total(by_variable[orders.column])[model.switches.order]
