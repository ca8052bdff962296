"""Gather the conditions on the shadow prices, and report those that cannot be met."""

from collections.abc import Callable

import numpy as np

from mcp_clearing.audit.findings import Findings
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.outcome import largest
from mcp_clearing.audit.scarcity import add_price_takers
from mcp_clearing.audit.spans import opening, repeated
from mcp_clearing.audit.support.network import add_lines, add_region, network_prices
from mcp_clearing.audit.support.system import RULE, Prices, System


def check_support(market: Market, findings: Findings) -> None:
    """Which limits bind only has a meaning for a result that keeps all the other rules."""
    lines = market.lines
    # One direction of these idle lines may pay, since the line cannot carry a simultaneous counterflow.
    closable = lines.idle_and_lossy & (lines.counterflow_pays | lines.at_either_end(market.positions.held))
    try:
        system = _conditions(market, np.stack([closable, closable]), pinned=True)
        errors = system.least_errors()
        for each in system.errors:
            each.report(errors, findings)
        if closable.any() and not errors.any():
            _check_idle_lines(market, closable, findings)
    except ArithmeticError as error:
        findings.require(
            RULE, False, "prices", f"No supporting shadow prices were found; the search ended as '{error}'."
        )


def _conditions(market: Market, closed: np.ndarray, pinned: np.ndarray | bool) -> System:
    """All conditions. `closed` is as in `add_lines`, and `pinned` as in `_order_prices`."""
    system = System()
    prices = _order_prices(system, market, pinned)
    # Steps take their turn last, so that their findings stand with those on price-taking steps.
    for order_type, view in market.orders[1:] + market.orders[:1]:
        order_type.support(prices, view)
    if market.scarcity:
        add_price_takers(prices, market.scarcity)
    prices = network_prices(prices, market.positions)
    if len(market.lines.ids):
        add_lines(prices, market.lines, closed)
    if market.outcome.bordered.any():
        add_region(prices, market.branches, market.rights)
    return system


def _order_prices(system: System, market: Market, pinned: np.ndarray | bool) -> Prices:
    """The prices that the plain steps allow. A `pinned` one is the clearing price, or beyond a limit it is at."""
    outcome = market.outcome
    steps = market.steps
    price = outcome.price
    down = np.where(pinned, price - outcome.shadow_low, np.inf)
    up = np.where(pinned, outcome.shadow_high - price, np.inf)
    if down.any() or up.any():
        plain = steps.plain & ~steps.pun & ~steps.coarse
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
    change = system.unknowns(np.where(opens, -down, 0.0), np.where(opens, up, 0.0))
    return Prices(system, price, [(repeated(change, span), 1.0)])


def _check_idle_lines(market: Market, closable: np.ndarray, findings: Findings) -> None:
    """The clearing prices must hold one direction idle, and some prices for the same volumes the other."""
    lines = market.lines
    price = market.outcome.price
    closable = closable & opening(lines.span, price.shape[1])
    forward = ~lines.at_high & (lines.at_low | (lines.gain(1, price, price) > lines.gain(-1, price, price)))
    tempting = np.stack([forward, ~forward])

    def failing(directions: np.ndarray, cells: np.ndarray, pinned: bool) -> np.ndarray:
        def holds(opened: np.ndarray) -> bool:
            # At other prices, it is not known which direction of any other idle line is the open one.
            undecided = closable if pinned else lines.idle_and_lossy
            return not _conditions(market, undecided & ~(directions & opened), pinned).least_errors().any()

        return _failing_alone(cells, holds)

    both = np.ones_like(tempting)
    paying = failing(both, closable, True)
    neither = failing(tempting, failing(~tempting, paying, True), True)
    improving = failing(tempting, paying, False) | failing(~tempting, paying, False)
    findings.check(
        "idle lossy lines",
        neither | improving,
        np.nan,
        lambda i, t: lines.finding(i, t, f", but with {lines.prices(i, t)} a flow in one direction would pay"),
    )
    allowed = paying & ~neither & ~improving
    findings.check(
        "sheltered prices",
        _needlessly_closed(market, allowed, tempting & paying),
        np.nan,
        lambda i, t: lines.finding(
            i,
            t,
            f", but with {lines.prices(i, t)} one direction would pay. A counterflow does not excuse that, "
            "since the same volumes have prices at which neither pays",
        ),
    )


def _needlessly_closed(market: Market, cells: np.ndarray, closed: np.ndarray) -> np.ndarray:
    """The idle lines at which other prices hold both directions at zero, while only `closed` ones pay elsewhere.

    Such prices prove the result wrong, so they may not move where an order has no condition here to hold them.
    """
    steps = market.steps
    unheld = steps.pun | np.append(market.complex.partial, False)[steps.order]
    pinned = market.outcome.by_zone(steps.zone, steps.period, unheld) > 0

    def holds(opened: np.ndarray) -> bool:
        return not _conditions(market, closed & ~opened, pinned).least_errors().any()

    return cells & ~_failing_alone(cells, holds)


def _failing_alone(cells: np.ndarray, holds: Callable[[np.ndarray], bool]) -> np.ndarray:
    """The cells that fail on their own. Cells that hold together hold alone, so most need no test of their own."""
    count = np.count_nonzero(cells)
    if not count or holds(cells):
        return np.zeros_like(cells)
    if count == 1:
        return cells
    half = cells & (np.cumsum(cells).reshape(cells.shape) <= count // 2)
    return _failing_alone(half, holds) | _failing_alone(cells & ~half, holds)
