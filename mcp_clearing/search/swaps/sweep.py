"""Improve a selection zone by zone. All of it is only a guide: a result goes through the same checks as any other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.search.best import BestSoFar
from mcp_clearing.search.branching.switches import Switches
from mcp_clearing.search.swaps.beam import WORTHWHILE, Beam
from mcp_clearing.search.swaps.curves import ResidualCurves, residual_curves
from mcp_clearing.search.swaps.hourly import HourlyMarket
from mcp_clearing.search.swaps.menus import FORGIVEN_LOSS, Menus, taken_of_menu
from mcp_clearing.search.swaps.walk import Effort, walk
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask

QUICK = (Effort(30, 48, kicks=False),)
THOROUGH = (Effort(60, 48, kicks=True),) * 4 + (Effort(60, 128, kicks=True),) * 4

_OPTIONS, _MOST_AT_RISK = 500, 300
_REACH = 5
"""In typical swaps."""
_SPARE_SWAY = 10.0
_ZONES_PER_RESULT, _MOST_CHECKED = 12, 4
_WITH_NEIGHBOURS = 0.75


def can_swap(model: MarketModel) -> bool:
    """Prices must be the duals of the welfare problem, with one for each zone and period."""
    has_orders = (model.choices.kind != "complex").any()
    return bool(has_orders and model.is_optimisation and (model.book.zone_span == 1).all())


def search_by_swaps(
    best: BestSoFar, clear_with: Callable[[Restrictions], Equilibrium], efforts: tuple[Effort, ...], until: Deadline
) -> None:
    """A sweep over the zones that improves nothing is followed by one with the next effort, if there is one."""
    assert best.point is not None
    sweep = _Sweep(best.point, best.run.relaxation, len(efforts), best.run.solver.deadline)
    offered = sweep.state
    for effort in efforts:
        while True:
            before = best.welfare
            for first in range(0, len(sweep.zones), _ZONES_PER_RESULT):
                for zone in sweep.zones[first : first + _ZONES_PER_RESULT]:
                    if until.seconds_left > 0:
                        sweep.improve(zone, effort, until)
                if sweep.state is not offered:
                    offered = sweep.state
                    best.consider(partial(clear_with, sweep.restrictions()))
            if best.is_proven or until.seconds_left <= 0:
                return
            if best.welfare <= before + WORTHWHILE:
                break


@dataclass(frozen=True)
class _State:
    taken: Mask
    volume: Floats
    prices: Floats
    cost: float
    margin: Floats
    """By option, the least surplus of its rules in EUR/MWh. It is infinite for one that is not taken."""

    @property
    def rank(self) -> tuple[int, float]:
        return int((self.margin < -10 * FORGIVEN_LOSS).sum()), self.cost


class _Sweep:
    def __init__(self, start: Equilibrium, relaxed: Equilibrium, seed: int, deadline: Deadline) -> None:
        model, self._start, self._random = start.model, start, np.random.default_rng(seed)
        self._switches = switches = Switches(model)
        x, prices = start.x[model.system.quantities], relaxed.x[model.price]
        self._menus = menus = Menus(switches, prices, relaxed.x[model.system.quantities], x)
        sway = np.abs(start.x[model.price] - prices).max() + _SPARE_SWAY
        self._market = HourlyMarket(switches, start, menus.column[menus.movable], sway, deadline)
        self._shape, self._traded = prices.shape, abs(menus.volume)
        self.zones: list[int] = np.flatnonzero(self._traded.sum(axis=0).reshape(self._shape).any(axis=1)).tolist()
        self.state = self._judged(menus.nearest(x[menus.column] > NEGLIGIBLE_MW))

    def restrictions(self) -> Restrictions:
        switches, menus = self._switches, self._menus
        on, switch = switches.on_in(self._start), switches.owner[menus.column]
        chosen = menus.movable & (switch >= 0)
        on[switch[chosen]] = (self.state.taken @ menus.orders)[chosen] > 0
        return switches.restrictions(on)

    def improve(self, zone: int, effort: Effort, until: Deadline) -> None:
        """Neighbours at the zone's price may join in as if they lay in it, which holds until a line fills."""
        menus, state = self._menus, self.state
        cells = np.abs(state.prices - state.prices[zone]) < FORGIVEN_LOSS
        if self._random.random() > _WITH_NEIGHBOURS:
            cells[np.arange(len(cells)) != zone] = False
        options, typical_mw = self._likeliest(cells)
        if not len(options):
            return
        curves = residual_curves(self._market, state.volume, zone, _REACH * typical_mw)
        options = np.union1d(options, self._at_risk(curves, typical_mw))
        beam = Beam(menus, options, state.taken[options], curves, typical_mw)
        found = walk(beam, state.taken[options], menus.regret[options], effort, self._random, until)
        for chosen in reversed(found[-_MOST_CHECKED:]):
            taken = state.taken.copy()
            taken[options] = chosen
            if (taken != state.taken).any() and (other := self._judged(taken)).rank < state.rank:
                self.state = other
                return

    def _likeliest(self, cells: Mask) -> tuple[Ints, float]:
        """The options with the least regret whose swaps trade in these cells alone, with those that they replace.

        Also the MW that such a swap typically moves in a period.
        """
        menus, state = self._menus, self.state
        left = taken_of_menu(menus.menu, state.taken)
        moved = abs(menus.volume - menus.volume[left])
        mw = moved.sum(axis=1)
        inside = np.flatnonzero((mw > 0) & (moved @ ~cells.ravel() == 0))
        rank = np.where(state.margin[left] < 0, 0.1, 1.0)[inside] * menus.regret[inside] / np.sqrt(mw[inside])
        chosen = inside[np.argsort(rank, kind="stable")[:_OPTIONS]]
        return np.union1d(chosen, left[chosen]), float(mw[chosen].sum() / max(moved[chosen].nnz, 1))

    def _at_risk(self, curves: ResidualCurves, typical_mw: float) -> Ints:
        """The taken options that a few swaps could bring to a loss."""
        swing = np.maximum(*(np.abs(curves.prices_at(mw * typical_mw) - self.state.prices) for mw in (-3, 3)))
        exposed = self._traded @ swing.ravel() / self._traded.sum(axis=1).clip(1e-9)
        safety = self.state.margin / exposed.clip(1e-9)
        nearest = np.argsort(safety, kind="stable")[:_MOST_AT_RISK]
        return nearest[safety[nearest] < 1]

    def _judged(self, taken: Mask) -> _State:
        menus, options = self._menus, np.flatnonzero(taken)
        volume = (taken @ menus.volume).reshape(self._shape)
        cost, prices = self._market.cleared(volume)
        rules, margin = menus.rules(options), np.full(len(taken), np.inf)
        np.minimum.at(margin, options[rules.option], rules.surplus(prices) / rules.mw.clip(1e-9))
        return _State(taken, volume, prices, float(cost.sum() + menus.cost @ taken), margin)
