"""Run every rule; and the rules on the market as a whole: prices, balance and welfare."""

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.economics.limits import check_price_ranges, check_shadow_prices
from mcp_clearing.audit.economics.money import check_money
from mcp_clearing.audit.economics.tables import read_economics
from mcp_clearing.audit.findings import Audit, Findings, euros, number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.network.branches import check_branches
from mcp_clearing.audit.network.exchanges import check_exchanges, exchanged
from mcp_clearing.audit.network.lines import check_lines
from mcp_clearing.audit.network.positions import check_positions
from mcp_clearing.audit.network.rights import check_rights
from mcp_clearing.audit.orders.blocks import check_blocks
from mcp_clearing.audit.orders.complex_rules import check_complex_orders
from mcp_clearing.audit.orders.flexible import check_flexible
from mcp_clearing.audit.orders.merit import check_merit
from mcp_clearing.audit.orders.steps import check_curtailment, check_steps
from mcp_clearing.audit.outcome import Outcome
from mcp_clearing.audit.reading import read_outcome
from mcp_clearing.audit.satellites import check_satellites
from mcp_clearing.audit.scarcity import check_local_matching
from mcp_clearing.audit.support import check_support
from mcp_clearing.audit.tolerances import CENT, OPTIMAL_GAP, POWER, PRICE, RELATIVE, power_slack
from mcp_clearing.io.loading import CaseSource, ResultSource, as_case, as_result


def verify(case: CaseSource, result: ResultSource) -> Audit:
    """Check a result against the market's rules, independently of the model that made it.

    Either may be given as a path, and the case also as a bundled name.
    A result that is incomplete, or of another case, breaks the rule "complete", and no other is checked.
    """
    return inspect(case, result)[0]


def inspect(case: CaseSource, result: ResultSource) -> tuple[Audit, Market | None]:
    """The audit, and the market as it was read for it if the result is complete."""
    findings, market = Findings(), None
    # Absent limits are infinite and absent values NaN. Comparisons with them are false, as they should be.
    with np.errstate(all="ignore"):
        outcome = read_outcome(as_case(case), as_result(result), findings)
        economics = outcome and read_economics(outcome, findings)
        if outcome and economics and not findings.violations:
            market = Market(outcome, economics)
            _check_price_limits(outcome, findings)
            _check_balance(market, findings)
            check_positions(market.positions, findings)
            check_steps(market.steps, market.complex.plain_steps(), findings)
            check_curtailment(market.steps, findings)
            check_blocks(market.blocks, findings)
            check_flexible(market.flexible, findings)
            check_complex_orders(market.complex, findings)
            check_merit(market.blocks, market.complex, findings)
            check_lines(market.lines, market.positions.held, findings)
            check_exchanges(outcome, market.rights, market.positions.held, findings)
            check_branches(market.branches, findings)
            check_rights(market.rights, findings)
            if market.scarcity:
                check_local_matching(market.scarcity, findings)
                check_satellites(market, findings)
            _check_welfare(market, findings)
            if not findings.violations:
                check_support(market, findings)
            # These tables follow from the rest, so in a wrong result their faults would only repeat its own.
            if not findings.violations:
                for check in (check_money, check_price_ranges, check_shadow_prices):
                    check(market, economics, findings)
    return findings.audit(), market


def _check_price_limits(outcome: Outcome, findings: Findings) -> None:
    zones, price, low, high = outcome.zones, outcome.price, outcome.price_min, outcome.price_max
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
    zones, position = outcome.zones, outcome.position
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


def _check_welfare(market: Market, findings: Findings) -> None:
    result, case = market.outcome.result, market.outcome.case
    terms = market.welfare_terms()
    welfare, bound = float(terms.sum()), result.welfare_bound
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
