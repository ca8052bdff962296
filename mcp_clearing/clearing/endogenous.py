"""Minimum income as the paper has it: every ratio is free in the solve, and (15) alone says where it ends.

(15) is not monotone, since an order that sells less is further from its fixed term. So the solver needs a start near
a solution, which continuation gives: all variable terms get a rebate at which every order covers its income, and the
rebate is taken away. No order is ruled out on the way, and each ratio may rise again.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.no_loss import income_shortfall
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.ratios import at_ratios, in_the_book, income_ratios, with_free_ratios
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver
from mcp_clearing.clearing.strategy import log_fallback
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import TOLERANCE, Floats
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_FIRST_STRIDE = 0.1
_STRIDE_GROWTH = 1.3
_LEAST_STRIDE = 1e-3
_ROUNDS_PER_ORDER = 30
_RESTARTS = 8


def endogenous_equilibrium(solver: EquilibriumSolver, fixings: Fixings, near: Equilibrium) -> Equilibrium:
    """A solution of (1)-(32) with 0 <= u <= 1 for every MIC order. The ratios of `near` are only the start."""
    switches = fixings.switches
    has_ratios = not near.is_estimate or near.fixings.unpaid.any()
    ratio = income_ratios(near) if has_ratios else np.ones(switches.count)
    ratio[switches.has_income & ~in_the_book(fixings)] = 0.0
    distant = None
    for start in _starts(solver, at_ratios(near, fixings, ratio), near.fixings):
        try:
            free = with_free_ratios(start)
            solved = replace(solver, from_start_only=True).solve(free.fixings, free)
            bounded = at_ratios(solved, solved.fixings, income_ratios(solved))
            point = solver.solve(bounded.fixings, bounded)
        except Unsolved:
            continue
        if income_shortfall(point).any() or not _keeps_gradients(point):
            continue
        # A long jump often ends where an order just covers its income by selling little, and could sell more.
        if np.abs(income_ratios(point) - income_ratios(start)).max() <= _FIRST_STRIDE:
            return point
        distant = distant or point
    if distant is None:
        raise Unsolved("the complementarity solver found no solution with every MIC order's ratio free")
    log_fallback("a solution of (15) far from its start, since there is none nearby")
    return distant


def _starts(solver: EquilibriumSolver, near: Equilibrium, before: Fixings) -> Iterator[Equilibrium]:
    """The last solution, if the network's conditions are the same, and then one continuation after another."""
    if not near.is_estimate and before.patched == near.fixings.patched:
        yield near
    for restart in range(_RESTARTS):
        near = _continued(solver, near)
        yield near
        if restart or not near.fixings.partial.any():
            # The trouble may lie with PUN prices or relieving flows, which have slower and surer starts.
            with suppress(Unsolved, Infeasible):
                whole = at_ratios(near, near.fixings, np.floor(income_ratios(near)))
                near = solver.solve(whole.fixings, replace(whole, is_estimate=True))
                yield near
                near = at_ratios(near, near.fixings, np.where(income_shortfall(near), 0.5, income_ratios(near)))
                continue
        ratio = income_ratios(near)
        near = at_ratios(near, near.fixings, np.where(ratio < 1, ratio / 2, 1.0))


def _continued(solver: EquilibriumSolver, near: Equilibrium) -> Equilibrium:
    """An estimate of a solution. In each round an LP gives prices, and each ratio moves the way that (15) points."""
    ratio = income_ratios(near)
    movable = in_the_book(near.fixings)
    stride = np.full(len(ratio), _FIRST_STRIDE)
    heading = np.zeros(len(ratio))
    has_turned = np.zeros(len(ratio), dtype=bool)
    rebate = np.inf
    point = solver.estimate(near.model, near.fixings, near)
    for _ in range(_ROUNDS_PER_ORDER * (1 + int(movable.sum()))):
        lacking = np.where(movable, _lacking_per_mwh(point), 0.0)
        trades = point.traded > ZERO
        falls_freely = ~has_turned & (heading < 0) & (ratio > 0) & (lacking > rebate)
        if not falls_freely.any():
            # The rebate drops to just below what the next order needs.
            waiting = trades & (ratio > 0) & (lacking <= rebate)
            rebate = float(lacking.max(initial=0, where=waiting)) * (1 - 1e-3)

        wanted = np.select([(lacking > rebate + TOLERANCE) & (ratio > 0), (lacking < rebate) & (ratio < 1)], [-1, 1])
        wanted[~movable | ((ratio == 0) & (lacking >= 0))] = 0
        # An order that trades nothing moves no price, so it waits for the final ones.
        wanted[~trades] = 0

        # Strides halve at each turn, which closes in on a ratio where the order just covers its income.
        has_turned |= wanted * heading < 0
        stride *= np.select([wanted * heading < 0, wanted * heading > 0], [0.5, _STRIDE_GROWTH], 1.0)
        heading = np.where(wanted != 0, wanted, heading)
        if rebate == 0 and stride.max(initial=0, where=wanted != 0) < _LEAST_STRIDE:
            break
        ratio = np.clip(ratio + wanted * stride, 0, 1)
        moved = at_ratios(point, point.fixings, ratio)
        point = solver.estimate(moved.model, moved.fixings, moved)

    is_idle = movable & (point.traded <= ZERO) & (_lacking_per_mwh(point) > 0)
    last = at_ratios(point, point.fixings, np.where(is_idle, 0.0, ratio))
    return solver.estimate(last.model, last.fixings, last, rounds=2)


def _lacking_per_mwh(point: Equilibrium) -> Floats:
    """By switch, the left side of (15) at the clearing prices."""
    return -point.surplus / np.maximum(point.traded, ZERO)


def _keeps_gradients(point: Equilibrium) -> bool:
    """A scheduled stop eases the model's gradient as u falls, but only an order that is off may use that."""
    model = point.model
    orders = model.book.complex
    partial = model.switches.order[point.fixings.partial] - model.orders.rows_of["complex"].start
    rise = np.diff(orders.by_period(model.book.steps, point.x[model.step], model.book.case.periods)[partial])
    excess = np.maximum(rise - orders.ramp_up[partial, None], -rise - orders.ramp_down[partial, None])
    return not (excess > NEGLIGIBLE_MW).any()
