"""How the rest of the market answers when blocks supply more or less in one zone."""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.search.swaps.hourly import HourlyMarket
from mcp_clearing.solver.problem import Floats, Ints

_MOST_PROBES = 60
_SAME_PRICE, _SAME_COST = 1e-6, 1e-4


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
        at, cost, prices = at[order, each], (cost - cost[0])[order, each], prices[order, each]
        slope = -prices[:, :, zone]
        at_centre, bend = cost - slope * at, np.diff(slope, axis=0)
        meeting = np.clip(-np.diff(at_centre, axis=0) / np.maximum(bend, _SAME_PRICE), at[:-1], at[1:])
        meeting = np.where(bend > _SAME_PRICE, meeting, (at[:-1] + at[1:]) / 2)
        doubt = bend * np.minimum(meeting - at[:-1], at[1:] - meeting)
        if doubt.max() < _SAME_COST or len(probes) >= _MOST_PROBES:
            break
        # A search spends most of its time near the centre.
        probes.append(probe(meeting[(doubt / (np.abs(meeting) + reach / 10) ** 2).argmax(axis=0), each]))

    centre = 4 * reach * each.astype(float)
    start = np.vstack([np.full(len(each), -2 * reach), meeting]) + centre
    period, piece = np.nonzero(np.diff(start, axis=0, append=np.inf).T > _SAME_PRICE)
    kept = piece, period
    return ResidualCurves(centre, reach, start[kept], period, at_centre[kept], slope[kept], prices[kept])
