"""Split the spread between two zones among the limits that cause it, by the result's shadow prices."""

import heapq
from collections import defaultdict

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import euros, number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.network.grid import outage_share
from mcp_clearing.audit.tolerances import POWER, PRICE
from mcp_clearing.reports.explain.wording import MOST_NAMED, listing, per_mwh

SMALLEST_SHOWN = 10 * PRICE
"""In EUR/MWh: a smaller spread, or part of one, is not mentioned."""
IDLE_HOP = 1000
"""An idle link only bounds a spread, so a path takes one only where there is no other."""
BORDER = -1

Parts = dict[str, float]
Hop = tuple[int, int, int]
"""From a zone, to a zone, over a line or `BORDER`."""


def explain_spread(market: Market, pair: int, period: int | None) -> list[str]:
    outcome = market.outcome
    a, b = divmod(pair, len(outcome.zones))
    one, other = outcome.zones[[a, b]]
    spread = outcome.price[b] - outcome.price[a]
    if period is None:
        summary = (
            f"The price of {other} less that of {one} runs from {number(spread.min())} to {per_mwh(spread.max())}."
        )
        sentences = [summary]
        for t in range(len(spread)):
            words = _split(market, a, b, t)
            causes = f", of which {words}" if words else ""
            sentences.append(f"Period {t + 1}: {per_mwh(spread[t])}{causes}.")
        return sentences
    t = period
    facts = (
        f"In period {t + 1} the price is {per_mwh(outcome.price[a, t])} in {one} and {number(outcome.price[b, t])} "
        f"in {other}: a spread of {per_mwh(spread[t])}."
    )
    if abs(spread[t]) <= SMALLEST_SHOWN:
        return [facts]
    if _path(market, a, b, t) is None:
        return [facts, "No line or border joins them, so each has its own price."]
    words = _split(market, a, b, t)
    return [facts, f"Of that, {words}." if words else "The result has no shadow prices to split it by."]


def widest_spread(market: Market, zone: int, t: int) -> list[str]:
    """The split of the spread to the neighbour whose price differs most."""
    outcome = market.outcome
    price = outcome.price[:, t]
    neighbours = [other for other, _, _ in _links(market, t)[zone]]
    other = max(neighbours, key=lambda each: abs(price[each] - price[zone]), default=zone)
    cheap, dear = sorted((zone, other), key=lambda each: price[each])
    words = _split(market, cheap, dear, t)
    if not words:
        return []
    gap = f"{per_mwh(price[dear] - price[cheap])} {'above' if zone == dear else 'below'}"
    return [f"It is {gap} the price of its neighbour {outcome.zones[other]}. Of that, {words}."]


def shadow_price_sentences(market: Market, kinds: tuple[str, ...], name: str, t: int) -> list[str]:
    """What the shadow prices say of one line's, branch's, set's or right's limits."""
    table = _in_period(market, t)
    if not len(table):
        return []
    sentences = []
    for row in table[table["kind"].isin(kinds) & (table["id"] == name)].to_dict("records"):
        limit = "limit"
        if "ramp" in row["kind"]:
            limit = "ramp"
        elif "patched" in row["kind"]:
            limit = "intuitive patch"
        outage = f" after the outage of {row['outage']}" if row["outage"] else ""
        sentences.append(
            f"Its {limit}{outage} has a shadow price of {per_mwh(row['shadow_price'])}: "
            f"one more MW of room would add {euros(row['shadow_price'])} an hour to welfare."
        )
    return sentences


