"""Why a line or branch carries what it does."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.network.branches import Branches
from mcp_clearing.audit.network.lines import Limited
from mcp_clearing.audit.tolerances import POWER, PRICE, WEIGHT, power_slack
from mcp_clearing.explanation.limits import averaged, holds_on_line, mixture
from mcp_clearing.explanation.spreads import worth
from mcp_clearing.explanation.wording import listing, mw, per_mwh, percent, periods

LARGEST_CONTRIBUTIONS = 3


def explain_line(market: Market, i: int, period: int | None) -> list[str]:
    lines = market.lines
    if period is None:
        return _day(lines, i, [_line_state(market, i, t) for t in range(lines.flow.shape[1])])
    t, outcome = period, market.outcome
    a, b = lines.source[i], lines.sink[i]
    sentences = [f"Line {lines.ids[i]} carries {_carried(lines, i, t)} in period {t + 1}: {_line_state(market, i, t)}."]
    (here, there), mean = lines.end_prices(i, t), "mean " * int(averaged(market)[i])
    if lines.span[i] > 1:
        judged = ", judged on the mean prices, so it may run against the spread in a single one" * bool(mean)
        sentences.append(f"It has one flow for {periods(t // lines.span[i], lines.span[i])}{judged}.")
    prices = f"The {mean}price is {per_mwh(here)} in {outcome.zones[a]} and {number(there)} in {outcome.zones[b]}"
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
        elif gain < -PRICE and (holds := holds_on_line(market, i, t)):
            sentences.append(f"It runs against the prices because of {listing(holds)}.")
    elif max(forward, backward) <= PRICE:
        sentences.append(f"{prices}, so neither direction would earn anything{net}.")
    else:
        towards = outcome.zones[b if forward > backward else a]
        sentences.append(f"{prices}, so a MW sent to {towards} would earn {per_mwh(max(forward, backward))}{net}.")
    return sentences + worth(market, ("line", "line ramp"), lines.ids[i], t)


def explain_branch(market: Market, i: int, period: int | None) -> list[str]:
    branches, outcome = market.branches, market.outcome
    congestion = Congestion(market)
    if period is None:
        return _day(branches, i, [congestion.state(i, t) for t in range(branches.flow.shape[1])])
    t = period
    sentences = [
        f"Branch {branches.ids[i]} carries {_carried(branches, i, t)} in period {t + 1}: {congestion.state(i, t)}."
    ]
    positions = branches.positions[:, t]
    shares = _contributions(branches, positions, i, t)
    if np.abs(shares).max() > POWER:
        largest = [z for z in np.argsort(-np.abs(shares))[:LARGEST_CONTRIBUTIONS] if abs(shares[z]) > POWER]
        parts = listing(f"{mw(shares[z])} from {outcome.zones[z]} (at {mw(positions[z])})" for z in largest)
        slack = " (the first zone of each island being the slack)" if outcome.case.ptdf.empty else ""
        sentences.append(f"Its signed flow is the sum of PTDF times flow-based net position{slack}, chiefly {parts}.")
    weight = branches.weight[i, t]
    if abs(shifted := weight * branches.grid.shifted[i, t]) > POWER:
        sentences.append(f"Phase shifts add {mw(shifted)} to that signed flow.")
    if weight < 1 - WEIGHT:
        own = listing(mw(end[i, t]) for end in (branches.grid.low, branches.grid.high) if np.isfinite(end[i, t]))
        scaled = f", so only {percent(weight)} of its {own} applies" * bool(own)
        sentences.append(f"{mixture(weight)}{scaled}. Flows on the rights do not load it.")
    return sentences + worth(market, ("branch", "patched branch"), branches.ids[i], t)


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

    def within(self, region: list[int], t: int) -> np.ndarray:
        """The branches of a region that bind, unless the region does without its flow-based domain."""
        source, used = self.branches.source, self.branches.weight[:, t] > WEIGHT
        return np.flatnonzero(self.binding[:, t] & used & ((source < 0) | np.isin(source, region)))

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
    lines = market.lines
    forth, back, tariff = lines.loss[i, t], lines.loss_backward[i, t], lines.tariff[i, t]
    if abs(lines.flow[i, t]) > POWER:
        forth = back = forth if lines.flow[i, t] > 0 else back
    loss = f"a loss of {percent(forth)}"
    if forth != back:
        loss += f" towards {lines.towards(i, 1)} ({percent(back)} the other way)"
    return listing([loss] * bool(forth or back) + [f"a tariff of {per_mwh(tariff)}"] * bool(tariff))


def _line_state(market: Market, i: int, t: int) -> str:
    lines = market.lines
    if lines.at_low[i, t] and lines.at_high[i, t]:
        return "fixed by its limits" if lines.high[i, t] else "without capacity"
    states = ["at its limit"] * bool(lines.at_low[i, t] or lines.at_high[i, t])
    if holds := holds_on_line(market, i, t):
        states.append(f"held by {listing(holds)}")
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
    grid = branches.grid
    return grid.power_flow(np.diag(positions))[i] if grid.outcome.case.ptdf.empty else grid.factors(t)[i] * positions
