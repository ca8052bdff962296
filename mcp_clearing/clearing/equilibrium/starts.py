"""Linear programs that come close to an equilibrium, as starts for the complementarity solver."""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Problem
from mcp_clearing.solver.programs.growing import GrowingPart
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Vertex
from mcp_clearing.solver.programs.screening import solve_screened

_PUN_DAMPING = 0.6
_PATIENCE = 3
_PROGRESS = 0.9


def estimate(
    model: MarketModel,
    restrictions: Restrictions,
    near: Equilibrium | None,
    deadline: Deadline,
    rounds: int = 1,
    part: GrowingPart | None = None,
) -> Equilibrium:
    """Solve the welfare LP with whatever is not an optimisation frozen at `near`. Raises Infeasible."""
    part = part or GrowingPart()
    if near is None or model.is_optimisation:
        near = _welfare_optimum(model, restrictions, near, deadline, part)
    errors: list[float] = []
    for done in range(0 if model.is_optimisation else rounds):
        if model.is_huge and done:
            # The rounds end in a cycle around the equilibrium, from which more of them gain nothing.
            errors.append(_total_residual(near))
            if min(errors[-_PATIENCE:]) >= _PROGRESS * min(errors[:-_PATIENCE], default=np.inf):
                break
        try:
            near = frozen_optimum(model, restrictions, near, _damped_pun(near), deadline, part)
        except Infeasible:
            return _welfare_optimum(model, restrictions, near, deadline, part)
    return near


def _total_residual(point: Equilibrium) -> float:
    problem = point.model.system.problem(point.model.bounds(point.restrictions))
    return float(problem.residuals(point.x).sum())


def _damped_pun(near: Equilibrium) -> tuple[Floats, Floats]:
    """PUN prices moved part of the way to their average, and the demand that they would serve."""
    model = near.model
    steps = near.model.book.steps
    price = near.x[model.pun.price] - _PUN_DAMPING * near.values[model.pun.price]
    margin = steps.price[steps.pun] - price[np.searchsorted(model.pun.periods, steps.period[steps.pun])]
    served = steps.quantity[steps.pun] * (margin > 0)
    return price, np.where(np.abs(margin) < 1e-6, near.x[model.step[steps.pun]], served)


def _welfare_optimum(
    model: MarketModel, restrictions: Restrictions, near: Equilibrium | None, deadline: Deadline, part: GrowingPart
) -> Equilibrium:
    program = model.system.welfare_program(_bounds(model, restrictions, near))
    vertex = solve_welfare(model, program, near, deadline, part)
    return Equilibrium(model, restrictions, model.system.point(vertex.x, vertex.duals), vertex, exact=False)


def frozen_optimum(
    model: MarketModel,
    restrictions: Restrictions,
    near: Equilibrium,
    pun: tuple[Floats, Floats],
    deadline: Deadline,
    part: GrowingPart,
) -> Equilibrium:
    """PUN prices and demand are given. The third approach is the patch plus the last relieving flows."""
    system = model.system
    limits = model.limits
    patched = restrictions.patching(range(len(limits.patch))) if model.endogenous else restrictions
    lower, upper = _bounds(model, patched, near)

    bids = model.step[model.book.steps.pun]
    pun_price = pun[0]
    lower[bids] = upper[bids] = pun[1]
    program = system.welfare_program((lower, upper))
    if model.endogenous:
        relief = near.values[limits.ordinary] - near.values[limits.patch]
        program.row_lower[np.searchsorted(system.multipliers, limits.patch)] -= relief
    vertex = solve_welfare(model, program, near, deadline, part)
    x = system.point(vertex.x, vertex.duals)
    x[model.pun.price] = pun_price
    if model.endogenous:
        x[limits.ordinary] = x[limits.ordinary] + x[limits.patch]
        x[limits.patch] = 0.0
    return Equilibrium(model, restrictions, x, vertex, exact=False)


def _bounds(model: MarketModel, restrictions: Restrictions, near: Equilibrium | None) -> Bounds:
    """Nothing in an LP holds a MIC order's ratio down, so it stays where it was."""
    lower, upper = model.bounds(restrictions)
    if near is not None:
        ratio = model.income.ratio[as_indices(restrictions.fractional)]
        lower[ratio] = upper[ratio] = np.clip(near.x[ratio], lower[ratio], upper[ratio])
    return lower, upper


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
        size = system.upper[system.quantities]
        program = replace(program, cost=program.cost + curvature * np.where(curvature != 0, size, 0.0) / 2)
    start = None if near is None else near.vertex
    if start is not None and (added := len(system.multipliers) - len(start.duals)):
        basic_rows = np.append(start.basic_rows, np.ones(added, dtype=bool))
        start = replace(start, duals=np.append(start.duals, np.zeros(added)), basic_rows=basic_rows)
    return solve_screened(program, system.lazy[system.multipliers], start, deadline, part)


# A start for a huge model, from solving a few periods at a time with the others held.
#
# Pivots are cheap in a window, and the folds of the path are passed there. What is left joins the windows together.