def _split(market: Market, a: int, b: int, t: int) -> str:
    """The parts of b's price less a's, which add up to it; empty if there is nothing to split, or nothing to go by."""
    outcome = market.outcome
    spread = outcome.price[b, t] - outcome.price[a, t]
    known = len(market.economics.shadow_prices) or market.economics.price_range is not None
    path = _path(market, a, b, t) if known and abs(spread) > SMALLEST_SHOWN else None
    if path is None:
        return ""
    parts: Parts = defaultdict(float)
    for hop in path:
        for cause, amount in _hop_parts(market, hop, t).items():
            parts[cause] += amount
    shown = [(cause, amount) for cause, amount in parts.items() if abs(amount) > SMALLEST_SHOWN]
    ranked = sorted(shown, key=lambda each: -abs(each[1]))
    if len(ranked) > MOST_NAMED + 1:
        rest = ranked[MOST_NAMED:]
        ranked[MOST_NAMED:] = [(f"{len(rest)} smaller causes", sum(amount for _, amount in rest))]
    phrases: list[str] = []
    for cause, amount in ranked:
        verb = "from" if phrases else "comes from"
        phrases.append(f"{number(round(amount, 3))} {verb} {cause}")
    return listing(phrases)


def _links(market: Market, t: int) -> dict[int, list[tuple[int, int, int]]]:
    """For each zone: a neighbour, the line or `BORDER` to it, and how unwilling a path is to take it."""
    outcome = market.outcome
    lines = market.lines
    links = defaultdict(list)
    costless = ~lines.idle_and_lossy[:, t] & (lines.tariff[:, t] == 0)
    line_is_busy = costless | (np.abs(lines.flow[:, t]) > POWER)
    border_is_busy = (outcome.result.network != "intuitive") | (np.abs(outcome.along_borders[:, t]) > POWER)
    border_from, border_to = outcome.borders
    starts = lines.source.tolist() + border_from.tolist()
    ends = lines.sink.tolist() + border_to.tolist()
    over = list(range(len(lines.ids))) + [BORDER] * len(border_is_busy)
    is_busy = line_is_busy.tolist() + border_is_busy.tolist()
    for one, other, link, busy in zip(starts, ends, over, is_busy, strict=True):
        links[one].append((other, link, 1 if busy else IDLE_HOP))
        links[other].append((one, link, 1 if busy else IDLE_HOP))
    return links


def _path(market: Market, a: int, b: int, t: int) -> list[Hop] | None:
    links = _links(market, t)
    seen = set()
    waiting: list[tuple[int, int, list[Hop]]] = [(0, a, [])]
    while waiting:
        length, zone, path = heapq.heappop(waiting)
        if zone == b:
            return path
        if zone not in seen:
            seen.add(zone)
            for other, link, cost in links[zone]:
                heapq.heappush(waiting, (length + cost, other, [*path, (zone, other, link)]))
    return None


def _in_period(market: Market, t: int) -> pd.DataFrame:
    table = market.economics.shadow_prices
    return table[table["period"] == t] if len(table) else table


def _charge(market: Market, kind: str, name: str, t: int) -> float:
    """What a limit charges for one more MW of its signed flow or change."""
    table = _in_period(market, t)
    if not len(table):
        return 0.0
    own = table[(table["kind"] == kind) & (table["id"] == name)]
    return float((own["shadow_price"] * np.where(own["direction"].isin(["max", "up"]), 1, -1)).sum())


def _held(market: Market, kind: str, name: str, t: int, span: int) -> Parts:
    """What a line's, set's or position's limit and ramps charge for one more MW in a period."""
    start = t - t % span
    label = f"the net position of {name}" if kind == "position" else f"{kind} {name}"
    ramp = _charge(market, f"{kind} ramp", name, start) - _charge(market, f"{kind} ramp", name, start + span)
    return {f"the limit on {label}": _charge(market, kind, name, t), f"the ramp on {label}": ramp}


def _hop_parts(market: Market, hop: Hop, t: int) -> Parts:
    u, v, link = hop
    outcome = market.outcome
    leaving = _held(market, "position", outcome.zones[u], t, outcome.zone_span[u])
    arriving = _held(market, "position", outcome.zones[v], t, outcome.zone_span[v])
    parts = leaving | {cause: -amount for cause, amount in arriving.items()}
    left = outcome.price[v, t] - outcome.price[u, t] - sum(parts.values())
    if link == BORDER:
        candidates = [_on_branches(market, u, v, t, relief_paid) for relief_paid in (True, False)]
        own = min(candidates, key=lambda each: abs(left - sum(each.values())))
    else:
        at_export = {u: outcome.price[u, t] + sum(leaving.values()), v: outcome.price[v, t] + sum(arriving.values())}
        own = _on_line(market, link, u, at_export, t)
    return parts | own | {_remainder(market, hop, t): left - sum(own.values())}


