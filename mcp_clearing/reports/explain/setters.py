"""What a zone's price is, which order or constraint set it, and what keeps other prices apart from it."""

from collections.abc import Iterator

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.tolerances import POWER, PRICE, money_slack
from mcp_clearing.audit.verification import satellites
from mcp_clearing.reports.explain.complex_orders import holds_in_period
from mcp_clearing.reports.explain.coupling import (
    Area,
    border_neighbours,
    coupled_area,
    crossing_lines,
    path_words,
    price_range,
    region_of,
    separations,
    step_words,
)
from mcp_clearing.reports.explain.network import BindingBranches, averaged, full_rights, holds_on_line
from mcp_clearing.reports.explain.order_types import ORDER_TYPES
from mcp_clearing.reports.explain.spreads import SMALLEST_SHOWN, widest_spread
from mcp_clearing.reports.explain.wording import Cause, listing, mw, named, per_mwh, periods, rationing, side


def explain_price(market: Market, zone: int, period: int | None) -> list[str]:
    setters = PriceSetters(market)
    outcome = market.outcome
    name = outcome.zones[zone]
    price = outcome.price[zone]
    if period is None:
        sentences = [f"The price of zone {name} runs from {number(price.min())} to {per_mwh(price.max())}."]
        for t in range(len(price)):
            cause = setters.cause(setters.area(zone, t), zone, t)
            where = f" in zone {outcome.zones[cause.zone]}" if cause.zone != zone else ""
            sentences.append(f"Period {t + 1}: {per_mwh(price[t])}, {cause.brief}{where}.")
        return sentences

    t = period
    area = setters.area(zone, t)
    position = outcome.position[zone, t]
    cause = setters.cause(area, zone, t)
    trade = ""
    if abs(position) > POWER:
        trade = f", and it {'exports' if position > 0 else 'imports'} {mw(abs(position))}"
    sentences = [f"The price of zone {name} in period {t + 1} is {per_mwh(price[t])}{trade}."]
    span = outcome.zone_span[zone]
    if span > 1:
        sentences.append(f"The zone has one price for {periods(t // span, span)}.")
    if cause.zone != zone:
        sentences.append(
            f"It follows the price of {per_mwh(outcome.price[cause.zone, t])} "
            f"in zone {outcome.zones[cause.zone]}, "
            f"through {path_words(area[cause.zone])}."
        )
    apart = separations(market, setters.binding_branches, setters.neighbours, area, t)
    return sentences + cause.sentences + _reported_range(market, zone, t) + apart + widest_spread(market, zone, t)


class PriceSetters:
    """Finds the first of the possible causes of a price that the result's numbers bear out."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.outcome = market.outcome
        self.steps = market.steps
        self.neighbours = border_neighbours(market)
        self.binding_branches = BindingBranches(market)
        steps = market.steps
        orders = market.complex
        self.margin = steps.margin(steps.accepted)
        self.used = steps.accepted > steps.slack
        share = np.where(orders.plain_steps(), 1.0, np.append(orders.share, 1.0)[steps.order])
        self.room = (steps.accepted < steps.quantity * share - steps.slack) & ~steps.indivisible
        self.partial = self.used & self.room
        self.at_the_money = np.abs(self.margin) <= PRICE
        self.ramped = np.zeros(len(share), dtype=bool)
        self.held = np.zeros(len(share), dtype=bool)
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
        for order_type in ORDER_TYPES:
            if order_type.marginal:
                yield from order_type.marginal(self.market, list(area), t)
        yield from self._complex_orders(here)
        yield from self._marginal_pun(here)
        yield from self._congested_branches(area, t)
        yield from self._held_lines(area, zone, t)
        free = here[~(self.steps.pun | self.steps.coarse | self.ramped)[here]]
        can_fall = (self.used & ~self.held)[free]
        brief, sentences = price_range(self.market, area, free, can_fall, self.room[free], t)
        yield Cause(brief, sentences, zone)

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
                    detail = ""
                    if lost > POWER:
                        detail = f": {mw(lost)} of price-taking {side(index)} is curtailed{where}"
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
                is_finer = self.outcome.zone_span[inside] < lines.span[i]
                sentences = [sentence, rest] if is_finer else [sentence]
                yield Cause(f"the average rule on line {lines.ids[i]}", sentences, inside)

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

    def _marginal_pun(self, here: np.ndarray) -> Iterator[Cause]:
        steps = self.steps
        for i in here[(self.partial & self.at_the_money & steps.pun)[here]]:
            sentence = (
                f"No zonal order is marginal, but {self._step(i)} is, "
                f"with {self._volume(i)} accepted. It fixes the "
                f"PUN price at {per_mwh(steps.faced[i])}, and this price is part of that weighted average."
            )
            yield Cause(f"marginal {self._step(i)}", [sentence], steps.zone[i])

    def _congested_branches(self, area: Area, t: int) -> Iterator[Cause]:
        branches = self.market.branches
        price = self.outcome.price[:, t]
        for entry in area:
            region = sorted(region_of(entry, self.neighbours))
            if set(region) <= area.keys():
                continue
            marginal = np.unique(self.steps.zone[self.marginal & ~self.steps.coarse & self.steps.covers(t)])
            anchors = [f"{self.outcome.zones[z]} ({number(price[z])})" for z in marginal if z in region]
            full = self.binding_branches.within(region, t)
            rights = full_rights(self.market, region, t)
            held = self.market.positions.held[region, t].any()
            by_intuitive_rule = self.outcome.result.network == "intuitive" and not held
            if not anchors or not (len(full) or rights or by_intuitive_rule):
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


def _reported_range(market: Market, zone: int, t: int) -> list[str]:
    if market.economics.price_range is None:
        return []
    low, high = market.economics.price_range[:, zone, t]
    if high - low > SMALLEST_SHOWN:
        span = f"from {number(low)} to {per_mwh(high)}"
        return [f"With every order and limit counted, the same volumes clear at any price {span}."]
    return []
