"""The phrases and sentences that several explanations share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.orders.merit import Queues
from mcp_clearing.audit.orders.steps import SIDES
from mcp_clearing.audit.tolerances import COMPLEX_RATIO, PRICE
from mcp_clearing.result import Result

MOST_NAMED = 5


@dataclass(frozen=True)
class Cause:
    """What set a price: a few words, the sentences behind them, and the zone where it acts."""

    brief: str
    sentences: list[str]
    zone: int


def mw(value: Any) -> str:
    return f"{number(round(value, 6))} MW"


def per_mwh(value: Any) -> str:
    return f"{number(round(value, 6))} EUR/MWh"


def percent(ratio: Any) -> str:
    return f"{100 * ratio:.4g}%"


def side(sign: Any) -> str:
    return "supply" if sign > 0 else "demand"


def listing(names: Iterable[str]) -> str:
    """`A, B and C`; a long list ends in a count."""
    items = list(names)
    if len(items) > MOST_NAMED + 1:
        items = [*items[:MOST_NAMED], f"{len(items) - MOST_NAMED:,} more"]
    if len(items) <= 1:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def named(noun: str, names: Iterable[str]) -> str:
    """`zone A`, or `zones A and B`."""
    items = list(names)
    plural = "s" if len(items) > 1 else ""
    return f"{noun}{plural} {listing(items)}"


def periods(indices: Any, span: int = 1) -> str:
    """`period 3`, or `periods 1-4 and 7`, in the case's periods, from ones `span` long and counted from 0."""
    counted = (np.unique(indices)[:, None] * span + np.arange(span)).ravel() + 1
    runs = np.split(counted, np.flatnonzero(np.diff(counted) > 1) + 1)
    spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    noun = "periods" if len(counted) > 1 else "period"
    return f"{noun} {listing(spans)}"


def moneyness(margin: Any) -> str:
    if abs(margin) <= PRICE:
        return "at the money"
    return f"{'in' if margin > 0 else 'out of'} the money by {per_mwh(abs(margin))}"


def ranking(ranked: Queues, ratio: np.ndarray, i: int) -> list[str]:
    """How an order stands among identical ones that fared differently."""
    for queue in ranked.queues:
        if i in queue and np.ptp(ratio[queue]) > COMPLEX_RATIO:
            order = listing(f"{ranked.ids[j]} ({ranked.rank(j)}, {percent(ratio[j])} accepted)" for j in queue)
            return [f"Identical orders are taken by merit, lowest first, and then by id: {order}."]
    return []


def history(result: Result, name: str) -> list[str]:
    """What the iterations found of an order, and did with it."""
    table = result.paradoxical
    if not isinstance(table, pd.DataFrame) or not {"iteration", "id", "ratio", "action"} <= set(table):
        return []
    sentences = []
    for row in table[table["id"] == name].to_dict("records"):
        facts = [f"In iteration {row['iteration']} it stood at {percent(row['ratio'])}"]
        if pd.notna(row.get("threshold")):
            facts.append(f"against a threshold of {number(row['threshold'])}%")
        if pd.notna(row.get("average_price")):
            facts.append(f"at an average price of {per_mwh(row['average_price'])}")
        sentences.append(f"{' '.join(facts)}: {row['action']}.")
    return sentences


def rationing(market: Market, side: int, zone: int, t: int) -> list[str]:
    """How local matching and shared curtailment bear on a zone's price-taking demand (`side` 0) or supply (1).

    Empty unless the case has `rules = "euphemia"` and the zone's price is at that side's limit.
    """
    scarcity = market.scarcity
    outcome = market.outcome
    shadow = outcome.shadow_low if side else outcome.shadow_high
    if not scarcity or not np.isinf(shadow[zone, t]):
        return []
    name = outcome.zones[zone]
    sentences = []
    if scarcity.matched[side, zone, t]:
        sentences.append(
            f"Local matching keeps {mw(scarcity.due[side, zone, t])} of the {SIDES[1 - side]} steps in {name} for its "
            f"own price-taking {SIDES[side]}, ahead of any block or other zone."
        )
    region = outcome.island[zone]
    if side == 0 and scarcity.worst[region, t] > 0:
        peers = np.flatnonzero((outcome.island == region) & scarcity.at_worst[:, t])
        others = outcome.zones[peers[peers != zone]]
        worst = percent(scarcity.share[peers[0], t])
        lost = f"Zone {name} goes without {percent(scarcity.share[zone, t])} of its price-taking demand"
        if scarcity.share[zone, t] <= 0:
            lost = f"In its region, {worst} of the price-taking demand in {named('zone', others)} goes unserved"
        elif zone not in peers:
            lost += f", and {named('zone', others)} without {worst}"
        elif len(others):
            lost += f", as {'do' if len(others) > 1 else 'does'} {named('zone', others)}"
        sentences.append(
            f"{lost}. The worst such share in a flow-based region is made as small as the grid allows, "
            "and only then is welfare considered."
        )
    return sentences
