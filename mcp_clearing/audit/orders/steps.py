"""Steps outside complex orders, the PUN price, and curtailment."""

from functools import cached_property

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.outcome import Outcome, largest, locate, numbers, signs, sums
from mcp_clearing.audit.tolerances import POWER, PRICE, power_slack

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
        self.period, self.hours = self.own_period * self.span, outcome.case.hours * self.span
        self.coarse = self.span > outcome.zone_span[self.zone]
        self.price = numbers(table, "price")
        self.price_end = numbers(table, "price_end")
        self.quantity = numbers(table, "quantity")
        self.accepted = outcome.accepted
        self.pun = table["pun"] & (self.quantity > 0)
        self.indivisible = table["indivisible"]
        self.stop = table["scheduled_stop"]
        self.order = locate(outcome.complex.ids, table["order"])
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

    def name(self, i: int) -> str:
        return self.ids[i] or f"step:{i + 1}"

    def label(self, i: int) -> str:
        side = "Supply" if self.sign[i] > 0 else "PUN demand" if self.pun[i] else "Demand"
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
        totals = (
            outcome.by_zone(self.zone[own], self.period[own], values[own])
            for own in (rows[self.sign[rows] < 0], rows[self.sign[rows] > 0])
        )
        return np.stack([spans.repeated(total, outcome.zone_span) for total in totals])

    def finding(self, i: int, message: str) -> tuple[str, int, str]:
        return self.name(i), self.period[i] + 1, f"{self.label(i)} {message}."


def check_steps(steps: Steps, plain: np.ndarray, findings: Findings) -> None:
    """Quantities of all steps, and the acceptance of the `plain` ones, which answer to the price alone."""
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
        market = f"the {'PUN ' * int(steps.pun[i])}{'mean ' * int(steps.coarse[i])}price of {number(steps.faced[i])}"
        fault = "the rest is in the money" if short[i] else "it trades out of the money"
        return steps.finding(i, f"has {volume(i)}, but at {bid} EUR/MWh against {market} {fault}")

    withdrawn = short & steps.coarse & ~steps.can_fall
    broken = plain & (short | losing) & ~withdrawn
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
        _check_pun_price(steps, findings)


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


def check_curtailment(steps: Steps, findings: Findings) -> None:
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
                f"{('demand', 'supply')[s]} {what} in period {t + 1}, but the curtailment table says "
                f"{number(listed[s, z, t])} MW.",
            ),
        )

    compare("left unserved", curtailed, least, most)
    compare("on offer", offered, least_offered, most_offered)


# Who is served when energy is short, under `rules = "euphemia"`: local matching, and curtailment by ratio.

SIDES = ("demand", "supply")
PENALTY = 1e6
"""EUR for each MWh of a region's price-taking demand, times the worst share of it that a zone goes without."""


class Scarcity:
    """The plain price-taking steps in MW, by side (0 demand, 1 supply), zone and period."""

    def __init__(self, steps: Steps) -> None:
        self.outcome = outcome = steps.outcome
        plain = (steps.order < 0) & ~steps.coarse & ~steps.indivisible & ~steps.pun
        self.taking = plain & steps.price_taking()
        self.offered, self.served = (steps.by_side(self.taking, each) for each in (steps.quantity, steps.accepted))
        self.slack = power_slack(self.offered)
        self.counterpart = steps.by_side(plain, steps.quantity)[::-1]
        local = np.minimum(self.offered, self.counterpart)
        self.due = local * ~outcome.case._arrays["zones"]["share_curtailment"][:, None]
        self.matched = (self.due > 0) & (self.served <= self.due + self.slack)
        """Where local matching binds."""

        demand = self.offered[0] * outcome.bordered[:, None]
        island = outcome.island
        self.share = np.divide(demand - self.served[0], demand, out=np.zeros(demand.shape), where=demand > 0)
        doubt = np.divide(self.slack[0], demand, out=np.zeros(demand.shape), where=demand > 0)
        self.worst, self.regional_demand = np.zeros((2, island.max() + 1, demand.shape[1]))
        np.maximum.at(self.worst, island, self.share - doubt)
        np.add.at(self.regional_demand, island, demand)
        self.at_worst = (demand > 0) & (self.share + doubt >= self.worst[island])
        """The zones that go without the largest share in their flow-based region, which is `worst`."""


def check_local_matching(scarcity: Scarcity, findings: Findings) -> None:
    outcome = scarcity.outcome
    short = scarcity.due - scarcity.served
    findings.check(
        "local matching",
        (short > scarcity.slack) & spans.opening(outcome.zone_span, outcome.case.periods),
        short,
        lambda s, z, t: (
            outcome.zones[z],
            t + 1,
            f"Zone {outcome.zones[z]} has {number(scarcity.served[s, z, t])} MW of price-taking {SIDES[s]} accepted "
            f"in period {t + 1}, but its own {SIDES[1 - s]} steps can match {number(scarcity.due[s, z, t])} MW.",
        ),
    )
