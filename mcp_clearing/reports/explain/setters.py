"""Which order or constraint set a zone's price."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.tolerances import POWER, PRICE, money_slack
from mcp_clearing.audit.verification import satellites
from mcp_clearing.reports.explain.coupling import (
    Area,
    border_neighbours,
    coupled_area,
    crossing_lines,
    price_range,
    region_of,
    step_words,
)
from mcp_clearing.reports.explain.network import Congestion, averaged, full_rights, holds_on_line
from mcp_clearing.reports.explain.steps import holds_in_period
from mcp_clearing.reports.explain.wording import listing, mw, named, per_mwh, percent, periods, rationing, side


@dataclass(frozen=True)
class Cause:
    """What set a price: a few words, the sentences behind them, and the zone where it acts."""

    brief: str
    sentences: list[str]
    zone: int


class PriceSetters:
    """Finds the first of the possible causes of a price that the result's numbers bear out."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.outcome = market.outcome
        self.steps = market.steps
        self.neighbours = border_neighbours(market)
        self.congestion = Congestion(market)
        steps = market.steps
        orders = market.complex
        self.margin = steps.margin(steps.accepted)
        self.used = steps.accepted > steps.slack
        share = np.where(orders.plain_steps(), 1.0, np.append(orders.share, 1.0)[steps.order])
        self.room = (steps.accepted < steps.quantity * share - steps.slack) & ~steps.indivisible
        self.partial, self.at_the_money = self.used & self.room, np.abs(self.margin) <= PRICE
        self.ramped, self.held = np.zeros((2, len(share)), dtype=bool)
        self.ramped[orders.members] = orders.ramps.binding.ravel()[orders.cell]
        self.held[orders.members] = orders.at_minimum.ravel()[orders.cell]
        self.marginal = self.partial & self.at_the_money & ~steps.pun
        self.satellites = {each.zone: each for each in satellites(market)}

    def area(self, zone: int, t: int) -> Area:
        return coupled_area(self.market, self.neighbours, zone, t)

    def cause(self, area: Area, zone: int, t: int) -> Cause:
        rank = np.full(len(self.outcome.zones), -1)
        rank[list(area)] = np.arange(len(area))
        here = np.flatnonzero(self.steps.covers(t) & (rank[self.steps.zone] >= 0))
        here = here[np.argsort(rank[self.steps.zone[here]], kind="stable")]
        return next(self._causes(area, here, zone, t))

    def _causes(self, area: Area, here: np.ndarray, zone: int, t: int) -> Iterator[Cause]:
        """`here` lists the area's steps in the period, nearest first."""
        marginal = self.marginal[here]
        coarse = self.steps.coarse[here]
        yield from self._satellite(zone, t)
        yield from self._price_limits(area, t)
        yield from self._marginal_steps(here[marginal & ~coarse])
        yield from self._average_rule(here[marginal & coarse], area, t)
        yield from self._marginal_profiles(area, t)
        yield from self._complex_orders(here)
        yield from self._marginal_pun(here, zone)
        yield from self._congested_branches(area, zone, t)
        yield from self._held_lines(area, zone, t)
        free = here[~(self.steps.pun | self.steps.coarse | self.ramped)[here]]
        yield Cause(*price_range(self.market, area, free, (self.used & ~self.held)[free], self.room[free], t), zone)

    def _satellite(self, zone: int, t: int) -> Iterator[Cause]:
        satellite = self.satellites.get(zone)
        if satellite and np.isfinite(satellite.price[t]):
            line = self.market.lines.ids[satellite.line]
            neighbour = self.outcome.zones[satellite.neighbour]
            sentence = (
                f"It is a satellite of zone {neighbour}: it has steps on one side only, and their whole volume just "
                f"fills line {line}. That leaves its price open, so it takes its neighbour's."
            )
            yield Cause(f"as a satellite of {neighbour}", [sentence], zone)

    def _price_limits(self, area: Area, t: int) -> Iterator[Cause]:
        outcome = self.outcome
        sides, zones, times, _, curtailed = outcome.curtailment
        for index, limit, shadow in ((0, "cap", outcome.shadow_high), (1, "floor", outcome.shadow_low)):
            for zone in area:
                if np.isinf(shadow[zone, t]):
                    lost = curtailed[(sides == index) & (times == t) & np.isin(zones, list(area))].sum()
                    where = "" if len(area) == 1 else " there and in the zones coupled to it"
                    detail = f": {mw(lost)} of price-taking {side(index)} is curtailed{where}" * int(lost > POWER)
                    sentences = [f"That is the zone's price {limit}{detail}.", *rationing(self.market, index, zone, t)]
                    yield Cause(f"the price {limit}", sentences, zone)

    def _step(self, i: int) -> str:
        return step_words(self.market, i)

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

    def _average_rule(self, marginal: np.ndarray, area: Area, t: int) -> Iterator[Cause]:
        """A marginal coarse step, or a coarse line with room, fixes a mean of prices."""
        steps = self.steps
        lines = self.market.lines
        rest = "This price is what the others leave of that mean, so no order need be priced at it."
        for i in marginal:
            sentence = (
                f"The price follows from the average rule: {self._step(i)} has {self._volume(i)} accepted, so the mean "
                f"price of {periods(steps.own_period[i], steps.span[i])} equals its {per_mwh(steps.faced[i])}."
            )
            yield Cause(f"the average rule on {self._step(i)}", [sentence, rest], steps.zone[i])
        free = averaged(self.market) & ~(lines.at_low | lines.at_high)[:, t]
        free &= (np.abs(lines.flow[:, t]) > POWER) | (~lines.idle_and_lossy & (lines.tariff == 0))[:, t]
        for i in crossing_lines(self.market, area):
            if free[i] and not holds_on_line(self.market, i, t):
                inside = lines.source[i] if lines.source[i] in area else lines.sink[i]
                sentence = (
                    f"The price follows from the average rule: line {lines.ids[i]} has room and one flow for "
                    f"{periods(t // lines.span[i], lines.span[i])}, so it breaks even at {lines.prices(i, t)}."
                )
                finer = bool(self.outcome.zone_span[inside] < lines.span[i])
                yield Cause(f"the average rule on line {lines.ids[i]}", [sentence, *[rest] * finer], inside)

    def _marginal_profiles(self, area: Area, t: int) -> Iterator[Cause]:
        blocks = self.market.blocks
        flexible = self.market.flexible
        family = blocks.families.total(blocks.energy * blocks.ratio * blocks.margin)
        even = blocks.accepted & (np.abs(family) <= PRICE * blocks.energy)
        legs = np.flatnonzero(even[blocks.leg_order] & (blocks.leg_period == t) & (blocks.leg_weight > 0))
        for leg in legs[np.isin(blocks.leg_zone[legs], list(area))]:
            i = blocks.leg_order[leg]
            span = periods(blocks.leg_period[blocks.leg_order == i])
            holds = f"its average price over {span} equals its limit of {per_mwh(blocks.limit[i])}"
            if abs(blocks.margin[i]) > PRICE:
                others = "loop" if blocks.families.in_loop[i] else "accepted descendants"
                holds = f"with its {others} it just breaks even"
            sentence = f"Block {blocks.ids[i]} is marginal: {percent(blocks.ratio[i])} of it is accepted, and {holds}."
            yield Cause(f"marginal block {blocks.ids[i]}", [sentence], blocks.leg_zone[leg])

        even = flexible.accepted & (np.abs(flexible.margin) <= PRICE)
        span = flexible.span[flexible.leg_order, None]
        for leg, start in np.argwhere(even[flexible.leg_order] & (flexible.leg_period == t - t % span)):
            i = flexible.leg_order[leg]
            if flexible.leg_zone[leg] in area:
                sentence = (
                    f"Flexible order {flexible.ids[i]} is marginal: "
                    f"{percent(flexible.ratio[i, start])} of it starts "
                    f"in {periods(start, flexible.span[i])}, at an average price equal to "
                    f"its limit of {per_mwh(flexible.limit[i])}."
                )
                yield Cause(f"marginal flexible order {flexible.ids[i]}", [sentence], flexible.leg_zone[leg])

    def _complex_orders(self, here: np.ndarray) -> Iterator[Cause]:
        steps = self.steps
        orders = self.market.complex
        for i in here[(self.partial & self.ramped & ~self.held)[here]]:
            gap = steps.sign[i] * self.margin[i]
            sentences = [
                f"One more MW would be balanced by {self._step(i)}, which has {self._volume(i)} accepted at "
                f"{per_mwh(steps.faced[i] - gap)}.",
                *holds_in_period(orders, steps.order[i], steps.own_period[i]),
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
        branches = self.market.branches
        price = self.outcome.price[:, t]
        for entry in area:
            region = sorted(region_of(entry, self.neighbours))
            if set(region) <= area.keys():
                continue
            marginal = np.unique(self.steps.zone[self.marginal & ~self.steps.coarse & self.steps.covers(t)])
            anchors = [f"{self.outcome.zones[z]} ({number(price[z])})" for z in marginal if z in region]
            full = self.congestion.within(region, t)
            rights = full_rights(self.market, region, t)
            held = self.market.positions.held[region, t].any()
            if not anchors or not (len(full) or rights or (self.outcome.result.network == "intuitive" and not held)):
                continue
            sentence = f"No order is marginal there. Steps set the price in {named('zone', anchors)}"
            if rights:
                reason = "this one depends on those, as the congested branches must earn what long-term rights would"
                if not self.market.rights.weight[entry, t]:
                    reason = "this one follows from those by the rights that have room"
                yield Cause("the limits of the long-term rights", [f"{sentence}; {reason}."], entry)
            elif len(full):
                reason = "this one follows from those by how the zone's exports load the congested branches"
                yield Cause(f"congestion on {listing(branches.ids[full])}", [f"{sentence}; {reason}."], entry)
            else:
                reason = "no branch is full, so the rule against exchanges from dear to cheap sets this one apart"
                yield Cause("the limits that keep exchanges intuitive", [f"{sentence}; {reason}."], entry)

    def _held_lines(self, area: Area, zone: int, t: int) -> Iterator[Cause]:
        lines = self.market.lines
        for i in crossing_lines(self.market, area):
            holds = holds_on_line(self.market, i, t)
            if holds and not (lines.at_low[i, t] or lines.at_high[i, t]):
                ramp = any("ramp" in hold for hold in holds)
                tied = "neighbouring periods" if ramp else "other zones that compete for it"
                sentence = (
                    f"No order is marginal there. Line {lines.ids[i]} has room, but is held by {listing(holds)}, "
                    f"which ties this price to those of the {tied}."
                )
                yield Cause(f"a {'ramp' if ramp else 'shared limit'} on line {lines.ids[i]}", [sentence], zone)
