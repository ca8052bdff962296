"""Starts for the complementarity solver: linear programs that come close to an equilibrium, and surer searches."""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.strategy import log_fallback
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Problem
from mcp_clearing.solver.programs.growing import GrowingPart
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Vertex
from mcp_clearing.solver.programs.screening import solve_screened

_PUN_DAMPING = 0.6
_CYCLE_ROUNDS = 3
_CYCLE_PROGRESS = 0.9
"""The rounds are in a cycle when so many of them have not brought the residual down to this share."""
_PUN_SEARCH_ROUNDS = 70
_PUN_LEEWAY = 0.01
_WINDOW_PERIODS = 8
_WINDOW_STEPS = 6
_LINKS_TO_A_PRICE = 3


def estimate(
    model: MarketModel,
    fixings: Fixings,
    near: Equilibrium | None,
    deadline: Deadline,
    rounds: int = 1,
    part: GrowingPart | None = None,
    stops_in_a_cycle: bool = False,
) -> Equilibrium:
    """Solve the welfare LP with whatever is not an optimisation frozen at `near`. Raises Infeasible."""
    part = part or GrowingPart()
    if near is None or model.is_optimisation:
        near = _welfare_optimum(model, fixings, near, deadline, part)
    if model.is_optimisation:
        return near
    residuals: list[float] = []
    for done in range(rounds):
        if stops_in_a_cycle and done:
            residuals.append(_total_residual(near))
            if min(residuals[-_CYCLE_ROUNDS:]) >= _CYCLE_PROGRESS * min(residuals[:-_CYCLE_ROUNDS], default=np.inf):
                break
        try:
            near = _frozen_optimum(model, fixings, near, *_damped_pun(near), deadline, part)
        except Infeasible:
            near = _welfare_optimum(model, fixings, near, deadline, part)
            log_fallback("the welfare LP as a start, since the frozen one is infeasible")
            break
    return near


def solve_welfare(
    model: MarketModel,
    program: LinearProgram,
    near: Equilibrium | None,
    deadline: Deadline,
    part: GrowingPart | None = None,
) -> Vertex:
    """An interpolated step counts at its middle price."""
    system = model.system
    if system.curvature.any():
        curvature = system.curvature[system.quantities]
        size = np.where(curvature != 0, system.upper[system.quantities], 0.0)
        program = replace(program, cost=program.cost + curvature * size / 2)
    start = None if near is None else near.vertex
    if start is not None and len(start.duals) != len(system.multipliers):
        added = len(system.multipliers) - len(start.duals)
        basic_rows = np.append(start.basic_rows, np.ones(added, dtype=bool))
        start = replace(start, duals=np.append(start.duals, np.zeros(added)), basic_rows=basic_rows)
    return solve_screened(program, system.lazy[system.multipliers], start, deadline, part)


def _total_residual(point: Equilibrium) -> float:
    problem = point.model.system.problem(point.model.bounds(point.fixings))
    return float(problem.residuals(point.x).sum())


def _damped_pun(near: Equilibrium) -> tuple[Floats, Floats]:
    """PUN prices moved part of the way to their average, and the demand that they would serve."""
    pun = near.model.pun
    price = near.x[pun.price] - _PUN_DAMPING * near.values[pun.price]
    margin = pun.bids.price - price[pun.bids.period]
    served = np.where(margin > 0, pun.bids.quantity, 0.0)
    return price, np.where(np.abs(margin) < 1e-6, near.x[pun.bids.variable], served)


def _welfare_optimum(
    model: MarketModel, fixings: Fixings, near: Equilibrium | None, deadline: Deadline, part: GrowingPart
) -> Equilibrium:
    program = model.system.welfare_program(_bounds(model, fixings, near))
    vertex = solve_welfare(model, program, near, deadline, part)
    return Equilibrium(model, fixings, model.system.point(vertex.x, vertex.duals), vertex, is_estimate=True)


def _frozen_optimum(
    model: MarketModel,
    fixings: Fixings,
    near: Equilibrium,
    pun_price: Floats,
    pun_demand: Floats,
    deadline: Deadline,
    part: GrowingPart,
) -> Equilibrium:
    """PUN prices and demand are given. The third approach is the patch plus the last relieving flows."""
    system = model.system
    limits = model.limits
    patched = fixings.patching(range(len(limits.patch))) if model.endogenous else fixings
    lower, upper = _bounds(model, patched, near)
    lower[model.pun.bids.variable] = pun_demand
    upper[model.pun.bids.variable] = pun_demand
    program = system.welfare_program((lower, upper))
    if model.endogenous:
        relief = near.values[limits.ordinary] - near.values[limits.patch]
        program.row_lower[system.rows(limits.patch)] -= relief

    vertex = solve_welfare(model, program, near, deadline, part)
    x = system.point(vertex.x, vertex.duals)
    x[model.pun.price] = pun_price
    if model.endogenous:
        x[limits.ordinary] += x[limits.patch]
        x[limits.patch] = 0.0
    return Equilibrium(model, fixings, x, vertex, is_estimate=True)


