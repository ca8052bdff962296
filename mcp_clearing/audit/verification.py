"""Run every rule, and state those on the market as a whole: price limits, balance, satellites and welfare."""

from typing import NamedTuple

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Audit, Findings, euros, number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.money import check_money, check_price_ranges, check_shadow_prices
from mcp_clearing.audit.network.grid import check_branches
from mcp_clearing.audit.network.lines import check_lines
from mcp_clearing.audit.network.positions import check_positions
from mcp_clearing.audit.network.region import check_exchanges, check_rights, exchanged
from mcp_clearing.audit.outcome import Outcome, sums
from mcp_clearing.audit.reading import read_economics, read_outcome
from mcp_clearing.audit.scarcity import check_local_matching
from mcp_clearing.audit.support.search import check_support
from mcp_clearing.audit.tolerances import CENT, OPTIMAL_GAP, POWER, PRICE, RELATIVE, power_slack
from mcp_clearing.io.loading import CaseSource, ResultSource, as_case, as_result


class Satellite(NamedTuple):
    """A zone that, under `rules = "euphemia"`, takes its neighbour's price when it just fills its only line."""

    zone: int
    line: int
    neighbour: int
    price: np.ndarray
    """By period: the neighbour's, cut to the zone's limits; NaN where the rule does not apply."""


def verify(case: CaseSource, result: ResultSource) -> Audit:
    """Check a result against the market's rules, independently of the model that made it.

    Only the case and the result's tables are read, so the result may be another program's. One that is
    incomplete, or of another case, breaks the rule "complete", and no other rule is checked.

    Args:
        case: The market: a `Case`, the path of a case folder or workbook, or the name of a bundled case.
        result: A `Result`, or the path of a result folder or workbook.

    Returns:
        The rules that were checked, with each violation and note. A broken rule raises nothing.

    Raises:
        InputError: If a path cannot be read as a case or as a result.

    Examples:
        A seller offers 100 MW at 20 EUR/MWh and a buyer takes 60, so the price is 20.

        >>> from dataclasses import replace
        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear, verify
        >>> steps = pd.DataFrame(
        ...     {"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [20, 50], "quantity": [100, 60]}
        ... )
        >>> case = Case(steps, period_minutes=60)
        >>> result = clear(case)
        >>> verify(case, result)
        Audit(ok=True, violations=0, notes=0)

        At 30 EUR/MWh the seller would want to sell the other 40 MW too.

        >>> audit = verify(case, replace(result, prices=result.prices.assign(price=30.0)))
        >>> audit.violations[["rule", "subject", "amount"]].to_dict("records")
        [{'rule': 'step acceptance', 'subject': 'step:1', 'amount': 10.0}]
    """
    return inspect(case, result)[0]


def inspect(case: CaseSource, result: ResultSource) -> tuple[Audit, Market | None]:
    """The audit, and the market as it was read for it if the result is complete."""
    findings = Findings()
    market = None
    # Absent limits are infinite and absent values NaN. Comparisons with them are false, as they should be.
    with np.errstate(all="ignore"):
        outcome = read_outcome(as_case(case), as_result(result), findings)
        economics = outcome and read_economics(outcome, findings)
        if outcome and economics and not findings.violations:
            market = Market(outcome, economics)
            _check_market(market, findings)
    return findings.audit(), market


def _check_market(market: Market, findings: Findings) -> None:
    _check_price_limits(market.outcome, findings)
    _check_balance(market, findings)
    check_positions(market.positions, findings)
    _check_orders(market, findings)
    check_lines(market.lines, market.positions.held, findings)
    check_exchanges(market.outcome, market.rights, market.positions.held, findings)
    check_branches(market.branches, findings)
    check_rights(market.rights, findings)
    if market.scarcity:
        check_local_matching(market.scarcity, findings)
        _check_satellites(market, findings)
    _check_welfare(market, findings)
    if not findings.violations:
        check_support(market, findings)
    # These tables follow from the rest, so in a wrong result their faults would only repeat its own.
    if not findings.violations:
        check_money(market, findings)
        check_price_ranges(market, findings)
        check_shadow_prices(market, findings)


def _check_orders(market: Market, findings: Findings) -> None:
    for order_type, view in market.orders:
        order_type.check(view, findings)
    for order_type, view in market.orders:
        if order_type.check_merit:
            order_type.check_merit(view, findings)


