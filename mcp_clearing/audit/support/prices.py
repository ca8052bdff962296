"""The shadow zonal prices, as orders and as the network see them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcp_clearing.audit.market import Market
from mcp_clearing.audit.network.positions import Reserve
from mcp_clearing.audit.outcome import largest
from mcp_clearing.audit.spans import opening, repeated
from mcp_clearing.audit.support.system import ABSENT, System, Terms, change_charges

RULE = "price support"


@dataclass(frozen=True)
class Prices:
    """The published prices plus unknown terms, by zone and period."""

    system: System
    published: np.ndarray
    terms: Terms

    @property
    def known(self) -> bool:
        return all((unknown == ABSENT).all() for unknown, _ in self.terms)

    def add(self, rows: np.ndarray, index: Any, factor: np.ndarray | float) -> None:
        """Add the prices at `index`, times `factor`, to the conditions."""
        self.system.add_constant(rows, factor * self.published[index])
        self.system.add_terms(rows, self.terms, index, factor)

    def plus(self, terms: Terms) -> "Prices":
        return Prices(self.system, self.published, self.terms + terms)


def order_prices(system: System, market: Market, as_published: np.ndarray | bool) -> Prices:
    """The prices that the plain steps allow. Where `as_published`, one may only pass a limit that it is at."""
    outcome, steps = market.outcome, market.steps
    price = outcome.price
    down, up = (
        np.where(as_published, room, np.inf) for room in (price - outcome.shadow_low, outcome.shadow_high - price)
    )
    if down.any() or up.any():
        plain = market.complex.plain_steps() & ~steps.pun & ~steps.coarse
        if market.scarcity:
            plain &= ~market.scarcity.taking
        cell = steps.zone * price.shape[1] + steps.period
        # How far the price may move for a step before it wants more, and against it before it wants less.
        in_favour = np.where(plain & steps.can_rise, -steps.margin(steps.accepted + steps.slack), np.inf)
        against = np.where(plain & steps.can_fall, steps.margin(steps.accepted - steps.slack), np.inf)
        for room, rising in ((up, steps.sign > 0), (down, steps.sign < 0)):
            least = -largest(cell, -np.where(rising, in_favour, against), price.size).reshape(price.shape)
            np.minimum(room, np.maximum(least, 0), out=room)
    span = outcome.zone_span
    opens = opening(span, price.shape[1])
    return Prices(
        system, price, [(repeated(system.unknowns(np.where(opens, -down, 0.0), np.where(opens, up, 0.0)), span), 1.0)]
    )


def network_prices(prices: Prices, market: Market) -> Prices:
    """What it costs to export one more MW: the zone's price, and the charges of the limits on its net position."""
    system, positions = prices.system, market.positions
    terms = system.ramp_charges(positions.ramps)
    terms.append((repeated(system.shadow_prices(positions.at_low, positions.at_high), positions.span), 1.0))
    for reserve in positions.reserves:
        terms += [
            (unknown, reserve.way * factor)
            for unknown, factor in change_charges(_reserve_charges(system, reserve), positions.span)
        ]
    return prices.plus(terms)


def _reserve_charges(system: System, reserve: Reserve) -> np.ndarray:
    """A change beyond the threshold pays the day's price of reserve, and one just at it anything up to that."""
    binding = reserve.binding_into
    into, daily = system.shadow_prices(False, binding), system.shadow_prices(False, reserve.spent)
    rows = system.conditions(np.where(binding & reserve.passed, 0.0, -np.inf), np.where(binding, 0.0, np.inf))
    system.add(rows, into, 1.0)
    system.add(rows, daily[:, None], -1.0)
    return into
