"""Demand that pays the PUN, Italy's single national price: conditions (7)-(8)."""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import PeriodIndex, StepIndex, Variables, ZoneIndex
from mcp_clearing.conditions.orders.steps import fill_in_turn
from mcp_clearing.conditions.system import Labels, Names
from mcp_clearing.solver.problem import Floats, Ints

_ANCHOR_WEIGHT = 1e-9


@dataclass(frozen=True)
class PunBids:
    step: StepIndex
    variable: Variables
    period: Ints
    """A position in `Pun.periods`."""
    cell: Ints
    """The bid's zone and period, as a position in `Pun.rationed`."""
    price: Floats
    price_end: Floats
    quantity: Floats
    merit: Floats


@dataclass(frozen=True)
class Pun:
    periods: PeriodIndex
    price: Variables
    rationed: Variables
    bids: PunBids

    def lost_to_rationing(self, x: Floats) -> Floats:
        """By bid, in MW. The lowest bids go first, then the highest merit numbers."""
        bids = self.bids
        return fill_in_turn(x[self.rationed], bids.cell, x[bids.variable], bids.price, -bids.merit)


def pun_price(draft: Draft, book: OrderBook, price: Variables, step: Variables) -> Pun:
    """(7): sum(q * (PUN - MCP)) / sum(q) = 0 [EUR/MWh]  ⟂  PUN free, over a period's PUN demand q [MW].

    (8): PUN - P [EUR/MWh]  ⟂  0 <= q <= Q. In (7), MCP is cut to its limits and q is what rationing leaves.
    """
    steps = book.steps
    own = np.flatnonzero(steps.pun)
    q = step[own]
    periods, period_of_step = np.unique(steps.period[own], return_inverse=True)
    zone, period, cell = _cells(book)
    rationed = _rationing(draft, book, price, (zone, period), q, cell)
    mcp = _capped_prices(draft, book, price, (zone, period))

    pun = draft.derived(Names("PUN", "pun_average", "7"), (periods + 1,))
    draft.couple(q, pun[period_of_step], 1.0)  # (8)
    _weigh(draft, pun[period_of_step], q, mcp[cell], 1)  # (7)
    _weigh(draft, pun[np.searchsorted(periods, period)], rationed, mcp, -1)
    _anchor(draft, book, pun, period_of_step, mcp[cell])
    bids = PunBids(
        own, q, period_of_step, cell, steps.price[own], steps.price_end[own], steps.quantity[own], steps.merit[own]
    )
    return Pun(periods, pun, rationed, bids)


def _weigh(draft: Draft, pun: Variables, q: Variables, mcp: Variables, sign: int) -> None:
    """Add sign * q * (PUN - MCP) to the numerator of (7), and sign * q to its divisor."""
    draft.multiply(pun, q, pun, sign)
    draft.multiply(pun, q, mcp, -sign)
    draft.divisor_terms(pun, q, sign)


def _cells(book: OrderBook) -> tuple[ZoneIndex, PeriodIndex, Ints]:
    """The zones and periods with PUN demand, and each PUN step's position among them."""
    steps = book.steps
    periods = book.case.periods
    cells, cell = np.unique((steps.zone * periods + steps.period)[steps.pun], return_inverse=True)
    return cells // periods, cells % periods, cell


def _labels(book: OrderBook, cells: tuple[ZoneIndex, PeriodIndex]) -> Labels:
    return book.zone_labels[cells[0]], cells[1] + 1


def _rationing(
    draft: Draft, book: OrderBook, price: Variables, cells: tuple[ZoneIndex, PeriodIndex], q: Variables, cell: Ints
) -> Variables:
    """cap - MCP [EUR/MWh]  ⟂  0 <= rationed <= sum(q): a zone at its cap leaves accepted PUN demand unserved."""
    labels = _labels(book, cells)
    cap = book.price_limits[1][cells[0], 0]
    rationed = draft.quantities(Names("pun_rationed", "pun_rationing"), labels, cost=cap)
    draft.terms(price[cells], rationed, 1.0)
    within_demand = draft.constraints(Names("K_pun_rationed", "pun_rationing_limit"), labels, lazy=True)
    draft.terms(within_demand, rationed, -1.0)
    draft.terms(within_demand[cell], q, 1.0, priced=0.0)
    return rationed


def _capped_prices(draft: Draft, book: OrderBook, price: Variables, cells: tuple[ZoneIndex, PeriodIndex]) -> Variables:
    """capped - MCP [EUR/MWh]  ⟂  floor <= capped <= cap."""
    zone, _ = cells
    floor, cap = book.price_limits
    capped = draft.derived(Names("capped_MCP", "price_cap"), _labels(book, cells), floor[zone, 0], cap[zone, 0])
    draft.couple(capped, capped, 1.0)
    draft.couple(capped, price[cells], -1.0)
    return capped


def _anchor(draft: Draft, book: OrderBook, pun: Variables, period: Ints, mcp: Variables) -> None:
    """The highest bids add a vanishing weight, so that with nothing served the PUN is what the first MW would pay."""
    bid = book.steps.price[book.steps.pun]
    quantity = book.steps.quantity[book.steps.pun]
    highest = np.full(len(pun), -np.inf)
    smallest = np.full(len(pun), np.inf)
    np.maximum.at(highest, period, bid)
    np.minimum.at(smallest, period, quantity)
    first = quantity * (bid == highest[period])
    draft.couple(pun, pun, _ANCHOR_WEIGHT)
    draft.couple(pun[period], mcp, -_ANCHOR_WEIGHT * (first / np.bincount(period, first)[period]))
    draft.divide(pun, _ANCHOR_WEIGHT, floor=smallest / 1000)
