"""Steps: their quantities, their acceptance, the PUN price, and the table of curtailment."""

from functools import cached_property

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.orders.order_type import AuditedType, Injections, Trades
from mcp_clearing.audit.outcome import Outcome, largest, locate, numbers, signs, sums
from mcp_clearing.audit.result_table import RULE, ResultTable
from mcp_clearing.audit.support.system import Prices, would_gain
from mcp_clearing.audit.tolerances import COMPLEX_RATIO, POWER, PRICE, RELATIVE, power_slack
from mcp_clearing.case import Case

SIDES = ("demand", "supply")
_ALL = slice(None)


class Steps:
    """Every step of the case, with the price it faces. It covers `span` of the case's periods, from `period` on."""

    def __init__(self, outcome: Outcome) -> None:
        table = outcome.case._arrays["steps"]
        self.outcome = outcome
        self.zone = outcome.zone_of(table)
        self.own_period = table["period"] - 1
        self.sign = signs(table)
        self.span = outcome.case._spans("steps")
        self.period = self.own_period * self.span
        self.hours = outcome.case.hours * self.span
        self.coarse = self.span > outcome.zone_span[self.zone]
        self.price = numbers(table, "price")
        self.price_end = numbers(table, "price_end")
        self.quantity = numbers(table, "quantity")
        self.accepted: np.ndarray = outcome.orders["steps"]
        self.pun = table["pun"] & (self.quantity > 0)
        self.indivisible = table["indivisible"]
        self.stop = table["scheduled_stop"]
        self.order = locate(outcome.orders["complex"].ids, table["order"])
        """The complex order that each step belongs to; -1 for none."""
        self.slack = power_slack(self.quantity)
        self.can_fall = self.accepted > self.slack
        self.can_rise = (self.accepted < self.quantity - self.slack) & (self.can_fall | ~self.indivisible)
        self.slope = (self.price_end - self.price) / np.where(self.quantity > 0, self.quantity, np.inf)
        self.zone_price = outcome.price[self.zone, self.period]
        coarse = np.flatnonzero(self.coarse)
        row, period = spans.covered(self.period[coarse], self.span[coarse])
        self.zone_price[coarse] = (
            sums(row, outcome.price[self.zone[coarse[row]], period], len(coarse)) / self.span[coarse]
        )
        self.faced = np.where(self.pun, outcome.pun_price[self.period], self.zone_price)
        self.rationed = self.pun & np.isinf(outcome.shadow_high)[self.zone, self.period]

    @cached_property
    def ids(self) -> np.ndarray:
        return self.outcome.case._arrays["steps"]["id"][:]

    @cached_property
    def owners(self) -> np.ndarray:
        """A step that names no owner belongs to the owner of its complex order."""
        given = self.outcome.case._arrays
        own = given["steps"]["owner"][:]
        of_orders = np.append(given["complex"]["owner"][:], "")
        return np.where(own == "", of_orders[self.order], own)

    @cached_property
    def plain(self) -> np.ndarray:
        """The steps that answer to the price alone: those of no complex order, and inactive orders' stops."""
        active = self.outcome.orders["complex"].ratio > COMPLEX_RATIO
        plain = self.order < 0
        members = np.flatnonzero(~plain)
        plain[members] = self.stop[members] & ~active[self.order[members]]
        return plain

    def injections(self) -> Injections:
        step, period = spans.covered(self.period, self.span)
        return Injections(self.zone[step], period, (self.sign * self.accepted)[step])

    def welfare(self) -> np.ndarray:
        return -self.hours * self.sign * self.worth(self.accepted)

    def trades(self) -> Trades:
        sold = self.sign * self.accepted * self.hours
        revenue = sold * self.faced
        asked = self.sign * self.worth(self.accepted) * self.hours
        return Trades(self.zone, self.sign > 0, sold, revenue, revenue - asked)

    def name(self, i: int) -> str:
        return self.ids[i] or f"step:{i + 1}"

    def label(self, i: int) -> str:
        demand = "PUN demand" if self.pun[i] else "Demand"
        side = "Supply" if self.sign[i] > 0 else demand
        zone = self.outcome.zones[self.zone[i]]
        first = self.period[i] + 1
        last = self.period[i] + self.span[i]
        when = f"periods {first}-{last}" if last > first else f"period {first}"
        return f"{side} step {self.ids[i] or i + 1} (zone {zone}, {when})"

    def covers(self, t: int) -> np.ndarray:
        return self.own_period == t // self.span

    def margin(self, volume: np.ndarray, of: np.ndarray | slice = _ALL) -> np.ndarray:
        """What the MW at `volume` earns, in EUR/MWh: positive in the money. With `of`, only for those steps."""
        traded = np.clip(volume, 0, self.quantity[of])
        return self.sign[of] * (self.faced[of] - self.price[of] - self.slope[of] * traded)

    def worth(self, volume: np.ndarray, of: np.ndarray | slice = _ALL) -> np.ndarray:
        """The area under the step up to `volume`, in EUR per hour."""
        return volume * (self.price[of] + self.slope[of] * volume / 2)

    def price_taking(self) -> np.ndarray:
        limit = np.where(self.sign > 0, self.outcome.price_min[self.zone], self.outcome.price_max[self.zone])
        return (self.order < 0) & ~self.coarse & (self.price == limit) & (self.price_end == limit)

    def by_side(self, chosen: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add up the values of chosen steps, none of them coarse, by side (0 demand, 1 supply), zone and period."""
        outcome = self.outcome
        rows = np.flatnonzero(chosen)
        totals = []
        for own in (rows[self.sign[rows] < 0], rows[self.sign[rows] > 0]):
            total = outcome.by_zone(self.zone[own], self.period[own], values[own])
            totals.append(spans.repeated(total, outcome.zone_span))
        return np.stack(totals)

    def finding(self, i: int, message: str) -> tuple[str, int, str]:
        return self.name(i), self.period[i] + 1, f"{self.label(i)} {message}."


def _read_accepted(case: Case, table: ResultTable) -> np.ndarray:
    """The MW accepted of each step. The table must repeat the case's steps, in their order."""
    steps = case._arrays["steps"]
    same_size = table.size == len(steps)
    message = f"Table steps has {table.size:,} rows, but the case has {len(steps):,} steps."
    table.findings.require(RULE, same_size, "steps", message)
    if same_size:
        fault = "differs from the case's step in that row"
        for column in ("zone", "side"):
            if table.has(column) and not table.frame[column].equals(steps.frame[column]):
                table.reject(table.texts(column) != steps[column][:], column, fault)
        for column in ("period", "price", "quantity"):
            given = numbers(steps, column)
            off = np.abs(table.numbers(column) - given) > RELATIVE * (1 + np.abs(given))
            table.reject(off, column, fault)
    return table.numbers("accepted")


def _check_steps(steps: Steps, findings: Findings) -> None:
    _check_acceptance(steps, findings)
    if steps.pun.any():
        _check_pun_price(steps, findings)
    _check_curtailment(steps, findings)


def _check_acceptance(steps: Steps, findings: Findings) -> None:
    """The quantities of all steps, and the acceptance of the plain ones."""
    accepted = steps.accepted
    quantity = steps.quantity
    slack = steps.slack

    def volume(i: int) -> str:
        return f"{number(accepted[i])} of its {number(quantity[i])} MW accepted"

    excess = np.maximum(-accepted, accepted - quantity)
    findings.check("quantity limits", excess > slack, excess, lambda i: steps.finding(i, f"has {volume(i)}"))
    findings.check(
        "indivisible steps",
        steps.indivisible & (-excess > slack),
        excess,
        lambda i: steps.finding(i, f"is indivisible, but has {volume(i)}"),
    )

    next_margin = steps.margin(accepted + slack)
    last_margin = steps.margin(accepted - slack)
    short = (accepted < quantity - slack) & (next_margin > PRICE) & ~steps.indivisible & ~steps.rationed
    losing = (accepted > slack) & (last_margin < -PRICE)

    def describe(i: int) -> tuple[str, int, str]:
        bid = number(steps.price[i] + steps.slope[i] * accepted[i])
        pun = "PUN " if steps.pun[i] else ""
        mean = "mean " if steps.coarse[i] else ""
        market = f"the {pun}{mean}price of {number(steps.faced[i])}"
        fault = "the rest is in the money" if short[i] else "it trades out of the money"
        return steps.finding(i, f"has {volume(i)}, but at {bid} EUR/MWh against {market} {fault}")

    withdrawn = short & steps.coarse & ~steps.can_fall
    broken = steps.plain & (short | losing) & ~withdrawn
    amount = np.where(short, next_margin, last_margin)
    findings.note(
        "withdrawn coarse steps",
        withdrawn,
        amount,
        lambda i: steps.finding(
            i, f"trades nothing, though in the money at a mean price of {number(steps.faced[i])} EUR/MWh"
        ),
    )
    findings.check("step acceptance", broken & ~steps.pun, amount, describe)
    if steps.pun.any():
        findings.check("PUN acceptance", broken & steps.pun, amount, describe)


def _check_pun_price(steps: Steps, findings: Findings) -> None:
    outcome = steps.outcome
    bids = np.flatnonzero(steps.pun)
    pun = outcome.pun_price
    periods = outcome.case.periods
    hours = outcome.case.hours
    period = steps.period[bids]
    accepted = steps.accepted[bids]
    zonal = steps.zone_price[bids]
    volume = sums(period, accepted, periods)
    average = sums(period, accepted * zonal, periods) / volume
    # In money, since an average over a tiny volume is ill-conditioned.
    imbalance = sums(period, accepted * (pun[period] - zonal), periods)
    slack = PRICE * volume + POWER * largest(period, np.abs(pun[period] - zonal), periods, 0.0)
    findings.check(
        "PUN price",
        (volume > POWER) & (np.abs(imbalance) > slack),
        pun - average,
        lambda t: (
            "PUN",
            t + 1,
            f"The PUN price in period {t + 1} is {number(pun[t])} EUR/MWh, but the zonal prices "
            f"weighted by the accepted PUN demand give {number(average[t])}: payments are off by "
            f"{euros(abs(imbalance[t]) * hours)}.",
        ),
    )

    price = steps.price[bids]
    weight = steps.quantity[bids] * (price == largest(period, price, periods)[period])
    low = sums(period, weight * zonal, periods) / sums(period, weight, periods)
    low = np.where(volume > 0, np.minimum(low, average), low)
    high = outcome.price.max(axis=0)
    excess = np.maximum(low - pun, pun - high)
    findings.check(
        "PUN price",
        (volume <= POWER) & (excess > PRICE),
        excess,
        lambda t: (
            "PUN",
            t + 1,
            f"No PUN demand is accepted in period {t + 1}, so the PUN price should lie between "
            f"{number(low[t])} and {number(high[t])} EUR/MWh; it is {number(pun[t])}.",
        ),
    )


def _check_curtailment(steps: Steps, findings: Findings) -> None:
    """The curtailment table lists the price-taking steps, and the rationed PUN demand, left unserved."""
    outcome = steps.outcome
    shape = (2, *outcome.price.shape)
    total = steps.by_side
    side, zone, period, listed_offered, listed_curtailed = outcome.curtailment
    offered = np.full(shape, np.nan)
    curtailed = np.zeros(shape)
    offered[side, zone, period] = listed_offered
    curtailed[side, zone, period] = listed_curtailed

    # A PUN bid at the money in a zone at its cap may be called marginal or rationed.
    taking = steps.price_taking()
    rationed = np.flatnonzero(steps.rationed)
    margin = np.full(len(taking), -np.inf)
    unserved = steps.quantity - steps.accepted
    margin[rationed] = steps.margin(steps.accepted[rationed], rationed)
    least = total(taking | (margin > PRICE), unserved)
    most = total(taking | (margin >= -PRICE), unserved)
    least_offered = total(taking, steps.quantity)
    most_offered = total(taking | steps.rationed, steps.quantity)
    slack = power_slack(most_offered)

    def compare(what: str, listed: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        excess = np.maximum(low - listed, listed - high)
        findings.check(
            "curtailment",
            excess > slack,
            excess,
            lambda s, z, t: (
                outcome.zones[z],
                t + 1,
                f"Zone {outcome.zones[z]} has {number(low[s, z, t])} MW of price-taking "
                f"{SIDES[s]} {what} in period {t + 1}, but the curtailment table says "
                f"{number(listed[s, z, t])} MW.",
            ),
        )

    compare("left unserved", curtailed, least, most)
    compare("on offer", offered, least_offered, most_offered)


def _add_support(prices: Prices, steps: Steps) -> None:
    """What coarse steps ask of the shadow prices. The others have already set the range of each price.

    One that trades nothing may have been withdrawn, and asks nothing.
    """
    if not steps.coarse.any() or prices.known:
        return
    system = prices.system
    trading = np.flatnonzero(steps.coarse & steps.can_fall)
    row, period = spans.covered(steps.period[trading], steps.span[trading])
    step = trading[row]
    always = np.ones(len(trading), dtype=bool)

    def describe(gain: float, i: int) -> tuple[str, int, str]:
        return steps.finding(trading[i], f"{would_gain(gain)} at the shadow prices that the rest of the market needs")

    for can_rise, can_fall, way in ((steps.can_rise[trading], ~always, 1), (~always, always, -1)):
        rows = system.gains("step acceptance", can_rise, can_fall, describe)
        system.add_constant(rows, steps.margin(steps.accepted + way * steps.slack)[trading])
        system.add_terms(rows[row], prices.terms, (steps.zone[step], period), steps.sign[step] / steps.span[step])


STEPS = AuditedType[Steps](
    table="steps",
    read=_read_accepted,
    view=lambda outcome, _: Steps(outcome),
    injections=Steps.injections,
    welfare=Steps.welfare,
    trades=Steps.trades,
    owners=lambda steps: steps.owners,
    check=_check_steps,
    support=_add_support,
    non_satellite_zones=lambda steps: steps.zone[steps.pun | steps.coarse | steps.indivisible],
)
