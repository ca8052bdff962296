"""Why a line, branch, line set or long-term right carries what it does, and which limits hold it there."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.network.grid import Branches
from mcp_clearing.audit.network.lines import Limited
from mcp_clearing.audit.tolerances import POWER, PRICE, WEIGHT, power_slack
from mcp_clearing.reports.explain.spreads import shadow_price_sentences
from mcp_clearing.reports.explain.wording import listing, mw, named, per_mwh, percent, periods

LARGEST_CONTRIBUTIONS = 3
"""So many zones are named as the chief causes of a branch's flow."""


class BindingBranches:
    """Which branches are at a limit, as they stand or after an outage."""

    def __init__(self, market: Market) -> None:
        branches = market.branches
        self.branches = branches
        self.full = branches.at_low | branches.at_high
        self.outages = None
        self.binding = self.full
        if market.outcome.result.network == "n-1" and len(branches.ids) and branches.grid.has_reactances:
            self.outages = branches.outages
            after = self.outages.flow
            self.binding = self.full | (np.minimum(after - branches.low, branches.high - after) <= power_slack(after))

    def within(self, region: list[int], t: int) -> np.ndarray:
        """The branches of a region that bind, unless the region does without its flow-based domain."""
        source = self.branches.source
        used = self.branches.weight[:, t] > WEIGHT
        return np.flatnonzero(self.binding[:, t] & used & ((source < 0) | np.isin(source, region)))

    def state(self, i: int, t: int) -> str:
        branches = self.branches
        if self.full[i, t]:
            return "at its limit"
        if self.outages is not None and self.binding[i, t]:
            lost = branches.ids[self.outages.outage[i, t]]
            return f"at its limit of {mw(abs(self.outages.flow[i, t]))} if {lost} fails"
        return _room(branches, i, t)


def explain_line(market: Market, i: int, period: int | None) -> list[str]:
    lines = market.lines
    if period is None:
        return _day(lines, i, [_line_state(market, i, t) for t in range(lines.flow.shape[1])])
    t = period
    outcome = market.outcome
    a = lines.source[i]
    b = lines.sink[i]
    sentences = [f"Line {lines.ids[i]} carries {_carried(lines, i, t)} in period {t + 1}: {_line_state(market, i, t)}."]
    here, there = lines.end_prices(i, t)
    mean = "mean " if averaged(market)[i] else ""
    if lines.span[i] > 1:
        judged = ", judged on the mean prices, so it may run against the spread in a single one" if mean else ""
        sentences.append(f"It has one flow for {periods(t // lines.span[i], lines.span[i])}{judged}.")
    prices = f"The {mean}price is {per_mwh(here)} in {outcome.zones[a]} and {number(there)} in {outcome.zones[b]}"
    forward = lines.gain(1, outcome.price, outcome.price)[i, t]
    backward = lines.gain(-1, outcome.price, outcome.price)[i, t]
    costs = line_costs(market, i, t)
    net = f" after {costs}" if costs else ""
    if abs(lines.flow[i, t]) > POWER:
        gain = forward if lines.flow[i, t] > 0 else backward
        sentences.append(f"{prices}, so each MW sent {_earning(gain)}{net}.")
        at_least_flow = lines.at_low if lines.flow[i, t] > 0 else lines.at_high
        holds = holds_on_line(market, i, t)
        if gain < -PRICE and at_least_flow[i, t]:
            sentences.append("Its limits force this flow against the prices.")
        elif gain < -PRICE and holds:
            sentences.append(f"It runs against the prices because of {listing(holds)}.")
    elif max(forward, backward) <= PRICE:
        sentences.append(f"{prices}, so neither direction would earn anything{net}.")
    else:
        towards = outcome.zones[b if forward > backward else a]
        sentences.append(f"{prices}, so a MW sent to {towards} would earn {per_mwh(max(forward, backward))}{net}.")
    return sentences + shadow_price_sentences(market, ("line", "line ramp"), lines.ids[i], t)


