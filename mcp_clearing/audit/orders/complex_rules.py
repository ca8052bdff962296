"""The rules on complex orders: ratios, volumes, best responses and money."""

import numpy as np

from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.orders.complex_orders import KIND, ComplexOrders
from mcp_clearing.audit.orders.reported import check_status, check_surplus, statuses
from mcp_clearing.audit.outcome import largest, sums
from mcp_clearing.audit.tolerances import COMPLEX_RATIO, POWER, PRICE, money_slack, power_slack


def check_complex_orders(orders: ComplexOrders, findings: Findings) -> None:
    if not orders.count:
        return
    _check_ratios(orders, findings)
    _check_volumes(orders, findings)
    _check_best_response(orders, findings)
    _check_money(orders, findings)


def _check_ratios(orders: ComplexOrders, findings: Findings) -> None:
    rule, ratio = "complex ratios", orders.ratio
    allowed = orders.partial & orders.has_income_condition & (orders.steps.outcome.result.mic != "whole")
    excess = np.minimum(np.abs(ratio), np.abs(ratio - 1))
    findings.check(
        rule,
        (excess > COMPLEX_RATIO) & ~allowed,
        excess,
        lambda i: orders.finding(i, -1, f"has ratio {ratio[i]:.9g}; it must be 0 or 1"),
    )
    findings.note(
        "partial MIC orders",
        allowed,
        ratio,
        lambda i: orders.finding(i, -1, f"is active at ratio {number(ratio[i])}, which no exchange would allow"),
    )
    findings.check(
        rule,
        orders.divisible & ~orders.scalable & ~orders.active,
        1.0,
        lambda i: orders.finding(i, -1, "is inactive, but has no income condition or minimum to reject it for"),
    )


def _check_volumes(orders: ComplexOrders, findings: Findings) -> None:
    steps = orders.steps
    share = np.append(orders.share, 1.0)[steps.order]
    most = steps.quantity * np.where(steps.stop, 1.0, share)

    def beyond_its_order(i: int) -> tuple[str, int, str]:
        state = f"has ratio {number(share[i])}" if share[i] else "is inactive and the step is no scheduled stop"
        return steps.finding(
            i, f"trades {number(steps.accepted[i])} MW, but order {orders.ids[steps.order[i]]} {state}"
        )

    excess = steps.accepted - most
    findings.check("inactive orders", (share < 1) & (excess > steps.slack), excess, beyond_its_order)

    least = orders.minimum * orders.share[:, None]
    findings.check(
        "minimum quantities",
        (least > 0) & (least - orders.volume > power_slack(least)),
        least - orders.volume,
        lambda i, t: orders.finding(
            i, t, f"trades {number(orders.volume[i, t])} MW in period {t + 1}; its minimum is {number(least[i, t])} MW"
        ),
    )
    orders.ramps.check(findings, "gradients", orders.ids, lambda name: f"{KIND} {name}")


def _check_best_response(orders: ComplexOrders, findings: Findings) -> None:
    steps, outcome, members = orders.steps, orders.steps.outcome, orders.members
    accepted, slack = steps.accepted[members], steps.slack[members]
    share = np.where(orders.partial, orders.ratio, orders.on)[orders.owner]
    room = steps.can_rise[members] & (accepted < steps.quantity[members] * share - slack)
    used = steps.can_fall[members]
    size = orders.volume.size
    best_unused = largest(orders.cell[room], steps.margin(accepted + slack, members)[room], size)
    worst_used = -largest(orders.cell[used], -steps.margin(accepted - slack, members)[used], size)
    more, less = best_unused.reshape(orders.shape), worst_used.reshape(orders.shape)
    on = orders.on[:, None]
    findings.check(
        "complex best response",
        on & (more - less > 2 * PRICE),
        more - less,
        lambda i, t: orders.finding(
            i,
            t,
            f"passes over a step in period {t + 1} that earns {number(more[i, t] - less[i, t])} EUR/MWh more "
            "than one it uses",
        ),
    )

    def anywhere(if_selling: np.ndarray, if_buying: np.ndarray) -> np.ndarray:
        """By order and period, from flags by zone and period."""
        cells = steps.zone[members], steps.period[members]
        flags = np.where(steps.sign[members] > 0, if_selling[cells], if_buying[cells])
        return sums(orders.cell, flags, size).reshape(orders.shape) > 0

    floor, cap = np.isinf(outcome.shadow_low), np.isinf(outcome.shadow_high)
    more = np.where(anywhere(floor, cap), -np.inf, more)
    less = np.where(anywhere(cap, floor) | orders.at_minimum, np.inf, less)
    gain = orders.ramps.forgone_gain(more, less)
    findings.check(
        "complex best response",
        on & (gain != 0),
        gain,
        lambda i, t: orders.finding(
            i,
            t,
            f"trades {number(orders.volume[i, t])} MW in period {t + 1}, but would gain "
            f"{number(abs(gain[i, t]))} EUR/MWh by trading {'more' if gain[i, t] > 0 else 'less'} there"
            + ", and in the periods before it that its gradient ties to it"
            * int(orders.ramps.binding[i, t]),
        ),
    )


def _check_money(orders: ComplexOrders, findings: Findings) -> None:
    steps, rows, members = orders.steps, orders.steps.outcome.complex, orders.members
    price = steps.zone_price[members]
    surplus, energy = orders.surplus(steps.accepted), orders.by_order(steps.accepted)
    slack = PRICE * energy + POWER * orders.over_members(np.abs(price) * (steps.accepted[members] > 0))
    losing = orders.active & (surplus < -slack)
    findings.check(
        "minimum income",
        losing & orders.has_income_condition & ~orders.max_payment,
        surplus,
        lambda i: orders.finding(
            i,
            -1,
            f"is active, but its income falls {euros(-surplus[i])} short of its fixed term of "
            f"{euros(orders.fixed[i])} plus {number(orders.variable[i])} EUR/MWh on {number(energy[i])} MWh",
        ),
    )
    if orders.max_payment.any():
        findings.check(
            "maximum payment",
            losing & orders.has_income_condition & orders.max_payment,
            surplus,
            lambda i: orders.finding(
                i,
                -1,
                f"is active, but pays {euros(-surplus[i])} more than its fixed term of "
                f"{euros(orders.fixed[i])} plus {number(orders.variable[i])} EUR/MWh on {number(energy[i])} MWh",
            ),
        )
    findings.check(
        "no order at a loss",
        losing & ~orders.has_income_condition & ~(orders.divisible & ~orders.scalable),
        surplus,
        lambda i: orders.finding(
            i, -1, f"is active, but loses {euros(-surplus[i])} after its fixed term of {euros(orders.fixed[i])}"
        ),
    )

    # A rejected order might or might not trade its steps at the money, so its surplus is a range.
    without, including = orders.would_trade(), orders.would_trade(at_the_money=True)
    variable = np.where(orders.has_income_condition, orders.term_sign * orders.variable, np.nan)[orders.owner]
    extra = np.nan_to_num((including[members] - without[members]) * (steps.sign[members] * price - variable))
    would_earn = orders.surplus(without)
    least = np.where(orders.active, surplus, would_earn + orders.over_members(np.minimum(extra, 0)))
    most = np.where(orders.active, surplus, would_earn + orders.over_members(np.maximum(extra, 0)))
    check_surplus(KIND, rows, least, most, money_slack(orders.by_order(steps.quantity)), findings)
    check_status(KIND, rows, [np.where(orders.partial, "partial", statuses(rows, orders.active))], findings)
