"""A neighbourhood search for large books of blocks. A neighbourhood is one zone, and a sweep searches each in turn.

Each search traces the zone's residual curves, and searches locally among its likeliest configurations. That only
guides: a result goes through the same checks as any other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mcp_clearing.clearing.equilibrium.no_loss import ROUNDING_LOSS
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.beam import Beam, Effort, search_locally
from mcp_clearing.clearing.exact.clusters import Clusters, taken_of_cluster
from mcp_clearing.clearing.exact.incumbent import Incumbent
from mcp_clearing.clearing.exact.levels import start_at_good_levels
from mcp_clearing.clearing.exact.relaxation import switched_on
from mcp_clearing.clearing.exact.residual_curves import HourlyMarket, ResidualCurves, residual_curves
from mcp_clearing.clearing.reinsertion import WORTHWHILE_EUR
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask

_OFFERED_CONFIGURATIONS = 500
_MOST_AT_RISK = 300
_CONFIGURATIONS_PER_SEARCH = 3000
_REACH = 5
_SWING = 3
"""In typical swaps: how far the curves go, and how far a local search is likely to."""
_SPARE_PRICE_GAP = 10.0
_WITH_NEIGHBOURS = 0.75
_MOST_CHECKED = 4
_LAX = 0.5
_STRICT = 12.0
"""The weights of losses. A start at good price levels is held there by heavy ones."""

_QUICK = Effort(searches=30, width=48, kicks=False)
_THOROUGH = (Effort(searches=50, width=48, kicks=True), Effort(searches=50, width=128, kicks=True)) * 5
_SEARCHES_PER_RESULT = 6
_LED_BY_PRICES = 0.4
_NOTABLE = 0.02
_DENSE = 15
"""A book is dense if this many configurations in each zone lose money when the relaxation is rounded."""
_GAP_PER_LOSER = 0.1
"""Between searches a configuration may lose money. That costs this share of the gap, doubled after each sweep."""


@dataclass(frozen=True)
class State:
    """A selection, cleared by the hourly market."""

    taken: Mask
    volume: Floats
    prices: Floats
    cost: float
    margin: Floats
    """By configuration, the least surplus of its rules in EUR/MWh. It is infinite for one that is not taken."""

    @property
    def losers(self) -> int:
        return int((self.margin < -2 * ROUNDING_LOSS).sum())


class Neighbourhoods:
    def __init__(
        self, start: Equilibrium, relaxed: Equilibrium, random: np.random.Generator, deadline: Deadline
    ) -> None:
        """What is in no cluster stays on or off as at the `start`."""
        model = start.model
        self._start = start
        self._random = random
        self._deadline = deadline
        prices = relaxed.x[model.price]
        clusters = Clusters(model, prices, relaxed.x, start.x)
        self.clusters = clusters
        price_gap = np.abs(start.x[model.price] - prices).max() + _SPARE_PRICE_GAP
        self._market = HourlyMarket(start, clusters.variable[clusters.movable], price_gap, deadline)
        self._shape = prices.shape
        self._traded = abs(clusters.volume)
        configuration, cell = clusters.volume.nonzero()
        count = len(clusters.cluster)
        zone_of_cell = cell.astype(np.intp) // prices.shape[1]
        zone = np.unique(zone_of_cell * count + configuration) // count
        searches = np.ceil(np.bincount(zone) / _CONFIGURATIONS_PER_SEARCH)
        _, zones = np.nonzero(np.arange(searches.max(initial=0))[:, None] < searches)
        self.zones: list[int] = zones.tolist()
        """In the order of a sweep, which searches a zone with many configurations several times."""
        self.state = self.judged(self.configurations_of(start))

    def configurations_of(self, point: Equilibrium) -> Mask:
        return self.clusters.nearest(point.x[self.clusters.variable] > NEGLIGIBLE_MW)

    def fixings(self) -> Fixings:
        """Only the state's orders may trade."""
        clusters = self.clusters
        chosen = clusters.movable & (clusters.switch >= 0)
        on = switched_on(self._start)
        on[clusters.switch[chosen]] = (self.state.taken @ clusters.orders)[chosen] > 0
        return self._start.model.no_fixings.rejecting(~on)

    def judged(self, taken: Mask) -> State:
        clusters = self.clusters
        configurations = np.flatnonzero(taken)
        volume = (taken @ clusters.volume).reshape(self._shape)
        cost, prices = self._market.cleared(volume)
        rules = clusters.families(configurations)
        margin = np.full(len(taken), np.inf)
        np.minimum.at(margin, configurations[rules.configuration], rules.surplus(prices) / rules.mw.clip(1e-9))
        return State(taken, volume, prices, float(cost.sum() + clusters.cost @ taken), margin)

    def consider(self, taken: Mask, loser_cost: float) -> None:
        if (taken != self.state.taken).any():
            old = self.state
            new = self.judged(taken)
            if new.cost - old.cost + loser_cost * (new.losers - old.losers) < -WORTHWHILE_EUR:
                self.state = new

    def improve(self, zone: int, effort: Effort, afresh: bool, loser_cost: float) -> None:
        """Neighbours at the zone's price may join in as if they lay in it, which holds until a line fills."""
        clusters = self.clusters
        state = self.state
        cells = np.abs(state.prices - state.prices[zone]) < ZERO
        if self._random.random() > _WITH_NEIGHBOURS:
            cells[np.arange(len(cells)) != zone] = False
        left = taken_of_cluster(clusters.cluster, state.taken)
        possible, typical_mw = self._possible_swaps(cells, left)
        if not len(possible):
            return
        curves = residual_curves(self._market, state.volume, zone, _REACH * typical_mw)
        # A configuration that may come to lose needs a way out: one with fewer of its orders.
        at_risk = self._at_risk(curves, typical_mw)
        adds_orders = clusters.orders @ (state.taken @ clusters.orders == 0) > 0
        ways_out = possible[np.isin(left[possible], at_risk) & ~adds_orders[possible]]
        offered = np.union1d(possible[:_OFFERED_CONFIGURATIONS], ways_out[:_OFFERED_CONFIGURATIONS])
        configurations = np.unique(np.concatenate([offered, left[offered], at_risk]))

        beam = Beam(clusters, configurations, state.taken[configurations], curves, typical_mw)
        first = start_at_good_levels(beam, self._random, self._deadline) if afresh else beam.first
        found = search_locally(beam, first, _STRICT if afresh else _LAX, effort, self._random, self._deadline)
        for chosen in found[-_MOST_CHECKED:]:
            taken = state.taken.copy()
            taken[configurations] = chosen
            self.consider(taken, loser_cost)

    def _possible_swaps(self, cells: Mask, left: Ints) -> tuple[Ints, float]:
        """Those that trade in these cells alone, the least regret first, and the MW that they move in a period."""
        clusters = self.clusters
        moved = abs(clusters.volume - clusters.volume[left])
        mw = moved.sum(axis=1)
        inside = np.flatnonzero((mw > 0) & (moved @ ~cells.ravel() == 0))
        rank = np.where(self.state.margin[left] < 0, 0.1, 1.0)[inside] * clusters.regret[inside] / np.sqrt(mw[inside])
        possible = inside[np.argsort(rank, kind="stable")]
        likeliest = moved[possible[:_OFFERED_CONFIGURATIONS]]
        return possible, float(likeliest.sum() / max(likeliest.nnz, 1))

    def _at_risk(self, curves: ResidualCurves, typical_mw: float) -> Ints:
        """The taken configurations that a few swaps could bring to a loss."""
        rise = np.abs(curves.prices_at(-_SWING * typical_mw) - self.state.prices)
        fall = np.abs(curves.prices_at(_SWING * typical_mw) - self.state.prices)
        swing = np.maximum(rise, fall)
        exposure = self._traded @ swing.ravel() / self._traded.sum(axis=1).clip(1e-9)
        safety = np.where(exposure > ZERO, self.state.margin / exposure.clip(ZERO), np.inf)
        nearest = np.argsort(safety, kind="stable")[:_MOST_AT_RISK]
        return nearest[safety[nearest] < 1]