def _on_line(market: Market, i: int, start: int, price: dict[int, float], t: int) -> Parts:
    lines = market.lines
    sets = market.lines.sets
    parts = _held(market, "line", lines.ids[i], t, lines.span[i])
    for each in sets.member_set[sets.member_line == i]:
        parts |= _held(market, "line set", sets.ids[each], t, 1)
    flow = lines.flow[i, t]
    way = int(np.sign(flow if abs(flow) > POWER else sum(parts.values())))
    if way:
        lost = (1 - lines.kept(way)[i, t]) * price[lines.ends(way)[1][i]]
        parts |= {
            f"the loss on line {lines.ids[i]}": way * lost,
            f"the tariff on line {lines.ids[i]}": way * lines.tariff[i, t],
        }
    return {cause: amount if start == lines.source[i] else -amount for cause, amount in parts.items()}


def _on_branches(market: Market, u: int, v: int, t: int, relief_paid: bool) -> Parts:
    """What the branches charge a MW from u to v. An intuitive exchange may not be paid for those that it relieves."""
    table = _in_period(market, t)
    outcome = market.outcome
    grid = market.branches.grid
    rows = table[table["kind"].isin(["branch", "patched branch"])].to_dict("records") if len(table) else []
    parts: Parts = defaultdict(float)
    if not rows:
        return parts
    transfer = np.zeros(outcome.price.shape)
    transfer[u] = 1.0
    transfer[v] = -1.0
    load = grid.caused_by(transfer)[:, t]
    source, sink, period, _ = outcome.exchanges
    way = -1 if ((source == v) & (sink == u) & (period == t)).any() else 1
    for row in rows:
        i = grid.ids.get_indexer(pd.Index([row["id"]]))[0]
        cause = f"branch {row['id']}"
        factor = load[i]
        if row["outage"] and grid.has_reactances:
            lost = grid.ids.get_indexer(pd.Index([row["outage"]]))[0]
            factor = factor + outage_share(grid, i, lost) * load[lost]
            cause = f"{cause} if {row['outage']} fails"
        charge = row["shadow_price"] * factor * (1 if row["direction"] == "max" else -1)
        paid = outcome.result.network != "intuitive" or (relief_paid and row["kind"] == "branch")
        parts[cause] += charge if paid else way * max(way * charge, 0.0)
    return parts


def _remainder(market: Market, hop: Hop, t: int) -> str:
    """The likeliest cause of what the shadow prices leave of a hop's spread."""
    u, v, link = hop
    outcome = market.outcome
    lines = market.lines
    ends = [u, v]
    between = f"between {listing(sorted(outcome.zones[[u, v]]))}"
    positions = market.positions
    if np.isinf(outcome.shadow_low[ends, t]).any() or np.isinf(outcome.shadow_high[ends, t]).any():
        return "cutting prices to their limits"
    for reserve in positions.reserves:
        for zone in ends:
            if positions.ramps.around(reserve.binding_into)[zone, t]:
                return f"the daily ramp of {outcome.zones[zone]}"
    if link != BORDER:
        if lines.span[link] > 1:
            return f"line {lines.ids[link]} having one flow for several periods"
        if abs(lines.flow[link, t]) <= POWER:
            return f"line {lines.ids[link]} standing idle"
        return f"other causes {between}"
    one, other = outcome.borders
    border = np.isin(one, ends) & np.isin(other, ends)
    if outcome.result.network == "intuitive" and (np.abs(outcome.along_borders[border, t]) <= POWER).all():
        return f"the idle border {between}"
    if (outcome.border_span > 1).any():
        return "borders that have one exchange for several periods"
    return f"other causes {between}"
