"""Sweep the zones until none improves. The swaps only guide: a result goes through the same checks as any other."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.search.best import BestSoFar
from mcp_clearing.search.swaps.visit import Visits
from mcp_clearing.search.swaps.walk import Effort
from mcp_clearing.solver.problem import Deadline

_QUICK = Effort(searches=30, width=48, kicks=False)
_THOROUGH = (Effort(searches=50, width=48, kicks=True), Effort(searches=50, width=128, kicks=True)) * 5
_VISITS_PER_RESULT, _LED_BY_PRICES, _NOTABLE = 6, 0.4, 0.02
_DENSE = 15
"""A book is dense if this many options in each zone lose money when the relaxation is rounded."""
_GAP_PER_LOSER = 0.1
"""Between visits an option may lose money. It costs this share of the gap, and twice as much after each sweep."""


def can_swap(model: MarketModel) -> bool:
    """Prices must be the duals of the welfare problem, with one for each zone and period."""
    has_orders = (model.choices.kind != "complex").any()
    return bool(has_orders and model.is_optimisation and (model.book.zone_span == 1).all())


class SwapSearch:
    """Both searches do nothing where there is no result yet, or where swaps do not apply."""

    def __init__(self, best: BestSoFar, clear_with: Callable[[Restrictions], Equilibrium]) -> None:
        self._best, self._clear_with, self._random = best, clear_with, np.random.default_rng(0)
        self._visits: Visits | None = None

    def quickly(self, until: Deadline) -> None:
        if visits := self._prepared():
            relaxed = visits.judged(visits.menus.relaxed)
            if relaxed.losers >= _DENSE * len(set(visits.zones)) > 0:
                # Here a heuristic's prices are far off, and its selection holds them there.
                visits.state = relaxed
            else:
                self._sweep(visits, _QUICK, 0.0, until)
            self._sweep(visits, _QUICK, 1.0, until)
            self._descend(visits, _QUICK, 0.0, until)

    def thoroughly(self, until: Deadline) -> None:
        if visits := self._prepared():
            for effort in _THOROUGH:
                assert self._best.point is not None
                if until.seconds_left <= 0 or self._best.is_proven:
                    return
                visits.consider(visits.options_of(self._best.point), self._loser_cost)
                self._descend(visits, effort, _LED_BY_PRICES, until)

    def _prepared(self) -> Visits | None:
        run, start = self._best.run, self._best.point
        if self._visits is None and start is not None and can_swap(run.model):
            self._visits = Visits(start, run.relaxation, self._random, run.solver.deadline)
        return self._visits

    @property
    def _loser_cost(self) -> float:
        run = self._best.run
        return _GAP_PER_LOSER * abs(run.relaxation.welfare - self._best.welfare) / run.model.book.case.hours

    def _descend(self, visits: Visits, effort: Effort, led_by_prices: float, until: Deadline) -> None:
        """Sweep for as long as the gap closes notably, or fewer options lose."""
        best, strictness = self._best, 1.0
        while not best.is_proven and until.seconds_left > 0:
            gap, losers = best.gap, visits.state.losers
            strictness = 2 * strictness if losers else 1.0
            self._sweep(visits, effort, led_by_prices, until, strictness)
            if best.gap >= (1 - _NOTABLE) * gap and visits.state.losers >= losers:
                return

    def _sweep(
        self, visits: Visits, effort: Effort, led_by_prices: float, until: Deadline, strictness: float = 1.0
    ) -> None:
        """A share of the visits starts afresh, `led_by_prices`."""
        for first in range(0, len(visits.zones), _VISITS_PER_RESULT):
            before = visits.state
            for zone in visits.zones[first : first + _VISITS_PER_RESULT]:
                if until.seconds_left > 0 and not self._best.is_proven:
                    afresh = self._random.random() < led_by_prices
                    visits.improve(zone, effort, afresh, strictness * self._loser_cost, until)
            if visits.state is not before:
                self._best.consider(partial(self._clear_with, visits.restrictions()))