def can_swap(model: MarketModel) -> bool:
    """Prices must be the duals of the welfare problem, with one for each zone and period."""
    has_orders = (~model.orders.is_composite[model.switches.order]).any()
    return bool(has_orders and model.is_optimisation and (model.book.zone_span == 1).all())


class SwapSearch:
    """Both searches do nothing where there is no result yet. Their budget is a number of neighbourhoods."""

    def __init__(self, incumbent: Incumbent, clear_with: Callable[[Fixings], Equilibrium]) -> None:
        self._incumbent = incumbent
        self._clear_with = clear_with
        self._random = np.random.default_rng(0)
        self._budget = 0

    def quickly(self, budget: int) -> None:
        if self._incumbent.point is None:
            return
        self._budget = budget
        neighbourhoods = self._neighbourhoods
        relaxed = neighbourhoods.judged(neighbourhoods.clusters.relaxed)
        if relaxed.losers >= _DENSE * len(set(neighbourhoods.zones)) > 0:
            # Here a heuristic's prices are far off, and its selection holds them there.
            neighbourhoods.state = relaxed
        else:
            self._sweep(_QUICK, led_by_prices=0.0)
        self._sweep(_QUICK, led_by_prices=1.0)
        self._descend(_QUICK, led_by_prices=0.0)

    def thoroughly(self, budget: int) -> None:
        self._budget = budget
        for effort in _THOROUGH:
            if self._incumbent.point is None or not self._may_go_on:
                return
            taken = self._neighbourhoods.configurations_of(self._incumbent.point)
            self._neighbourhoods.consider(taken, self._loser_cost)
            self._descend(effort, _LED_BY_PRICES)

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        session = self._incumbent.session
        assert self._incumbent.point is not None
        return Neighbourhoods(self._incumbent.point, session.relaxation, self._random, session.deadline)

    @property
    def _may_go_on(self) -> bool:
        return self._budget > 0 and not self._incumbent.is_proven

    @property
    def _loser_cost(self) -> float:
        session = self._incumbent.session
        gap = abs(session.relaxation.welfare - self._incumbent.welfare)
        return _GAP_PER_LOSER * gap / session.model.book.case.hours

    def _descend(self, effort: Effort, led_by_prices: float) -> None:
        """Sweep for as long as the gap narrows notably, or fewer configurations lose."""
        strictness = 1.0
        while self._may_go_on:
            gap = self._incumbent.gap
            losers = self._neighbourhoods.state.losers
            strictness = 2 * strictness if losers else 1.0
            self._sweep(effort, led_by_prices, strictness)
            if self._incumbent.gap >= (1 - _NOTABLE) * gap and self._neighbourhoods.state.losers >= losers:
                return

    def _sweep(self, effort: Effort, led_by_prices: float, strictness: float = 1.0) -> None:
        """A share of the searches starts afresh, `led_by_prices`."""
        neighbourhoods = self._neighbourhoods
        for first in range(0, len(neighbourhoods.zones), _SEARCHES_PER_RESULT):
            before = neighbourhoods.state
            for zone in neighbourhoods.zones[first : first + _SEARCHES_PER_RESULT]:
                if self._may_go_on:
                    self._budget -= 1
                    afresh = self._random.random() < led_by_prices
                    neighbourhoods.improve(zone, effort, afresh, strictness * self._loser_cost)
            if neighbourhoods.state is not before:
                self._incumbent.consider(partial(self._clear_with, neighbourhoods.fixings()))
