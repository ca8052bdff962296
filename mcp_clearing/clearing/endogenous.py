"""Minimum income as the paper has it: every ratio is free in the solve, and (15) alone says where it ends.

(15) is not monotone, since an order that sells less is further from its fixed term. So the solver needs a start near
a solution, which continuation gives: all variable terms get a rebate at which every order covers its income, and the
rebate is taken away. No order is ruled out on the way, and each ratio may rise again.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.equilibrium.ratios import at_ratios, in_the_book, income_ratios, with_free_ratios
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver
from mcp_clearing.clearing.equilibrium.surplus import complex_surplus, income_shortfall
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import TOLERANCE, Floats, Mask
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_FIRST_STRIDE = 0.1
_GROWTH = 1.3
_LEAST_STRIDE = 1e-3
_ROUNDS_PER_ORDER = 30
_RESTARTS = 8


def endogenous_equilibrium(solver: EquilibriumSolver, restrictions: Restrictions, near: Equilibrium) -> Equilibrium:
    """A solution of (1)-(32) with 0 <= u <= 1 for every MIC order. The ratios of `near` are only the start."""
    model = near.model
    ratio = income_ratios(near) if near.exact or near.restrictions.inactive else np.ones(len(model.income.ratio))
    ratio[model.book.complex.has_income & ~in_the_book(model, restrictions)] = 0.0
    distant = None
    for start in _starts(solver, at_ratios(near, restrictions, ratio), near.restrictions):
        with suppress(Unsolved):
            free = with_free_ratios(start)
            solved = replace(solver, from_start_only=True).solve(free.restrictions, free)
            bounded = at_ratios(solved, solved.restrictions, income_ratios(solved))
            point = solver.solve(bounded.restrictions, bounded)
            if income_shortfall(point).any() or not _keeps_gradients(point):
                continue
            # A long jump often ends where an order just covers its income by selling little, and could sell more.
            if np.abs(income_ratios(point) - income_ratios(start)).max() <= _FIRST_STRIDE:
                return point
            distant = distant or point
    if distant is None:
        raise Unsolved("the complementarity solver found no solution with every MIC order's ratio free")
    return distant


def _continued(solver: EquilibriumSolver, near: Equilibrium) -> Equilibrium:
    """An estimate of a solution. In each round an LP gives prices, and each ratio moves the way that (15) points."""
    ratio = income_ratios(near)
    movable = in_the_book(near.model, near.restrictions)
    stride = np.full(len(ratio), _FIRST_STRIDE)
    heading = np.zeros(len(ratio))
    turned = np.zeros(len(ratio), dtype=bool)
    rebate = np.inf
    point = solver.estimate(near.model, near.restrictions, near)
    for _ in range(_ROUNDS_PER_ORDER * (1 + int(movable.sum()))):
        lacking, trades = _lacking_per_mwh(point)
        lacking[~movable] = 0.0
        if not (~turned & (heading < 0) & (ratio > 0) & (lacking > rebate)).any():
            # No ratio is falling freely, so the rebate drops to just below what the next order needs.
            waiting = trades & (ratio > 0) & (lacking <= rebate)
            rebate = float(lacking.max(initial=0, where=waiting)) * (1 - 1e-3)
        wanted = np.select([(lacking > rebate + TOLERANCE) & (ratio > 0), (lacking < rebate) & (ratio < 1)], [-1, 1])
        wanted[~movable | ((ratio == 0) & (lacking >= 0))] = 0
        # An order that trades nothing moves no price, so it waits for the final ones.
        wanted[~trades] = 0
        # Strides halve at each turn, which closes in on a ratio where the order just covers its income.
        turned |= wanted * heading < 0
        stride *= np.select([wanted * heading < 0, wanted * heading > 0], [0.5, _GROWTH], 1.0)
        heading = np.where(wanted != 0, wanted, heading)
        if rebate == 0 and stride.max(initial=0, where=wanted != 0) < _LEAST_STRIDE:
            break
        ratio = np.clip(ratio + wanted * stride, 0, 1)
        moved = at_ratios(point, point.restrictions, ratio)
        point = solver.estimate(moved.model, moved.restrictions, moved)
    lacking, trades = _lacking_per_mwh(point)
    idle = at_ratios(point, point.restrictions, np.where(movable & ~trades & (lacking > 0), 0.0, ratio))
    return solver.estimate(idle.model, idle.restrictions, idle, rounds=2)


def _starts(solver: EquilibriumSolver, near: Equilibrium, before: Restrictions) -> Iterator[Equilibrium]:
    """The last solution, if the network's conditions are the same, and then one continuation after another."""
    if near.exact and before.patched == near.restrictions.patched:
        yield near
    for restart in range(_RESTARTS):
        near = _continued(solver, near)
        yield near
        with suppress(Unsolved, Infeasible):
            # The trouble may lie with PUN prices or relieving flows, which have slower and surer starts.
            whole = at_ratios(near, near.restrictions, np.floor(income_ratios(near)))
            if not near.restrictions.fractional or restart:
                near = solver.solve(whole.restrictions, replace(whole, exact=False))
                yield near
                near = at_ratios(near, near.restrictions, np.where(income_shortfall(near), 0.5, income_ratios(near)))
                continue
        ratio = income_ratios(near)
        near = at_ratios(near, near.restrictions, np.where(ratio < 1, ratio / 2, 1.0))


def _keeps_gradients(point: Equilibrium) -> bool:
    """A scheduled stop eases the model's gradient as u falls, but only an order that is off may use that."""
    book = point.model.book
    partial = as_indices(point.restrictions.fractional)
    rise = np.diff(book.complex.by_period(book.steps, point.x[point.model.step], book.case.periods)[partial])
    excess = np.maximum(rise - book.complex.ramp_up[partial, None], -rise - book.complex.ramp_down[partial, None])
    return not (excess > NEGLIGIBLE_MW).any()


def _lacking_per_mwh(point: Equilibrium) -> tuple[Floats, Mask]:
    """By order, the left side of (15) at the published prices, and whether the order trades at all."""
    book = point.model.book
    output = point.x[point.model.step]
    energy = book.complex.total(book.steps, output)
    return -complex_surplus(book, point.prices, output) / np.maximum(energy, ZERO), energy > ZERO
