"""A local search that lets in MIC orders which miss their income, and shuts other orders out until prices pay them.

A MIC order that is short by a euro per MWh can be worth far more than the blocks whose rejection lifts prices by that
much. Each step solves the full conditions, so the search works under any pricing rule.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver
from mcp_clearing.clearing.equilibrium.surplus import complex_surplus, income_shortfall, would_be_output
from mcp_clearing.clearing.paradoxes import ThresholdRule, paradoxical, removing, would_be_gain
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.solver.factors import Singular, factorise
from mcp_clearing.solver.problem import Floats
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

# How prices would answer a change in supply, if every curve were smooth. It guides searches, and proves nothing.

_PRICE_BAND = 10.0
"""A curve's slope is taken over this many EUR/MWh on each side of the price."""
_PROXIMAL = 1e-6
_LEAST_SLOPE = 1e-3


def gain_from_withdrawal(point: Equilibrium, output: Floats) -> Floats:
    """By variable, what the steps with this `output` would earn more per hour if that variable were taken away.

    The limits that bind stay binding. Raises Singular.
    """
    model = point.model
    steps = point.model.book.steps
    system = point.model.system
    cell = model.price[steps.zone, steps.period]
    lower, upper = model.bounds(point.restrictions)
    near = np.abs(steps.price - point.x[cell]) < _PRICE_BAND
    slope = np.bincount(cell, upper[model.step] * near, len(point.x)) / (2 * _PRICE_BAND)
    slope[model.price] += _LEAST_SLOPE

    answers = (lower + NEGLIGIBLE_MW < point.x) & (point.x < upper - NEGLIGIBLE_MW)
    answers[np.concatenate([model.step, model.block, model.flexible])] = False
    free = np.flatnonzero(answers)
    smooth = system.problem((lower, upper)).slopes(point.x, free, free) + sparse.diags_array(slope[free] + _PROXIMAL)
    effect = np.zeros(len(point.x))
    effect[free] = factorise(smooth.T)(np.bincount(cell, steps.sign * output, len(point.x))[free].astype(float))
    balances = np.unique(model.price)
    return np.asarray(effect[balances] @ system.matrix[balances] * point.x)


_STEPS_PER_MOVE = 30
_PASSES_IN_VAIN = 3
_REOPENINGS_IN_VAIN = 5
_REOPENED_SHARES = (1.0, 0.5, 0.25, 0.1)
_STRIDE = 0.4
"""The share of a shortfall that one step sets out to cover. Prices move in jumps, so a whole step often overshoots."""
_NOISE = 0.2
_REMEMBERED_STEPS = 32
_WORTHWHILE = 1e-3
_NOTABLE_SHARE = 5e-6


def improvements(solver: EquilibriumSolver, point: Equilibrium) -> Iterator[Equilibrium]:
    """Ever better equilibria in which every MIC order is paid and no order is paradoxical. The draws are seeded."""
    moves = _Moves(solver.for_a_series())
    in_vain = 0
    while in_vain < _PASSES_IN_VAIN:
        before = point
        for guest in _guests(point):
            if better := moves.letting_in(point, guest):
                yield (point := better)
        reopenings_in_vain = 0
        while reopenings_in_vain < _REOPENINGS_IN_VAIN:
            better = moves.reopening(point)
            reopenings_in_vain = 0 if better and _is_notable(better, point) else reopenings_in_vain + 1
            if better:
                yield (point := better)
        in_vain = 0 if _is_notable(point, before) else in_vain + 1


def _is_notable(better: Equilibrium, point: Equilibrium) -> bool:
    return better.welfare - point.welfare > _NOTABLE_SHARE * abs(point.welfare)


def _guests(point: Equilibrium) -> list[int]:
    """The inactive orders that would trade, the nearest to its income per MWh first."""
    book = point.model.book
    inactive = as_indices(point.restrictions.inactive)
    output = would_be_output(book, point.prices)
    energy = book.complex.total(book.steps, output)
    trading = inactive[energy[inactive] > NEGLIGIBLE_MW]
    margin = complex_surplus(book, point.prices, output)[trading] / energy[trading]
    return list(trading[np.argsort(-margin, kind="stable")].tolist())


