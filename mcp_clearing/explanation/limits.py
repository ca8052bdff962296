"""Limits that several lines share: on a net position, on a line set, and long-term rights."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.tolerances import POWER, PRICE, WEIGHT
from mcp_clearing.explanation.spreads import worth
from mcp_clearing.explanation.wording import listing, mw, named, per_mwh, percent, periods


def holds_on_zone(market: Market, zone: int, t: int) -> list[str]:
    """The limits that bind on a zone's net position in a period, or on its changes into and out of it."""
    positions, name = market.positions, market.outcome.zones[zone]
    if not positions.held[zone, t]:
        return []
    holds = [f"the net position ramp of {name}"] * bool(positions.ramps.binding[zone, t])
    for way, reached, limit in ((1, positions.at_high, positions.high), (-1, positions.at_low, positions.low)):
        if reached[zone, t]:
            level = limit[zone, t]
            trade = "export" if (level or way) > 0 else "import"
            kind = f"{trade} limit" if way * level >= 0 else f"minimum {trade}"
            holds.append(f"the {kind} of {name} ({mw(abs(level))})")
    for reserve in positions.reserves:
        if positions.ramps.around(reserve.binding_into)[zone, t]:
            threshold = positions.threshold[zone]
            changes = ("rises" if reserve.way > 0 else "falls") + f" beyond {mw(threshold)} a period" * bool(threshold)
            holds.append(f"the daily ramp of {name} (its {changes} use all {mw(reserve.limit[zone])})")
    return holds


def holds_on_line(market: Market, i: int, t: int) -> list[str]:
    """What binds on a line in its own period, other than its capacity."""
    lines, sets = market.lines, market.lines.sets
    holds = ["its own ramp"] * bool(lines.ramps.binding[i, t])
    start = t - t % lines.span[i]
    for each in range(start, start + lines.span[i]):
        for s in sets.member_set[sets.member_line == i]:
            holds += [f"the ramp of line set {sets.ids[s]}"] * bool(sets.ramps.binding[s, each])
            if sets.at_low[s, each] or sets.at_high[s, each]:
                holds.append(f"the limit of line set {sets.ids[s]} ({mw(sets.flow[s, each])})")
        holds += holds_on_zone(market, lines.source[i], each) + holds_on_zone(market, lines.sink[i], each)
    return list(dict.fromkeys(holds))


def explain_line_set(market: Market, i: int, period: int | None) -> list[str]:
    lines, sets = market.lines, market.lines.sets
    members, full = sets.member_line[sets.member_set == i], (sets.at_low | sets.at_high)[i]

    def state(t: int) -> str:
        states = ["at its limit"] * bool(full[t]) + ["held by its ramp"] * bool(sets.ramps.binding[i, t])
        if np.isinf(sets.low[i, t]) and np.isinf(sets.high[i, t]):
            return " and ".join(states) or "without a limit"
        return " and ".join(states) or f"within its limits of {number(sets.low[i, t])} and {mw(sets.high[i, t])}"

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
    return sentences + worth(market, ("line set", "line set ramp"), sets.ids[i], t)


def explain_right(market: Market, i: int, period: int | None) -> list[str]:
    rights, outcome = market.rights, market.outcome
    sender, receiver = rights.sender[i], rights.receiver[i]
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
    verdict = "breaks even" if abs(spread) <= PRICE else f"{'earns' if spread > 0 else 'loses'} {per_mwh(abs(spread))}"
    return [
        *sentences,
        f"{mixture(rights.weight[sender, t])}, so {mw(rights.limit[i, t])} of these are open.",
        f"The price is {per_mwh(outcome.price[sender, t])} in {outcome.zones[sender]} and "
        f"{number(outcome.price[receiver, t])} in {outcome.zones[receiver]}, so each MW sent {verdict}.",
        *worth(market, ("long-term right",), rights.names(">")[i], t),
    ]


def mixture(weight: float) -> str:
    if weight <= WEIGHT:
        return "The region uses its long-term rights alone, in place of its flow-based domain"
    domain, rights = percent(weight), percent(1 - weight)
    return f"The region mixes {domain} of its flow-based domain with {rights} of its long-term rights"


def full_rights(market: Market, region: list[int], t: int) -> list[str]:
    """The rights in a region that carry all that is open."""
    rights = market.rights
    full = np.isin(rights.sender, region) & rights.full[:, t] & (rights.flow[:, t] > POWER)
    return [f"{name} ({mw(flow)})" for name, flow in zip(rights.names()[full], rights.flow[full, t], strict=True)]


def averaged(market: Market) -> np.ndarray:
    """The lines that are coarser than an end, and so answer to its mean price."""
    lines, span = market.lines, market.outcome.zone_span
    return lines.span > np.minimum(span[lines.source], span[lines.sink])
