"""Complex orders: minimum income, maximum payment, scalable orders, gradients, minimums and scheduled stops."""

import numpy as np

from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.orders.decisions import Decisions, check_status, check_surplus, read_by_order, statuses
from mcp_clearing.audit.orders.merit import Queues
from mcp_clearing.audit.orders.order_type import NO_INJECTIONS, AuditedType, Trades
from mcp_clearing.audit.orders.steps import Steps
from mcp_clearing.audit.outcome import largest, numbers, sums
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.support.system import Prices, would_gain
from mcp_clearing.audit.tolerances import COMPLEX_RATIO, POWER, PRICE, money_slack, power_slack

KIND = "Complex order"


class ComplexOrders:
    """Matrices are order by period, in the zone's own periods.

    `members` lists the steps that belong to an order, and `member_order` gives each one's order.
    """

    def __init__(self, steps: Steps) -> None:
        case = steps.outcome.case
        table = case._arrays["complex"]
        self.steps = steps
        self.rows: Decisions = steps.outcome.orders["complex"]
        self.ids = self.rows.ids
        self.count = len(table)
        self.shape = (self.count, case.periods)
        self.members = np.flatnonzero(steps.order >= 0)
        self.member_order = steps.order[self.members]
        self.cell = self.member_order * case.periods + steps.own_period[self.members]
        self.span = largest(self.member_order, steps.span[self.members], self.count, 1.0).astype(int)
        self.fixed = numbers(table, "fixed_term")
        self.variable = numbers(table, "variable_term")
        self.scalable = table["kind"].matches("scalable")
        self.max_payment = table["kind"].matches("max_payment")
        self.term_sign = np.where(self.max_payment, -1.0, 1.0)
        """A seller needs its terms, and a buyer with a maximum payment may spend them."""
        self.has_income_condition = ~self.scalable & ((self.fixed != 0) | (self.variable != 0))
        self.ratio = self.rows.ratio
        self.active = self.ratio > COMPLEX_RATIO
        self.partial = self.active & (self.ratio < 1 - COMPLEX_RATIO)
        self.volume = self.by_period(steps.accepted)
        self.minimum = self.by_period(numbers(case._arrays["steps"], "min_quantity"))
        self.divisible = (self.fixed == 0) & ~self.has_income_condition & ~self.minimum.any(axis=1)
        self.on = self.active | self.divisible
        self.share = np.where(self.partial, self.ratio, self.active)
        least = self.minimum * self.share[:, None]
        self.at_minimum = (least > 0) & (self.volume <= least + power_slack(least))
        limited = self.on[:, None] & (np.arange(case.periods) < case.periods // self.span[:, None])
        up = np.where(limited, (numbers(table, "ramp_up") * case.period_minutes * self.span)[:, None], np.inf)
        down = np.where(limited, (numbers(table, "ramp_down") * case.period_minutes * self.span)[:, None], np.inf)
        self.ramps = Ramps.of(self.volume, np.full(self.count, np.nan), up, down)

    def by_period(self, values: np.ndarray) -> np.ndarray:
        """Add a value per step up by order and period."""
        return sums(self.cell, values[self.members], self.count * self.shape[1]).reshape(self.shape)

    def by_order(self, values: np.ndarray) -> np.ndarray:
        """Add a value per step and hour up over each order's day."""
        return self.over_members(values[self.members])

    def over_members(self, values: np.ndarray) -> np.ndarray:
        """The same for values that are given for the members alone."""
        return self.steps.outcome.case.hours * self.span * sums(self.member_order, values, self.count)

    def plain_steps(self) -> np.ndarray:
        """The steps that answer to the price alone: those of no order, and inactive orders' stops."""
        return self.steps.plain

    def surplus(self, volume: np.ndarray) -> np.ndarray:
        """What each order earns beyond its terms, in EUR, if its steps trade `volume`."""
        steps = self.steps
        members = self.members
        sign = steps.sign[members]
        volume = volume[members]
        income = self.over_members(sign * steps.zone_price[members] * volume)
        asked = self.over_members(sign * steps.worth(volume, members))
        cost = np.where(self.has_income_condition, self.term_sign * self.variable * self.over_members(volume), asked)
        return income - self.term_sign * self.fixed - cost

    def would_trade(self, at_the_money: bool = False) -> np.ndarray:
        """Each step's MW in an active order: those in the money, then the next best up to the minimum."""
        steps = self.steps
        members = self.members
        quantity = steps.quantity[members]
        edge = -PRICE if at_the_money else PRICE
        first = steps.margin(np.zeros(1), members)
        last = steps.margin(quantity, members)
        sloped = first > last
        share_of_slope = np.clip(first / np.where(sloped, first - last, 1), 0, 1)
        chosen = quantity * np.where(sloped, share_of_slope, first > edge)
        needed = self.minimum.ravel()
        by_cell = np.argsort(self.cell, kind="stable")
        starts = np.searchsorted(self.cell[by_cell], np.arange(needed.size + 1))
        for cell in np.flatnonzero(sums(self.cell, chosen, needed.size) < needed):
            own = by_cell[starts[cell] : starts[cell + 1]]
            chosen[own] = _best_first(needed[cell], quantity[own], first[own], last[own])
        volume = np.zeros(len(steps.quantity))
        volume[members] = chosen
        return volume

    def welfare(self) -> np.ndarray:
        """What the orders add to the welfare of their steps."""
        return -self.fixed * (self.scalable & self.active)

    def trades(self) -> Trades:
        """Only the fixed terms. Each step bears its order's by volume, or evenly if the order trades nothing."""
        steps = self.steps
        members = self.members
        accepted = steps.accepted[members]
        trading = sums(self.member_order, accepted, self.count) > 0
        weight = np.where(trading[self.member_order], accepted, 1.0)
        share = weight / sums(self.member_order, weight, self.count)[self.member_order]
        nothing = np.zeros(len(members))
        borne = self.welfare()[self.member_order] * share
        return Trades(steps.zone[members], steps.sign[members] > 0, sold=nothing, revenue=nothing, surplus=borne)

    def finding(self, i: int, t: int, message: str) -> tuple[str, int, str]:
        return self.ids[i], t + 1, f"{KIND} {self.ids[i]} {message}."


def _best_first(needed: float, quantity: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Each step's part of the MW that earn most, where its margin falls from `first` to `last`."""
    levels = np.unique([first, last])[::-1, None]
    sloped = np.clip((first - levels) / np.where(first > last, first - last, 1), 0, 1)
    # Going down the margins, each level is visited twice: before and after its flat steps.
    before = np.where(first > last, sloped, first > levels) * quantity
    after = np.where(first > last, sloped, first >= levels) * quantity
    path = np.stack([before, after], axis=1).reshape(-1, len(quantity))
    return np.array([np.interp(needed, path.sum(axis=1), volumes) for volumes in path.T])


def _check_complex_orders(orders: ComplexOrders, findings: Findings) -> None:
    _check_ratios(orders, findings)
    _check_volumes(orders, findings)
    _check_best_response(orders, findings)
    _check_money(orders, findings)


def _check_ratios(orders: ComplexOrders, findings: Findings) -> None:
    rule = "complex ratios"
    ratio = orders.ratio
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
    steps = orders.steps
    outcome = orders.steps.outcome
    members = orders.members
    accepted = steps.accepted[members]
    slack = steps.slack[members]
    share = np.where(orders.partial, orders.ratio, orders.on)[orders.member_order]
    room = steps.can_rise[members] & (accepted < steps.quantity[members] * share - slack)
    used = steps.can_fall[members]
    size = orders.volume.size
    best_unused = largest(orders.cell[room], steps.margin(accepted + slack, members)[room], size)
    worst_used = -largest(orders.cell[used], -steps.margin(accepted - slack, members)[used], size)
    more = best_unused.reshape(orders.shape)
    less = worst_used.reshape(orders.shape)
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

    floor = np.isinf(outcome.shadow_low)
    cap = np.isinf(outcome.shadow_high)
    more = np.where(anywhere(floor, cap), -np.inf, more)
    less = np.where(anywhere(cap, floor) | orders.at_minimum, np.inf, less)
    gain = orders.ramps.forgone_gain(more, less)

    def describe(i: int, t: int) -> tuple[str, int, str]:
        message = (
            f"trades {number(orders.volume[i, t])} MW in period {t + 1}, but would gain "
            f"{number(abs(gain[i, t]))} EUR/MWh by trading {'more' if gain[i, t] > 0 else 'less'} there"
        )
        if orders.ramps.binding[i, t]:
            message += ", and in the periods before it that its gradient ties to it"
        return orders.finding(i, t, message)

    findings.check("complex best response", on & (gain != 0), gain, describe)


def _check_money(orders: ComplexOrders, findings: Findings) -> None:
    steps = orders.steps
    rows = orders.rows
    members = orders.members
    price = steps.zone_price[members]
    surplus = orders.surplus(steps.accepted)
    energy = orders.by_order(steps.accepted)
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
    without = orders.would_trade()
    including = orders.would_trade(at_the_money=True)
    variable = np.where(orders.has_income_condition, orders.term_sign * orders.variable, np.nan)[orders.member_order]
    extra = np.nan_to_num((including[members] - without[members]) * (steps.sign[members] * price - variable))
    would_earn = orders.surplus(without)
    least = np.where(orders.active, surplus, would_earn + orders.over_members(np.minimum(extra, 0)))
    most = np.where(orders.active, surplus, would_earn + orders.over_members(np.maximum(extra, 0)))
    check_surplus(KIND, rows, least, most, money_slack(orders.by_order(steps.quantity)), findings)
    check_status(KIND, rows, [np.where(orders.partial, "partial", statuses(rows, orders.active))], findings)


def _check_merit(orders: ComplexOrders, findings: Findings) -> None:
    Queues.of_complex(orders).check(KIND, orders.ratio, np.full(orders.count, COMPLEX_RATIO), findings)


def _add_support(prices: Prices, orders: ComplexOrders) -> None:
    if prices.known:  # Each order then stands alone, and its own rules have judged it.
        return
    system = prices.system
    steps = orders.steps
    members = orders.members
    order = orders.member_order
    period = steps.own_period[members]

    def describe(gain: float, i: int) -> tuple[str, int, str]:
        where = f"in period {period[i] + 1}, at the shadow prices that the rest of the market needs"
        return orders.finding(order[i], period[i], f"{would_gain(gain)} {where}")

    whole = (orders.on & ~orders.partial)[order]
    never = np.zeros(len(members), dtype=bool)
    charges = [*system.ramp_charges(orders.ramps), (system.shadow_prices(orders.at_minimum, False), 1.0)]
    for can_rise, can_fall, way in (
        (whole & steps.can_rise[members], never, 1),
        (never, whole & steps.can_fall[members], -1),
    ):
        rows = system.gains("complex best response", can_rise, can_fall, describe)
        system.add_constant(rows, steps.margin(steps.accepted + way * steps.slack)[members])
        system.add_terms(rows, prices.terms, (steps.zone[members], steps.period[members]), steps.sign[members])
        system.add_terms(rows, charges, (order, period), -1.0)


COMPLEX = AuditedType[ComplexOrders](
    table="complex",
    read=read_by_order,
    view=lambda _, earlier: ComplexOrders(earlier["steps"]),
    injections=lambda _: NO_INJECTIONS,  # Its steps are counted as steps.
    welfare=ComplexOrders.welfare,
    trades=ComplexOrders.trades,
    owners=lambda orders: orders.steps.owners[orders.members],
    check=_check_complex_orders,
    support=_add_support,
    non_satellite_zones=lambda orders: orders.steps.zone[orders.members],
    check_merit=_check_merit,
)
