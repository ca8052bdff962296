"""A slow, sure start for PUN markets: search along each period's demand curve for where (7) changes sign."""

from dataclasses import replace

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.equilibrium.starts import frozen_optimum
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import Deadline, Floats
from mcp_clearing.solver.programs.growing import GrowingPart

_ROUNDS = 70


def search_pun_prices(restrictions: Restrictions, near: Equilibrium, deadline: Deadline, exactly: bool) -> Equilibrium:
    """Each trial is an LP, or `exactly` an equilibrium of everything but (7)-(8). Raises Infeasible."""
    model, part = near.model, GrowingPart()
    curves = _Curves(model)
    position, stride, heading = curves.end / 2, curves.end / 4, np.zeros(len(curves.end))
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
        position, heading = np.clip(position + wanted * stride, 0, curves.end), wanted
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
        steps, (floor, cap) = model.book.steps, model.book.price_limits
        self.period = np.searchsorted(model.pun.periods, steps.period[steps.pun])
        self.bid, self.quantity = steps.price[steps.pun], steps.quantity[steps.pun]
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
