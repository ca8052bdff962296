"""Satellite zones, which under `rules = "euphemia"` take their neighbour's price when they just fill their line."""

from typing import NamedTuple

import numpy as np

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.outcome import sums
from mcp_clearing.audit.tolerances import POWER, PRICE


class Satellite(NamedTuple):
    zone: int
    line: int
    neighbour: int
    price: np.ndarray
    """By period: the neighbour's, cut to the zone's limits; NaN where the rule does not apply."""


def satellites(market: Market) -> list[Satellite]:
    outcome, lines, steps = market.outcome, market.lines, market.steps
    if outcome.case.rules != "euphemia":
        return []
    found = []
    for zone in np.flatnonzero(_one_sided(market) & _unlimited(market)).tolist():
        (line,) = np.flatnonzero((lines.source == zone) | (lines.sink == zone)).tolist()
        neighbour = int(lines.source[line] + lines.sink[line] - zone)
        costs = lines.loss[line].any() or lines.loss_backward[line].any() or lines.tariff[line].any()
        tied = line in lines.sets.member_line or lines.ramps.limited[line]
        if costs or tied or len({lines.span[line], *outcome.zone_span[[zone, neighbour]]}) > 1:
            continue
        price = np.clip(outcome.price[neighbour], outcome.price_min[zone], outcome.price_max[zone])
        own = np.flatnonzero((steps.zone == zone) & (steps.quantity > 0))
        # A line that forces its flow may face a price at which the steps would not trade.
        unmatched = steps.accepted[own] < (steps.quantity - steps.slack)[own]
        unmatched |= steps.sign[own] * (price[steps.period[own]] - steps.price_end[own]) < 0
        matched = np.repeat(sums(steps.own_period[own], unmatched, len(price)) == 0, lines.span[line])[: len(price)]
        flow = lines.flow[line]
        full = ((flow > POWER) & lines.at_high[line]) | ((flow < -POWER) & lines.at_low[line])
        # Where a limit holds the neighbour's net position, the line does not face the neighbour's price.
        applies = matched & full & ~market.positions.held[neighbour]
        found.append(Satellite(zone, line, neighbour, np.where(applies, price, np.nan)))
    return found


def _one_sided(market: Market) -> np.ndarray:
    """The zones whose orders are all plain steps of one side."""
    steps, count = market.steps, len(market.outcome.zones)
    special = (steps.order >= 0) | steps.pun | steps.coarse | steps.indivisible
    others = np.concatenate([steps.zone[special], market.blocks.leg_zone, market.flexible.leg_zone])
    sells, buys = (sums(steps.zone, steps.sign == sign, count) > 0 for sign in (1, -1))
    return (sells != buys) & (np.bincount(others, minlength=count) == 0)


def _unlimited(market: Market) -> np.ndarray:
    """The zones with one line, no border, and no limit on their net position."""
    positions, lines = market.positions, market.lines
    limited = positions.ramps.limited | (np.isfinite(positions.low) | np.isfinite(positions.high)).any(axis=1)
    for reserve in positions.reserves:
        limited |= np.isfinite(reserve.limit)
    ends = np.bincount(np.append(lines.source, lines.sink), minlength=len(limited))
    return (ends == 1) & ~limited & ~market.outcome.bordered


def check_satellites(market: Market, findings: Findings) -> None:
    found = satellites(market)
    if not found:
        return
    zones = market.outcome.zones
    price, due = market.outcome.price[[each.zone for each in found]], np.array([each.price for each in found])
    findings.check(
        "satellite prices",
        np.abs(price - due) > 2 * PRICE,
        price - due,
        lambda i, t: (
            zones[found[i].zone],
            t + 1,
            f"Satellite zone {zones[found[i].zone]} fills its line with all its volume in period {t + 1}, so its price "
            f"should be {number(due[i, t])} EUR/MWh, as in {zones[found[i].neighbour]}, not {number(price[i, t])}.",
        ),
    )
