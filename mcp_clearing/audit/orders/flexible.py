"""Flexible orders: a profile that the market places in time."""

import numpy as np

from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.orders.decisions import check_status, check_surplus, read_by_start, statuses
from mcp_clearing.audit.orders.order_type import AuditedType, Injections, Trades
from mcp_clearing.audit.orders.profiles import Profiles
from mcp_clearing.audit.outcome import Outcome, add_up, largest, sums
from mcp_clearing.audit.spans import covered
from mcp_clearing.audit.support.system import Prices, would_gain
from mcp_clearing.audit.tolerances import PRICE, money_slack

KIND = "Flexible order"


class Flexible(Profiles):
    """Matrices are order by start, in the zone's own periods. Margins are -inf where the profile does not fit."""

    def __init__(self, outcome: Outcome) -> None:
        table = outcome.case._arrays["flexible"]
        periods = outcome.case.periods
        span = outcome.case._spans("flexible")
        super().__init__(outcome, "flexible", np.arange(len(table)), span)
        rows = self.rows
        self.leg_offset = table["offset"]
        own_period = np.minimum(self.leg_offset[:, None] + np.arange(periods), periods // span[:, None] - 1)
        self.leg_period = own_period * span[:, None]
        last = largest(self.leg_order, self.leg_offset, self.count)[:, None] + np.arange(periods)
        self.fits = last < periods // self.span[:, None]
        self.ratio = add_up(rows.order, rows.start, rows.ratio, self.fits.shape)
        self.accepted = self.ratio > self.slack[:, None]
        margins = np.full((3, *self.fits.shape), -np.inf)
        for start in np.flatnonzero(self.fits.any(axis=0)):
            margins[:, :, start] = self.margins(self.leg_period[:, start])
        self.margin, self.least_margin, self.most_margin = np.where(self.fits, margins, -np.inf)

    def leg_injection(self) -> np.ndarray:
        """MW by leg and starting period."""
        return (self.sign[self.leg_order] * self.leg_quantity)[:, None] * self.ratio[self.leg_order]

    def injections(self) -> Injections:
        starts = self.leg_period.shape[1]
        placed, period = covered(self.leg_period.ravel(), np.repeat(self.span[self.leg_order], starts))
        return Injections(self.leg_zone[placed // starts], period, self.leg_injection().ravel()[placed])

    def trades(self) -> Trades:
        return self.leg_trades(self.leg_injection() * self.span[self.leg_order, None], self.leg_period)

    def welfare(self) -> np.ndarray:
        return -self.sign * self.limit * self.energy * self.ratio.sum(axis=1)


def _check_flexible(orders: Flexible, findings: Findings) -> None:
    _check_placement(orders, findings)
    _check_prices(orders, findings)
    _check_rows(orders, findings)


def _check_placement(orders: Flexible, findings: Findings) -> None:
    rule = "flexible orders"
    ids = orders.ids
    rows = orders.rows
    orders.check_ratios(rule, KIND, rows.order, rows.ratio, findings)
    findings.check(
        rule,
        orders.accepted & ~orders.fits,
        orders.ratio,
        lambda i, t: (ids[i], t + 1, f"{KIND} {ids[i]} starts in period {t + 1}, too late for its profile to fit."),
    )
    total = orders.ratio.sum(axis=1)
    instances = orders.accepted.sum(axis=1)
    findings.check(
        rule,
        total > 1 + orders.slack,
        total - 1,
        lambda i: (ids[i], 0, f"The ratios of flexible order {ids[i]} add up to {number(total[i])}, above 1."),
    )
    findings.check(
        rule,
        (instances > 1) & (orders.min_ratio > 0),
        instances - 1,
        lambda i: (ids[i], 0, f"{KIND} {ids[i]} is split over {instances[i]} starting periods; it may have one."),
    )


def _check_prices(orders: Flexible, findings: Findings) -> None:
    ids = orders.ids
    margin = orders.margin
    trades = orders.accepted & orders.fits & (orders.energy > 0)[:, None]
    surplus = orders.energy[:, None] * orders.ratio * margin
    findings.check(
        "no order at a loss",
        trades & (margin < -PRICE),
        surplus,
        lambda i, t: (
            ids[i],
            t + 1,
            f"{KIND} {ids[i]} loses {euros(-surplus[i, t])} from period {t + 1}: {orders.against(i, margin[i, t])}.",
        ),
    )

    rule = "flexible acceptance"
    adjustable = (orders.min_ratio == 0) & (orders.energy > 0)
    total = orders.ratio.sum(axis=1)
    open_margin = np.where(trades | adjustable[:, None], orders.least_margin, -np.inf)
    best = open_margin.argmax(axis=1)
    best_margin = open_margin.max(axis=1)
    findings.check(
        rule,
        (total < 1 - orders.slack) & (best_margin > PRICE),
        best_margin,
        lambda i: (
            ids[i],
            best[i] + 1,
            f"{KIND} {ids[i]} could trade more than its ratio of {number(total[i])} and is in the money from "
            f"period {best[i] + 1}: {orders.against(i, margin[i, best[i]])}.",
        ),
    )
    forgone = best_margin[:, None] - orders.most_margin
    findings.check(
        rule,
        trades & adjustable[:, None] & (forgone > 2 * PRICE),
        forgone,
        lambda i, t: (
            ids[i],
            t + 1,
            f"{KIND} {ids[i]} is adjustable and starts in period {t + 1}, but would earn "
            f"{number(forgone[i, t])} EUR/MWh more from period {best[i] + 1}.",
        ),
    )


def _check_rows(orders: Flexible, findings: Findings) -> None:
    rows = orders.rows
    ids = orders.ids
    order = rows.order
    start = rows.start
    # A ratio within tolerance of zero may be reported as either; the status says which.
    clearly = orders.accepted[order, start]
    positive = rows.ratio > 0
    accepted = clearly | (positive & (rows.status == "accepted"))
    margin = np.where(orders.fits, orders.margin, 0.0)[order, start]
    energy = orders.energy[order] * np.where(accepted, rows.ratio, 1.0)
    check_surplus(KIND, rows, energy * margin, energy * margin, money_slack(energy), findings)
    check_status(KIND, rows, [statuses(rows, clearly), statuses(rows, positive)], findings)

    if (rows.status == "").all():
        return
    alone = sums(order, np.ones(len(order)), orders.count)[order] == 1
    best = (orders.margin[order, start] >= orders.margin.max(axis=1)[order] - PRICE) | (energy == 0)
    findings.check(
        "reported status",
        ~accepted & ~(alone & best),
        np.nan,
        lambda i: (
            ids[order[i]],
            start[i] + 1,
            f"{KIND} {ids[order[i]]} has a row with ratio 0 in period {start[i] + 1}; "
            "only a rejected order has one, in the period where it would earn most.",
        ),
    )


def _add_support(prices: Prices, orders: Flexible) -> None:
    if prices.known:  # Each order then stands alone, and its own rules have judged it.
        return
    system = prices.system
    ids = orders.ids
    ratio = orders.ratio
    slack = orders.slack[:, None]

    def describe(gain: float, i: int, t: int) -> tuple[str, int, str]:
        facts = f"has ratio {number(ratio[i, t])} from period {t + 1}, but {would_gain(gain)}"
        return ids[i], t + 1, f"Flexible order {ids[i]} {facts} at the shadow prices that the rest of the market needs."

    least = orders.min_ratio[:, None]
    possible = orders.fits & (orders.energy > 0)[:, None]
    on = possible & (orders.accepted | (least == 0))
    rows = system.gains("flexible acceptance", on, on & (ratio > least + slack), describe)
    system.add_constant(rows, orders.margin)
    legs = orders.leg_zone[:, None], orders.leg_period
    system.add_terms(rows[orders.leg_order], prices.terms, legs, orders.leg_shares()[:, None])
    system.add(rows, system.shadow_prices(False, ratio.sum(axis=1, keepdims=True) >= 1 - slack), -1.0)


FLEXIBLE = AuditedType[Flexible](
    table="flexible",
    read=read_by_start,
    view=lambda outcome, _: Flexible(outcome),
    injections=Flexible.injections,
    welfare=Flexible.welfare,
    trades=Flexible.trades,
    owners=Flexible.leg_owners,
    check=_check_flexible,
    support=_add_support,
    non_satellite_zones=lambda orders: orders.leg_zone,
)
