"""Which order or constraint set a zone's price."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.tolerances import POWER, PRICE, money_slack
from mcp_clearing.explanation.complex_orders import at_minimum, holds_in_period
from mcp_clearing.explanation.coupling import (
    Area,
    border_neighbours,
    coupled_area,
    crossing_lines,
    line_bounds,
    region_of,
    route_words,
)
from mcp_clearing.explanation.network import Congestion, ramps_on_line
from mcp_clearing.explanation.wording import listing, mw, named, per_mwh, percent, periods, side


@dataclass(frozen=True)
class Cause:
    """What set a price: a few words, the sentences behind them, and the zone where it acts."""

    brief: str
    sentences: list[str]
    zone: int


def explain_price(market: Market, zone: int, period: int | None) -> list[str]:
    setters, outcome = PriceSetters(market), market.outcome
    name, price = outcome.zones[zone], outcome.price[zone]
    if period is None:
        sentences = [f"The price of zone {name} runs from {number(price.min())} to {per_mwh(price.max())}."]
        for t in range(len(price)):
            cause = setters.cause(setters.area(zone, t), zone, t)
            where = f" in zone {outcome.zones[cause.zone]}" * int(cause.zone != zone)
            sentences.append(f"Period {t + 1}: {per_mwh(price[t])}, {cause.brief}{where}.")
        return sentences

    t, area = period, setters.area(zone, period)
    position, cause = outcome.position[zone, t], setters.cause(area, zone, t)
    trade = f", and it {'exports' if position > 0 else 'imports'} {mw(abs(position))}" * int(abs(position) > POWER)
    sentences = [f"The price of zone {name} in period {t + 1} is {per_mwh(price[t])}{trade}."]
    if cause.zone != zone:
        sentences.append(
            f"It follows the price of {per_mwh(outcome.price[cause.zone, t])} "
            f"in zone {outcome.zones[cause.zone]}, "
            f"through {route_words(area[cause.zone])}."
        )
    return sentences + cause.sentences + setters.separations(area, t)


class PriceSetters:
    """Finds the first of the possible causes of a price that the result's numbers bear out."""

    def __init__(self, market: Market) -> None:
        self.market, self.outcome, self.steps = market, market.outcome, market.steps
        self.neighbours, self.congestion = border_neighbours(market), Congestion(market)
        steps, orders = market.steps, market.complex
        self.margin = steps.margin(steps.accepted)
        self.used = steps.accepted > steps.slack
        share = np.where(orders.plain_steps(), 1.0, np.append(orders.share, 1.0)[steps.order])
        self.room = (steps.accepted < steps.quantity * share - steps.slack) & ~steps.indivisible
        self.partial, self.at_the_money = self.used & self.room, np.abs(self.margin) <= PRICE
        self.ramped, self.held = np.zeros((2, len(share)), dtype=bool)
        self.ramped[orders.members] = orders.ramps.binding.ravel()[orders.cell]
        self.held[orders.members] = at_minimum(orders).ravel()[orders.cell]
        self.marginal = self.partial & self.at_the_money & ~steps.pun

    def area(self, zone: int, t: int) -> Area:
        return coupled_area(self.market, self.neighbours, zone, t)

    def cause(self, area: Area, zone: int, t: int) -> Cause:
        rank = np.full(len(self.outcome.zones), -1)
        rank[list(area)] = np.arange(len(area))
        here = np.flatnonzero((self.steps.period == t) & (rank[self.steps.zone] >= 0))
        here = here[np.argsort(rank[self.steps.zone[here]], kind="stable")]
        return next(self._causes(area, here, zone, t))

    def _causes(self, area: Area, here: np.ndarray, zone: int, t: int) -> Iterator[Cause]:
        """`here` lists the area's steps in the period, nearest first."""
        yield from self._price_limits(area, t)
        yield from self._marginal_steps(here[self.marginal[here]])
        yield from self._marginal_profiles(area, t)
        yield from self._complex_orders(here, t)
        yield from self._marginal_pun(here, zone)
        yield from self._congested_branches(area, zone, t)
        yield from self._ramps(area, zone, t)
        yield self._range(area, here, zone, t)

    def _price_limits(self, area: Area, t: int) -> Iterator[Cause]:
        outcome = self.outcome
        sides, zones, times, _, curtailed = outcome.curtailment
        for index, limit, shadow in ((0, "cap", outcome.shadow_high), (1, "floor", outcome.shadow_low)):
            for zone in area:
                if np.isinf(shadow[zone, t]):
                    lost = curtailed[(sides == index) & (times == t) & np.isin(zones, list(area))].sum()
                    where = "" if len(area) == 1 else " there and in the zones coupled to it"
                    detail = f": {mw(lost)} of price-taking {side(index)} is curtailed{where}" * int(lost > POWER)
                    yield Cause(f"the price {limit}", [f"That is the zone's price {limit}{detail}."], zone)

    def _step(self, i: int) -> str:
        steps = self.steps
        order = f" of complex order {self.market.complex.ids[steps.order[i]]}" if steps.order[i] >= 0 else ""
        name = f"step {steps.ids[i]}" if steps.ids[i] else steps.name(i)
        return f"{'PUN ' * int(steps.pun[i])}{side(steps.sign[i])} {name}{order}"

    def _volume(self, i: int) -> str:
        return f"{number(self.steps.accepted[i])} of its {mw(self.steps.quantity[i])}"

    def _marginal_steps(self, marginal: np.ndarray) -> Iterator[Cause]:
        steps = self.steps
        for i in marginal:
            how = (
                "its interpolated price reaches that value with"
                if steps.slope[i]
                else "it is priced just there, and has"
            )
            sentences = [f"The price is set by {self._step(i)}: {how} {self._volume(i)} accepted."]
            if len(marginal) > 1:
                sentences.append(f"Also marginal: {listing(steps.name(j) for j in marginal if j != i)}.")
            yield Cause(f"marginal {self._step(i)}", sentences, steps.zone[i])

    def _marginal_profiles(self, area: Area, t: int) -> Iterator[Cause]:
        blocks, flexible = self.market.blocks, self.market.flexible
        family = blocks.families.total(blocks.energy * blocks.ratio * blocks.margin)
        even = blocks.accepted & (np.abs(family) <= PRICE * blocks.energy)
        legs = np.flatnonzero(even[blocks.leg_order] & (blocks.leg_period == t) & (blocks.leg_weight > 0))
        for leg in legs[np.isin(blocks.leg_zone[legs], list(area))]:
            i = blocks.leg_order[leg]
            span = periods(blocks.leg_period[blocks.leg_order == i])
            holds = f"its average price over {span} equals its limit of {per_mwh(blocks.limit[i])}"
            if abs(blocks.margin[i]) > PRICE:
                holds = "with its accepted descendants it just breaks even"
            sentence = f"Block {blocks.ids[i]} is marginal: {percent(blocks.ratio[i])} of it is accepted, and {holds}."
            yield Cause(f"marginal block {blocks.ids[i]}", [sentence], blocks.leg_zone[leg])

        even = flexible.accepted & (np.abs(flexible.margin) <= PRICE)
        for leg, start in np.argwhere(even[flexible.leg_order] & (flexible.leg_period == t)):
            i = flexible.leg_order[leg]
            if flexible.leg_zone[leg] in area:
                sentence = (
                    f"Flexible order {flexible.ids[i]} is marginal: "
                    f"{percent(flexible.ratio[i, start])} of it starts "
                    f"in period {start + 1}, at an average price equal to "
                    f"its limit of {per_mwh(flexible.limit[i])}."
                )
                yield Cause(f"marginal flexible order {flexible.ids[i]}", [sentence], flexible.leg_zone[leg])

    def _complex_orders(self, here: np.ndarray, t: int) -> Iterator[Cause]:
        steps, orders = self.steps, self.market.complex
        for i in here[(self.partial & self.ramped & ~self.held)[here]]:
            gap = steps.sign[i] * self.margin[i]
            sentences = [
                f"One more MW would be balanced by {self._step(i)}, which has {self._volume(i)} accepted at "
                f"{per_mwh(steps.faced[i] - gap)}.",
                *holds_in_period(orders, steps.order[i], t),
                f"Moving it here moves it in other periods too, which puts the price {per_mwh(abs(gap))} "
                f"{'above' if gap > 0 else 'below'} its own.",
            ]
            yield Cause(f"the gradient of complex order {orders.ids[steps.order[i]]}", sentences, steps.zone[i])

        even = np.abs(orders.surplus(steps.accepted)) <= money_slack(orders.by_order(steps.accepted))
        even &= orders.active & (orders.has_income_condition | orders.scalable)
        for i in here[(np.append(even, False)[steps.order] & self.used)[here]]:
            name = orders.ids[steps.order[i]]
            sentence = f"Complex order {name} trades here, and over the day it earns just what its terms require."
            yield Cause(f"the income condition of complex order {name}", [sentence], steps.zone[i])

    def _marginal_pun(self, here: np.ndarray, zone: int) -> Iterator[Cause]:
        steps = self.steps
        for i in here[(self.partial & self.at_the_money & steps.pun)[here]]:
            sentence = (
                f"No zonal order is marginal, but {self._step(i)} is, "
                f"with {self._volume(i)} accepted. It fixes the "
                f"PUN price at {per_mwh(steps.faced[i])}, and this price is part of that weighted average."
            )
            yield Cause(f"marginal {self._step(i)}", [sentence], steps.zone[i])

    def _congested_branches(self, area: Area, zone: int, t: int) -> Iterator[Cause]:
        branches, price = self.market.branches, self.outcome.price[:, t]
        for entry in area:
            region = sorted(region_of(entry, self.neighbours))
            if set(region) <= area.keys():
                continue
            marginal = np.unique(self.steps.zone[self.marginal & (self.steps.period == t)])
            anchors = [f"{self.outcome.zones[z]} ({number(price[z])})" for z in marginal if z in region]
            full = self._full_branches(region, t)
            if not anchors or not (len(full) or self.outcome.result.network == "intuitive"):
                continue
            sentence = f"No order is marginal there. Steps set the price in {named('zone', anchors)}"
            if len(full):
                reason = "this one follows from those by how the zone's exports load the congested branches"
                yield Cause(f"congestion on {listing(branches.ids[full])}", [f"{sentence}; {reason}."], entry)
            else:
                reason = "no branch is full, so the rule against exchanges from dear to cheap sets this one apart"
                yield Cause("the limits that keep exchanges intuitive", [f"{sentence}; {reason}."], entry)

    def _full_branches(self, region: list[int], t: int) -> np.ndarray:
        source = self.market.branches.source
        return np.flatnonzero(self.congestion.binding[:, t] & ((source < 0) | np.isin(source, region)))

    def _ramps(self, area: Area, zone: int, t: int) -> Iterator[Cause]:
        lines = self.market.lines
        for i in crossing_lines(self.market, area):
            ramps = ramps_on_line(self.market, i, t)
            if ramps and not (lines.at_low[i, t] or lines.at_high[i, t]):
                sentence = (
                    f"No order is marginal there. Line {lines.ids[i]} has room, "
                    f"but is held by {listing(ramps)}, "
                    "which ties this price to those of the neighbouring periods."
                )
                yield Cause(f"a ramp on line {lines.ids[i]}", [sentence], zone)

    def _range(self, area: Area, here: np.ndarray, zone: int, t: int) -> Cause:
        """No order is marginal: how far the price could move before a step would have to change."""
        steps, outcome = self.steps, self.outcome
        price = outcome.price[zone, t]
        here = here[~(steps.pun | self.ramped)[here]]
        scale = np.zeros(len(outcome.zones))
        scale[list(area)] = [tie.scale for tie in area.values()]
        turning = price - (steps.sign * self.margin)[here] / scale[steps.zone[here]]
        used, room, supply = (self.used & ~self.held)[here], self.room[here], steps.sign[here] > 0

        def end(way: int, with_lines: bool) -> tuple[float, str]:
            limit, name = (outcome.price_max, "cap") if way > 0 else (outcome.price_min, "floor")
            ends = [(limit[zone], f"the price {name}")]
            bounds = np.flatnonzero(np.where(supply == (way > 0), room, used))
            if len(bounds):
                k = bounds[(way * turning[bounds]).argmin()]
                state = "accepted" if self.used[here[k]] else "rejected"
                ends.append((turning[k], f"{state} {self._step(here[k])}"))
            ends += line_bounds(self.market, area, zone, t, way) if with_lines else []
            return min(ends, key=lambda each: way * each[0])

        # A neighbour's price may be undetermined too, and then does not narrow the range.
        ranges = [(end(-1, with_lines), end(1, with_lines)) for with_lines in (True, False)]
        centred = [(a, b) for a, b in ranges if abs(price - (a[0] + b[0]) / 2) <= PRICE]
        (low, below), (high, above) = (centred or ranges)[0]
        where = f" in coupled {named('zone', outcome.zones[list(area)])}" * (len(area) > 1)
        span = f"{number(low)} to {per_mwh(high)}"
        sentences = [
            f"No order is marginal{where}. The same steps would be accepted at any price "
            f"from {number(low)} ({below}) to {number(high)} ({above})."
        ]
        if centred:
            return Cause(f"the mid-point of the range {span}", [*sentences, "The price is the mid-point."], zone)
        rule = "An undetermined price is put as near to the middle of its range as other orders and the network allow."
        return Cause(f"undetermined within {span}", [*sentences, rule], zone)

    def separations(self, area: Area, t: int) -> list[str]:
        """The full lines and branches that keep other prices apart from this one."""
        lines, branches, outcome = self.market.lines, self.market.branches, self.outcome
        apart = []
        for i in crossing_lines(self.market, area):
            inside, outside = (lines.source[i], lines.sink[i])[:: 1 if lines.source[i] in area else -1]
            differs = abs(outcome.price[inside, t] - outcome.price[outside, t]) > PRICE
            if differs and (lines.at_low[i, t] or lines.at_high[i, t]):
                apart.append(f"{lines.ids[i]} to {outcome.zones[outside]} ({per_mwh(outcome.price[outside, t])})")
        sentences = [f"Full lines separate it from other prices: {listing(apart)}."] * bool(apart)
        region: set[int] = set()
        for zone in area:
            if self.neighbours[zone] and zone not in region:
                region |= region_of(zone, self.neighbours)
        full = self._full_branches(sorted(region), t).tolist()
        if full and not region <= area.keys():
            states = (
                f"{branches.ids[i]} ({mw(abs(branches.flow[i, t]))}"
                + (")" if self.congestion.full[i, t] else f", {self.congestion.state(i, t)})")
                for i in full
            )
            sentences.append(f"Congested in its flow-based region: {listing(states)}.")
        return sentences