def explain_branch(market: Market, i: int, period: int | None) -> list[str]:
    branches = market.branches
    outcome = market.outcome
    binding = BindingBranches(market)
    if period is None:
        return _day(branches, i, [binding.state(i, t) for t in range(branches.flow.shape[1])])
    t = period
    sentences = [
        f"Branch {branches.ids[i]} carries {_carried(branches, i, t)} in period {t + 1}: {binding.state(i, t)}."
    ]
    positions = branches.positions[:, t]
    shares = _contributions(branches, positions, i, t)
    if np.abs(shares).max() > POWER:
        largest = [z for z in np.argsort(-np.abs(shares))[:LARGEST_CONTRIBUTIONS] if abs(shares[z]) > POWER]
        parts = listing(f"{mw(shares[z])} from {outcome.zones[z]} (at {mw(positions[z])})" for z in largest)
        slack = " (the first zone of each island being the slack)" if outcome.case.ptdf.empty else ""
        sentences.append(f"Its signed flow is the sum of PTDF times flow-based net position{slack}, chiefly {parts}.")
    weight = branches.weight[i, t]
    shifted = weight * branches.grid.shifted[i, t]
    if abs(shifted) > POWER:
        sentences.append(f"Phase shifts add {mw(shifted)} to that signed flow.")
    if weight < 1 - WEIGHT:
        own = listing(mw(end[i, t]) for end in (branches.grid.low, branches.grid.high) if np.isfinite(end[i, t]))
        scaled = f", so only {percent(weight)} of its {own} applies" if own else ""
        sentences.append(f"{mixture(weight)}{scaled}. Flows on the rights do not load it.")
    return sentences + shadow_price_sentences(market, ("branch", "patched branch"), branches.ids[i], t)


def explain_line_set(market: Market, i: int, period: int | None) -> list[str]:
    lines = market.lines
    sets = market.lines.sets
    members = sets.member_line[sets.member_set == i]
    full = (sets.at_low | sets.at_high)[i]

    def state(t: int) -> str:
        states = ["at its limit"] if full[t] else []
        if sets.ramps.binding[i, t]:
            states.append("held by its ramp")
        if states:
            return " and ".join(states)
        if np.isinf(sets.low[i, t]) and np.isinf(sets.high[i, t]):
            return "without a limit"
        return f"within its limits of {number(sets.low[i, t])} and {mw(sets.high[i, t])}"

    if period is None:
        when = periods(np.flatnonzero(full)) if full.any() else "no period"
        summary = f"Line set {sets.ids[i]}, of {named('line', lines.ids[members])}, is at a limit in {when}."
        return [summary, *(f"Period {t + 1}: {mw(flow)}, {state(t)}." for t, flow in enumerate(sets.flow[i]))]
    t = period
    sentences = [
        f"Line set {sets.ids[i]} carries {mw(sets.flow[i, t])} in period {t + 1}: {state(t)}.",
        f"That is the sum of {listing(f'{mw(lines.flow[k, t])} on {lines.ids[k]}' for k in members)}.",
    ]
    if full[t] or sets.ramps.binding[i, t]:
        sentences.append("Its lines compete for that room, so one may have a price spread without being full.")
    return sentences + shadow_price_sentences(market, ("line set", "line set ramp"), sets.ids[i], t)


def explain_right(market: Market, i: int, period: int | None) -> list[str]:
    rights = market.rights
    outcome = market.outcome
    sender = rights.sender[i]
    receiver = rights.receiver[i]
    subject = f"The long-term rights from {outcome.zones[sender]} to {outcome.zones[receiver]}"

    def use(t: int) -> str:
        return f"{number(round(rights.flow[i, t], 6))} of their {mw(rights.capacity[i, t])}"

    if period is None:
        used = np.flatnonzero(rights.flow[i] > POWER)
        summary = f"{subject} are used in {periods(used) if len(used) else 'no period'}."
        shares = enumerate(1 - rights.weight[sender])
        return [summary, *(f"Period {t + 1}: {use(t)}, with {percent(share)} of them open." for t, share in shares)]
    t = period
    sentences = [f"{subject} carry {use(t)} in period {t + 1}."]
    if rights.weight[sender, t] >= 1 - WEIGHT:
        reason = "opening any share of the rights would shrink it as much, and gain nothing"
        return [*sentences, f"The region uses its flow-based domain alone: {reason}."]
    spread = outcome.price[receiver, t] - outcome.price[sender, t]
    return [
        *sentences,
        f"{mixture(rights.weight[sender, t])}, so {mw(rights.limit[i, t])} of these are open.",
        f"The price is {per_mwh(outcome.price[sender, t])} in {outcome.zones[sender]} and "
        f"{number(outcome.price[receiver, t])} in {outcome.zones[receiver]}, so each MW sent {_earning(spread)}.",
        *shadow_price_sentences(market, ("long-term right",), rights.names(">")[i], t),
    ]