def _check_price_limits(outcome: Outcome, findings: Findings) -> None:
    zones = outcome.zones
    price = outcome.price
    low = outcome.price_min
    high = outcome.price_max
    spans.check_constant(price, outcome.zone_span, PRICE, zones.to_numpy(), "The price of zone {}", findings)
    excess = np.maximum(low[:, None] - price, price - high[:, None])
    findings.check(
        "price limits",
        excess > PRICE,
        excess,
        lambda z, t: (
            zones[z],
            t + 1,
            f"The price of zone {zones[z]} in period {t + 1} is {number(price[z, t])} EUR/MWh, "
            f"outside its limits of {number(low[z])} and {number(high[z])}.",
        ),
    )


def _check_balance(market: Market, findings: Findings) -> None:
    outcome = market.outcome
    zones = outcome.zones
    position = outcome.position
    supply, demand = market.traded()

    def compare(rule: str, actual: np.ndarray, source: str) -> None:
        findings.check(
            rule,
            np.abs(position - actual) > power_slack(supply + demand),
            position - actual,
            lambda z, t: (
                zones[z],
                t + 1,
                f"Zone {zones[z]} has a net position of {number(position[z, t])} MW in period {t + 1}, "
                f"but {source} {number(actual[z, t])} MW.",
            ),
        )

    compare("net positions", supply - demand, "its accepted supply less demand is")
    sent = spans.mean(exchanged(outcome, market.branches.positions) + market.rights.exports(), outcome.zone_span)
    compare("balance", market.lines.exports() + sent, "its lines and exchanges export")


def satellites(market: Market) -> list[Satellite]:
    """The satellite zones, each with the prices that the rule gives it."""
    outcome = market.outcome
    lines = market.lines
    steps = market.steps
    if outcome.case.rules != "euphemia":
        return []
    found = []
    for zone in np.flatnonzero(_one_sided(market) & _unlimited(market)).tolist():
        (line,) = np.flatnonzero((lines.source == zone) | (lines.sink == zone)).tolist()
        neighbour = int(lines.source[line] + lines.sink[line] - zone)
        costs = lines.loss[line].any() or lines.loss_backward[line].any() or lines.tariff[line].any()
        tied = line in lines.sets.member_line or lines.ramps.limited[line]
        same_resolution = lines.span[line] == outcome.zone_span[zone] == outcome.zone_span[neighbour]
        if costs or tied or not same_resolution:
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
    steps = market.steps
    count = len(market.outcome.zones)
    excluded = np.concatenate([order_type.non_satellite_zones(view) for order_type, view in market.orders])
    sells = sums(steps.zone, steps.sign > 0, count) > 0
    buys = sums(steps.zone, steps.sign < 0, count) > 0
    return (sells != buys) & (np.bincount(excluded, minlength=count) == 0)


def _unlimited(market: Market) -> np.ndarray:
    """The zones with one line, no border, and no limit on their net position."""
    positions = market.positions
    lines = market.lines
    limited = positions.ramps.limited | (np.isfinite(positions.low) | np.isfinite(positions.high)).any(axis=1)
    for reserve in positions.reserves:
        limited |= np.isfinite(reserve.limit)
    ends = np.bincount(np.append(lines.source, lines.sink), minlength=len(limited))
    return (ends == 1) & ~limited & ~market.outcome.bordered


def _check_satellites(market: Market, findings: Findings) -> None:
    found = satellites(market)
    if not found:
        return
    zones = market.outcome.zones
    price = market.outcome.price[[each.zone for each in found]]
    due = np.array([each.price for each in found])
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


def _check_welfare(market: Market, findings: Findings) -> None:
    result = market.outcome.result
    case = market.outcome.case
    terms = market.welfare_terms()
    welfare = float(terms.sum())
    bound = result.welfare_bound
    dearest = np.abs(market.steps.price).max(initial=0.0)
    slack = CENT + RELATIVE * np.abs(terms).sum() + POWER * dearest * case.hours * case.periods
    findings.require(
        "welfare",
        abs(result.welfare - welfare) <= slack,
        "welfare",
        f"Welfare is reported as {euros(result.welfare)}, but the accepted orders give {euros(welfare)}.",
        abs(result.welfare - welfare),
    )
    findings.require(
        "welfare bound",
        result.welfare <= bound + slack,
        "welfare_bound",
        f"Welfare of {euros(result.welfare)} exceeds its upper bound of {euros(bound)}.",
        result.welfare - bound,
    )
    findings.require(
        "optimal status",
        result.status != "optimal" or result.gap <= max(OPTIMAL_GAP, RELATIVE * abs(welfare)),
        "status",
        f"The status is 'optimal', but welfare is {euros(result.gap)} below its bound.",
        result.gap,
    )