class _Moves:
    """Each returns a better equilibrium, or None."""

    def __init__(self, solver: EquilibriumSolver) -> None:
        self._random = np.random.default_rng(0)
        # Moves that were in vain are tried again, and then often begin with the same steps.
        self._solve = lru_cache(_REMEMBERED_STEPS)(solver.solve)

    def letting_in(self, point: Equilibrium, guest: int) -> Equilibrium | None:
        opened = _opening(point.restrictions, {int(point.model.commitment.ratio[guest])})
        return self._settled(opened.activating(guest), point, guest)

    def reopening(self, point: Equilibrium) -> Equilibrium | None:
        """Some shut orders come back, since others may now pay the MIC orders at less cost."""
        restrictions = point.restrictions
        shut = np.intersect1d(point.model.choices.variable, as_indices(restrictions.closed | restrictions.unselected))
        back = shut[self._random.random(len(shut)) < self._random.choice(_REOPENED_SHARES)]
        return self._settled(_opening(restrictions, set(back.tolist())), point) if len(back) else None

    def _settled(self, restrictions: Restrictions, start: Equilibrium, guest: int = -1) -> Equilibrium | None:
        """Shut further orders, but not the guest, until all fit."""
        point = start
        strict = ThresholdRule(100, 100)
        with suppress(Infeasible, Unsolved, Singular):
            for _ in range(_STEPS_PER_MOVE):
                point = self._solve(restrictions, point)
                if (lead := point.welfare - start.welfare) <= _WORTHWHILE:
                    break
                if (shortfall := income_shortfall(point)).any():
                    restrictions, cost = self._making_room(point, shortfall, guest)
                    if cost > lead:
                        break
                elif paradoxes := paradoxical(point):
                    restrictions = removing(point.model, point.restrictions, strict.judge(point.model, paradoxes)[0])
                else:
                    return point
        return None

    def _making_room(self, point: Equilibrium, shortfall: Floats, guest: int) -> tuple[Restrictions, float]:
        """Shut what helps the worst-paid order at the least cost. Also about what that costs, in EUR."""
        model = point.model
        needy = int(shortfall.argmax())
        need = shortfall[needy]
        (relief, cost) = _effects_of_shutting(point, needy)
        simple = len(model.choices.variable)
        relief[simple + needy] = need
        if guest >= 0:
            relief[simple + guest] = 0.0
        useful = np.flatnonzero(relief > _WORTHWHILE * need)
        if not len(useful):
            return point.restrictions, np.inf
        rate = (cost[useful] + _WORTHWHILE) / np.minimum(relief[useful], need)
        ranked = useful[np.argsort(rate * self._random.lognormal(0, _NOISE, len(useful)))]
        chosen = ranked[: np.searchsorted(np.cumsum(relief[ranked]), _STRIDE * need) + 1]
        if chosen[-1] < simple:
            chosen = chosen[chosen < simple]
            return point.restrictions.closing(model.choices.variable[chosen]), cost[chosen].sum()
        # A complex order is large, so it goes alone.
        order = int(chosen[-1]) - simple
        if model.book.complex.has_income[order]:
            return point.restrictions.deactivating([order]), cost[chosen[-1]]
        return point.restrictions.closing([model.commitment.ratio[order]]), cost[chosen[-1]]


def _effects_of_shutting(point: Equilibrium, needy: int) -> tuple[Floats, Floats]:
    """About what that adds to the needy order's income per hour, and costs in welfare: by choice, then by order."""
    model = point.model
    steps = point.model.book.steps
    orders = point.model.book.complex
    choices = point.model.choices
    output = point.x[model.step]
    gain = gain_from_withdrawal(point, output * (steps.order == needy))
    relief = gain[choices.variable], orders.total(steps, gain[model.step]) * (orders.has_income | orders.committed)
    margin = steps.sign * (steps.mean(point.prices) - steps.price_at(output / 2))
    surplus = would_be_gain(point) * model.ratio(point.x, choices.variable), orders.total(steps, margin * output)
    return np.concatenate(relief), np.maximum(np.concatenate(surplus), 0) * model.book.case.hours


def _opening(restrictions: Restrictions, variables: set[int]) -> Restrictions:
    closed = restrictions.closed - variables
    unselected = restrictions.unselected - variables
    return replace(restrictions, closed=closed, unselected=unselected, forced=frozenset())