def holds_on_zone(market: Market, zone: int, t: int) -> list[str]:
    """The limits that bind on a zone's net position in a period, or on its changes into and out of it."""
    positions = market.positions
    name = market.outcome.zones[zone]
    if not positions.held[zone, t]:
        return []
    holds = []
    if positions.ramps.binding[zone, t]:
        holds.append(f"the net position ramp of {name}")
    for way, reached, limit in ((1, positions.at_high, positions.high), (-1, positions.at_low, positions.low)):
        if reached[zone, t]:
            level = limit[zone, t]
            trade = "export" if (level or way) > 0 else "import"
            kind = f"{trade} limit" if way * level >= 0 else f"minimum {trade}"
            holds.append(f"the {kind} of {name} ({mw(abs(level))})")
    for reserve in positions.reserves:
        if positions.ramps.around(reserve.binding_into)[zone, t]:
            threshold = positions.threshold[zone]
            changes = "rises" if reserve.way > 0 else "falls"
            if threshold:
                changes += f" beyond {mw(threshold)} a period"
            holds.append(f"the daily ramp of {name} (its {changes} use all {mw(reserve.limit[zone])})")
    return holds


def holds_on_line(market: Market, i: int, t: int) -> list[str]:
    """What binds on a line in its own period, other than its capacity."""
    lines = market.lines
    sets = market.lines.sets
    holds = ["its own ramp"] if lines.ramps.binding[i, t] else []
    start = t - t % lines.span[i]
    for each in range(start, start + lines.span[i]):
        for s in sets.member_set[sets.member_line == i]:
            if sets.ramps.binding[s, each]:
                holds.append(f"the ramp of line set {sets.ids[s]}")
            if sets.at_low[s, each] or sets.at_high[s, each]:
                holds.append(f"the limit of line set {sets.ids[s]} ({mw(sets.flow[s, each])})")
        holds += holds_on_zone(market, lines.source[i], each) + holds_on_zone(market, lines.sink[i], each)
    return list(dict.fromkeys(holds))


def mixture(weight: float) -> str:
    if weight <= WEIGHT:
        return "The region uses its long-term rights alone, in place of its flow-based domain"
    domain = percent(weight)
    rights = percent(1 - weight)
    return f"The region mixes {domain} of its flow-based domain with {rights} of its long-term rights"


def full_rights(market: Market, region: list[int], t: int) -> list[str]:
    """The rights in a region that carry all that is open."""
    rights = market.rights
    full = np.isin(rights.sender, region) & rights.full[:, t] & (rights.flow[:, t] > POWER)
    return [f"{name} ({mw(flow)})" for name, flow in zip(rights.names()[full], rights.flow[full, t], strict=True)]


def averaged(market: Market) -> np.ndarray:
    """The lines that are coarser than an end, and so answer to its mean price."""
    lines = market.lines
    span = market.outcome.zone_span
    return lines.span > np.minimum(span[lines.source], span[lines.sink])


def line_costs(market: Market, i: int, t: int) -> str:
    """A line's loss and tariff in words; empty if it has neither."""
    lines = market.lines
    forth = lines.loss[i, t]
    back = lines.loss_backward[i, t]
    tariff = lines.tariff[i, t]
    if abs(lines.flow[i, t]) > POWER:
        forth = back = forth if lines.flow[i, t] > 0 else back
    costs = []
    if forth != back:
        costs.append(f"a loss of {percent(forth)} towards {lines.towards(i, 1)} ({percent(back)} the other way)")
    elif forth:
        costs.append(f"a loss of {percent(forth)}")
    if tariff:
        costs.append(f"a tariff of {per_mwh(tariff)}")
    return listing(costs)


def _line_state(market: Market, i: int, t: int) -> str:
    lines = market.lines
    if lines.at_low[i, t] and lines.at_high[i, t]:
        return "fixed by its limits" if lines.high[i, t] else "without capacity"
    states = ["at its limit"] if lines.at_low[i, t] or lines.at_high[i, t] else []
    holds = holds_on_line(market, i, t)
    if holds:
        states.append(f"held by {listing(holds)}")
    return " and ".join(states) or _room(lines, i, t)


def _earning(gain: float) -> str:
    if abs(gain) <= PRICE:
        return "breaks even"
    return f"{'earns' if gain > 0 else 'loses'} {per_mwh(abs(gain))}"


def _room(links: Limited, i: int, t: int) -> str:
    if np.isinf(links.low[i, t]) and np.isinf(links.high[i, t]):
        return "without a limit"
    return f"within {links.limits(i, t)}"


def _carried(links: Limited, i: int, t: int) -> str:
    flow = links.flow[i, t]
    ends = [links.source[i], links.sink[i]]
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