_PERIODS = 8
_STEPS = 6
_LINKS_TO_A_PRICE = 3


def solved_by_windows(model: MarketModel, problem: Problem, x: Floats, deadline: Deadline, proximal: float) -> Floats:
    """Two sweeps over the day. The second one's windows straddle the edges of the first's."""
    period = _periods(model)
    for offset in (0, _PERIODS // 2):
        window = np.where(period > 0, (period - 1 + offset) // _PERIODS, -1)
        for inside in (window == number for number in range(window.max() + 1)):
            part = replace(problem, lower=np.where(inside, problem.lower, x), upper=np.where(inside, problem.upper, x))
            x = solve_by_pivoting(part, x, deadline, steps=_STEPS, first_proximal=proximal).x
    return x


def _periods(model: MarketModel) -> Ints:
    """Each variable's period from 1, by the nearest prices in its condition. Blocks have 0, and stay where they are."""
    period = np.zeros(len(model.system.role), dtype=np.intp)
    prices, first = np.unique(model.price, return_index=True)
    period[prices] = first % model.price.shape[1] + 1
    links = abs(model.system.matrix).sign()
    for _ in range(_LINKS_TO_A_PRICE):
        total = links @ period
        count = links @ (period > 0)
        reached = (period == 0) & (count > 0)
        reached[model.block] = False
        period[reached] = np.round(total[reached] / count[reached])
    return period


# A slow, sure start for PUN markets: search along each period's demand curve for where (7) changes sign.

_ROUNDS = 70


def search_pun_prices(restrictions: Restrictions, near: Equilibrium, deadline: Deadline, exactly: bool) -> Equilibrium:
    """Each trial is an LP, or `exactly` an equilibrium of everything but (7)-(8). Raises Infeasible."""
    model = near.model
    part = GrowingPart()
    curves = _Curves(model)
    position = curves.end / 2
    stride = curves.end / 4
    heading = np.zeros(len(curves.end))
    given = np.append(model.pun.price, model.step[model.book.steps.pun])
    for _ in range(_ROUNDS):
        near = frozen_optimum(model, restrictions, near, curves.at(position), deadline, part)
        if exactly:
            lower, upper = model.bounds(restrictions)
            lower[given] = upper[given] = near.x[given]
            near = replace(near, x=_solved(model, (lower, upper), near.x, deadline))
        # Strides halve at each turn, and grow slowly otherwise, since periods move each other's answer.
        wanted = np.sign(near.values[model.pun.price])
        stride *= np.where(wanted * heading < 0, 0.5, 1.15)
        position = np.clip(position + wanted * stride, 0, curves.end)
        heading = wanted
        if stride.max(initial=0, where=wanted != 0) < 1e-7:
            break

    # Where a price jumps, only prices must still move. Left free, the demand would overshoot instead.
    lower, upper = model.bounds(restrictions)
    bids = model.step[model.book.steps.pun]
    leeway = (1e-5 if exactly else 1e-2) * upper[bids]
    lower[bids], upper[bids] = np.clip([near.x[bids] - leeway, near.x[bids] + leeway], 0, upper[bids])
    return replace(near, x=_solved(model, (lower, upper), near.x, deadline))


def _solved(model: MarketModel, bounds: Bounds, start: Floats, deadline: Deadline) -> Floats:
    # A usual proximal term would swallow a capacity of a few kW.
    return solve_by_pivoting(model.system.problem(bounds), start, deadline, steps=10, first_proximal=1e-7).x


class _Curves:
    """From position 2k to 2k + 1 the price falls to the curve's next corner; up to 2k + 2 its bids are served."""

    def __init__(self, model: MarketModel) -> None:
        steps = model.book.steps
        (floor, cap) = model.book.price_limits
        self.period = np.searchsorted(model.pun.periods, steps.period[steps.pun])
        self.bid = steps.price[steps.pun]
        self.quantity = steps.quantity[steps.pun]
        self.span = self.bid - steps.price_end[steps.pun]
        ends = np.array([self.bid, self.bid - self.span])
        levels = [np.unique(ends[:, self.period == at])[::-1] for at in range(len(model.pun.periods))]
        self.rank = np.array(
            [np.searchsorted(-levels[at], -bid) for at, bid in zip(self.period, self.bid, strict=True)]
        )
        self.corners = [np.concatenate([[cap.max() + 1], prices.repeat(2), [floor.min() - 1]]) for prices in levels]
        self.end = np.array([len(prices) - 1.0 for prices in self.corners])

    def at(self, position: Floats) -> tuple[Floats, Floats]:
        """The PUN prices, and each bid's demand."""
        price = np.array([np.interp(at, range(len(c)), c) for at, c in zip(position, self.corners, strict=True)])
        sloped = (self.bid - price[self.period]) / np.where(self.span > 0, self.span, 1)
        share = np.where(self.span > 0, sloped, position[self.period] - 2 * self.rank - 1)
        return price, self.quantity * np.clip(share, 0, 1)