def _bounds(model: MarketModel, fixings: Fixings, near: Equilibrium | None) -> Bounds:
    """Nothing in an LP holds a MIC order's ratio down, so it stays where it was."""
    lower, upper = model.bounds(fixings)
    if near is not None:
        ratio = model.switches.income_ratio[fixings.partial]
        lower[ratio] = upper[ratio] = np.clip(near.x[ratio], lower[ratio], upper[ratio])
    return lower, upper


def search_pun_prices(fixings: Fixings, near: Equilibrium, deadline: Deadline) -> Equilibrium | None:
    """A slow, sure start: LPs search each period's PUN demand curve for where (7) changes sign.

    None if there is no PUN demand, or if the network cannot serve a demand on the way.
    """
    model = near.model
    if not len(model.pun.periods):
        return None
    bids = model.pun.bids.variable
    part = GrowingPart()
    curves = _PunCurves(model)
    position = curves.end / 2
    stride = curves.end / 4
    heading = np.zeros(len(curves.end))
    for _ in range(_PUN_SEARCH_ROUNDS):
        try:
            near = _frozen_optimum(model, fixings, near, *curves.at(position), deadline, part)
        except Infeasible:
            return None
        # Strides halve at each turn, and grow slowly otherwise, since periods move each other's answer.
        wanted = np.sign(near.values[model.pun.price])
        stride *= np.where(wanted * heading < 0, 0.5, 1.15)
        position = np.clip(position + wanted * stride, 0, curves.end)
        heading = wanted
        if stride.max(initial=0, where=wanted != 0) < 1e-7:
            break

    # Where a price jumps, only prices must still move. Left free, the demand would overshoot instead.
    lower, upper = model.bounds(fixings)
    leeway = _PUN_LEEWAY * upper[bids]
    lower[bids] = np.clip(near.x[bids] - leeway, 0, upper[bids])
    upper[bids] = np.clip(near.x[bids] + leeway, 0, upper[bids])
    problem = model.system.problem((lower, upper))
    # A usual proximal term would swallow a capacity of a few kW.
    return replace(near, x=solve_by_pivoting(problem, near.x, deadline, steps=10, first_proximal=1e-7).x)


class _PunCurves:
    """From position 2k to 2k + 1 the price falls to the curve's next corner; up to 2k + 2 its bids are served."""

    def __init__(self, model: MarketModel) -> None:
        bids = model.pun.bids
        floor, cap = model.book.price_limits
        self._bids = bids
        self._fall = bids.price - bids.price_end
        ends = np.array([bids.price, bids.price - self._fall])
        levels = [np.unique(ends[:, bids.period == period])[::-1] for period in range(len(model.pun.periods))]
        self._rank = np.array(
            [np.searchsorted(-levels[period], -price) for period, price in zip(bids.period, bids.price, strict=True)]
        )
        self._corners = [np.concatenate([[cap.max() + 1], prices.repeat(2), [floor.min() - 1]]) for prices in levels]
        self.end = np.array([len(prices) - 1.0 for prices in self._corners])

    def at(self, position: Floats) -> tuple[Floats, Floats]:
        """The PUN prices, and each bid's demand."""
        bids = self._bids
        price = np.array(
            [np.interp(at, range(len(corners)), corners) for at, corners in zip(position, self._corners, strict=True)]
        )
        share_if_sloped = (bids.price - price[bids.period]) / np.where(self._fall > 0, self._fall, 1)
        share_if_flat = position[bids.period] - 2 * self._rank - 1
        return price, bids.quantity * np.clip(np.where(self._fall > 0, share_if_sloped, share_if_flat), 0, 1)


def solved_by_windows(model: MarketModel, problem: Problem, x: Floats, deadline: Deadline, proximal: float) -> Floats:
    """A start for a huge model, from solving a few periods at a time with the others held.

    Pivots are cheap in a window, and the folds of the path are passed there. There are two sweeps over the day, and
    the second one's windows straddle the edges of the first's.
    """
    period = _periods(model)
    for offset in (0, _WINDOW_PERIODS // 2):
        window = np.where(period > 0, (period - 1 + offset) // _WINDOW_PERIODS, -1)
        for number in range(window.max() + 1):
            inside = window == number
            part = replace(problem, lower=np.where(inside, problem.lower, x), upper=np.where(inside, problem.upper, x))
            x = solve_by_pivoting(part, x, deadline, steps=_WINDOW_STEPS, first_proximal=proximal).x
    return x


def _periods(model: MarketModel) -> Ints:
    """Each variable's period from 1, by the nearest prices in its condition. Blocks have 0, and stay where they are."""
    orders = model.orders
    blocks = orders.ratio[orders.is_profile & ~orders.is_start]
    period = np.zeros(len(model.system.role), dtype=np.intp)
    prices, first = np.unique(model.price, return_index=True)
    period[prices] = first % model.price.shape[1] + 1
    links = abs(model.system.matrix).sign()
    for _ in range(_LINKS_TO_A_PRICE):
        total = links @ period
        count = links @ (period > 0)
        reached = (period == 0) & (count > 0)
        reached[blocks] = False
        period[reached] = np.round(total[reached] / count[reached])
    return period
