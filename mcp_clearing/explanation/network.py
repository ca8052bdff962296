"""Why a line or branch carries what it does."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.network.branches import Branches
from mcp_clearing.audit.network.lines import Limited
from mcp_clearing.audit.tolerances import POWER, PRICE, power_slack
from mcp_clearing.explanation.wording import listing, mw, per_mwh, percent, periods

LARGEST_CONTRIBUTIONS = 3


def explain_line(market: Market, i: int, period: int | None) -> list[str]:
    lines = market.lines
    if period is None:
        return _day(lines, i, [_line_state(market, i, t) for t in range(lines.flow.shape[1])])
    t, outcome = period, market.outcome
    a, b = lines.source[i], lines.sink[i]
    sentences = [f"Line {lines.ids[i]} carries {_carried(lines, i, t)} in period {t + 1}: {_line_state(market, i, t)}."]
    prices = (
        f"The price is {per_mwh(outcome.price[a, t])} in {outcome.zones[a]} "
        f"and {number(outcome.price[b, t])} in {outcome.zones[b]}"
    )
    forward = lines.gain(1, outcome.price, outcome.price)[i, t]
    backward = lines.gain(-1, outcome.price, outcome.price)[i, t]
    costs = line_costs(market, i, t)
    net = f" after {costs}" if costs else ""
    if abs(lines.flow[i, t]) > POWER:
        gain = forward if lines.flow[i, t] > 0 else backward
        verdict = "breaks even" if abs(gain) <= PRICE else f"{'earns' if gain > 0 else 'loses'} {per_mwh(abs(gain))}"
        sentences.append(f"{prices}, so each MW sent {verdict}{net}.")
        if gain < -PRICE and (lines.at_low if lines.flow[i, t] > 0 else lines.at_high)[i, t]:
            sentences.append("Its limits force this flow against the prices.")
        elif gain < -PRICE and ramps_on_line(market, i, t):
            sentences.append("A ramp ties this flow to that of a neighbouring period.")
    elif max(forward, backward) <= PRICE:
        sentences.append(f"{prices}, so neither direction would earn anything{net}.")
    else:
        towards = outcome.zones[b if forward > backward else a]
        sentences.append(f"{prices}, so a MW sent to {towards} would earn {per_mwh(max(forward, backward))}{net}.")
    return sentences


def explain_branch(market: Market, i: int, period: int | None) -> list[str]:
    branches, outcome = market.branches, market.outcome
    congestion = Congestion(market)
    if period is None:
        return _day(branches, i, [congestion.state(i, t) for t in range(branches.flow.shape[1])])
    t = period
    sentences = [
        f"Branch {branches.ids[i]} carries {_carried(branches, i, t)} in period {t + 1}: {congestion.state(i, t)}."
    ]
    positions = (outcome.position - market.lines.exports())[:, t]
    shares = _contributions(branches, positions, i, t)
    if np.abs(shares).max() > POWER:
        largest = [z for z in np.argsort(-np.abs(shares))[:LARGEST_CONTRIBUTIONS] if abs(shares[z]) > POWER]
        parts = listing(f"{mw(shares[z])} from {outcome.zones[z]} (at {mw(positions[z])})" for z in largest)
        slack = " (the first zone of each island being the slack)" if outcome.case.ptdf.empty else ""
        sentences.append(f"Its signed flow is the sum of PTDF times flow-based net position{slack}, chiefly {parts}.")
    return sentences


class Congestion:
    """Which branches are at a limit, as they stand or after an outage."""

    def __init__(self, market: Market) -> None:
        self.branches = branches = market.branches
        self.full = branches.at_low | branches.at_high
        self.outages, self.binding = None, self.full
        if market.outcome.result.network == "n-1" and len(branches.ids) and branches.grid.has_reactances:
            self.outages = branches.outages
            after = self.outages.flow
            self.binding = self.full | (np.minimum(after - branches.low, branches.high - after) <= power_slack(after))

    def state(self, i: int, t: int) -> str:
        branches = self.branches
        if self.full[i, t]:
            return "at its limit"
        if self.outages is not None and self.binding[i, t]:
            lost = branches.ids[self.outages.outage[i, t]]
            return f"at its limit of {mw(abs(self.outages.flow[i, t]))} if {lost} fails"
        return _room(branches, i, t)


def line_costs(market: Market, i: int, t: int) -> str:
    """A line's loss and tariff in words; empty if it has neither."""
    loss, tariff = market.lines.loss[i, t], market.lines.tariff[i, t]
    return listing([f"a loss of {percent(loss)}"] * bool(loss) + [f"a tariff of {per_mwh(tariff)}"] * bool(tariff))


def ramps_on_line(market: Market, i: int, t: int) -> list[str]:
    """The ramps that bind on a line into or out of a period."""
    lines = market.lines
    sets = lines.sets.member_set[lines.sets.member_line == i]
    ends = (lines.source[i], lines.sink[i])
    return [
        *["its own ramp"] * bool(lines.ramps.binding[i, t]),
        *(f"the ramp of line set {lines.sets.ids[s]}" for s in sets if lines.sets.ramps.binding[s, t]),
        *(f"the net position ramp of {market.outcome.zones[z]}" for z in ends if market.positions.ramps.binding[z, t]),
    ]


def _line_state(market: Market, i: int, t: int) -> str:
    lines = market.lines
    if lines.at_low[i, t] and lines.at_high[i, t]:
        return "fixed by its limits" if lines.high[i, t] else "without capacity"
    states = ["at its limit"] * bool(lines.at_low[i, t] or lines.at_high[i, t])
    if ramps := ramps_on_line(market, i, t):
        states.append(f"held by {listing(ramps)}")
    return " and ".join(states) or _room(lines, i, t)


def _room(links: Limited, i: int, t: int) -> str:
    if np.isinf(links.low[i, t]) and np.isinf(links.high[i, t]):
        return "without a limit"
    return f"within {links.limits(i, t)}"


def _carried(links: Limited, i: int, t: int) -> str:
    flow, ends = links.flow[i, t], [links.source[i], links.sink[i]]
    if abs(flow) <= POWER:
        return "nothing"
    if min(ends) < 0:
        return mw(flow)
    sending, receiving = links.outcome.zones[ends if flow > 0 else ends[::-1]]
    return f"{mw(abs(flow))} from {sending} to {receiving}"


def _day(links: Limited, i: int, states: list[str]) -> list[str]:
    full = np.flatnonzero(links.at_low[i] | links.at_high[i])
    summary = f"{links.kind} {links.ids[i]} is at a limit in {periods(full) if len(full) else 'no period'}."
    return [summary, *(f"Period {t + 1}: {_carried(links, i, t)}, {state}." for t, state in enumerate(states))]


def _contributions(branches: Branches, positions: np.ndarray, i: int, t: int) -> np.ndarray:
    """What each zone's flow-based net position adds to one branch's flow."""
    table, outcome = branches.outcome.case.ptdf, branches.outcome
    if table.empty:
        return branches.grid.power_flow(np.diag(positions))[i]
    factors = np.zeros(len(positions))
    for period in (0, t + 1):
        rows = table[(table["branch"] == branches.ids[i]) & (table["period"] == period)]
        factors[outcome.zone_of(rows)] = rows["ptdf"]
    return factors * positions
