"""EUPHEMIA's protection of price-taking orders: local matching, and curtailment by ratio."""

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import Variables
from mcp_clearing.conditions.network.grid import Region
from mcp_clearing.conditions.system import Names
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.solver.problem import Floats, Mask

CURTAILMENT_PENALTY = 1e6


def local_matching(draft: Draft, book: OrderBook, step: Variables) -> None:
    """sum(q of price-takers) - min(their offer, the zone's steps on the other side) >= 0 [MW]  ⟂  K >= 0."""
    steps = book.steps
    plain = _plain_steps(book)
    for side, sign in (("demand", -1), ("supply", 1)):
        taking = plain & book.price_takers & (steps.sign == sign)
        matched = np.minimum(_offered(book, taking), _offered(book, plain & (steps.sign != sign)))
        matched[book.of_zones("share_curtailment")] = 0.0
        labels = book.zone_labels[:, None], book.period_labels
        names = Names(f"K_local_{side}", f"local_matching_{side}")
        rows = draft.constraints(
            names, labels, slack=-matched, span=book.zone_span, where=matched > 0, traits=Trait.WELFARE_OPTIMUM
        )
        own = rows[steps.zone[taking], steps.period[taking]]
        draft.terms(own, step[taking], own >= 0)


def curtailment_by_ratio(draft: Draft, book: OrderBook, region: Region, step: Variables) -> Variables:
    """q - (1 - r) * Q >= 0 [MW]  ⟂  K >= 0, for the price-taking demand of each zone in a flow-based region.

    M - sum(K * Q) / sum(Q) [EUR/MWh]  ⟂  0 <= r <= 1, so that the worst ratio r is least before welfare counts.
    """
    steps = book.steps
    leg, period = steps.legs
    taking = _plain_steps(book) & book.price_takers & (steps.sign < 0) & np.isin(steps.zone, region.zones)
    offered = _offered(book, taking)[region.zones]
    total = np.zeros((len(region.island_heads), book.case.periods))
    np.add.at(total, region.island, offered)
    labels = book.zone_labels[region.island_heads, None], book.period_labels
    names = Names("worst_curtailment", "curtailment_pricing")
    cost = CURTAILMENT_PENALTY * total
    ratio = draft.quantities(
        names, labels, upper=1.0, cost=cost, unit=total, where=total > 0, traits=Trait.WELFARE_OPTIMUM
    )

    labels = book.zone_labels[region.zones, None], book.period_labels
    rows = draft.constraints(
        Names("K_curtailment", "curtailment_ratio"),
        labels,
        slack=-offered,
        where=offered > 0,
        traits=Trait.WELFARE_OPTIMUM,
    )
    draft.terms(rows, ratio[region.island], offered)
    period = period[taking[leg]]
    leg = leg[taking[leg]]
    draft.terms(rows[np.searchsorted(region.zones, steps.zone[leg]), period], step[leg], 1.0)
    return ratio[ratio >= 0]


def _plain_steps(book: OrderBook) -> Mask:
    return book.steps.is_plain & ~(book.steps.pun | book.coarse_steps)


def _offered(book: OrderBook, chosen: Mask) -> Floats:
    """The MW of these steps, by zone and period."""
    steps = book.steps
    leg, period = steps.legs
    shape = len(book.zone_labels), book.case.periods
    cell = steps.zone[leg] * shape[1] + period
    return np.bincount(cell, (steps.power * chosen)[leg], shape[0] * shape[1]).astype(float).reshape(shape)
