"""Find what a subject names, and explain it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Audit, number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.tolerances import POWER
from mcp_clearing.audit.verification import inspect
from mcp_clearing.errors import InputError
from mcp_clearing.io.loading import CaseSource, ResultSource
from mcp_clearing.market.tables.problems import did_you_mean
from mcp_clearing.reports.explain.coupling import route_words, separations
from mcp_clearing.reports.explain.network import explain_branch, explain_line, explain_line_set, explain_right
from mcp_clearing.reports.explain.profiles import explain_block, explain_flexible
from mcp_clearing.reports.explain.setters import PriceSetters
from mcp_clearing.reports.explain.spreads import SHOWN, explain_spread, widest_spread
from mcp_clearing.reports.explain.steps import explain_complex, explain_step
from mcp_clearing.reports.explain.wording import MOST_NAMED, mw, per_mwh, periods

# What a zone's price is, what set it, and what keeps other prices apart from it.


def explain_price(market: Market, zone: int, period: int | None) -> list[str]:
    setters = PriceSetters(market)
    outcome = market.outcome
    name = outcome.zones[zone]
    price = outcome.price[zone]
    if period is None:
        sentences = [f"The price of zone {name} runs from {number(price.min())} to {per_mwh(price.max())}."]
        for t in range(len(price)):
            cause = setters.cause(setters.area(zone, t), zone, t)
            where = f" in zone {outcome.zones[cause.zone]}" * int(cause.zone != zone)
            sentences.append(f"Period {t + 1}: {per_mwh(price[t])}, {cause.brief}{where}.")
        return sentences

    t = period
    area = setters.area(zone, period)
    position = outcome.position[zone, t]
    cause = setters.cause(area, zone, t)
    trade = f", and it {'exports' if position > 0 else 'imports'} {mw(abs(position))}" * int(abs(position) > POWER)
    sentences = [f"The price of zone {name} in period {t + 1} is {per_mwh(price[t])}{trade}."]
    if (span := outcome.zone_span[zone]) > 1:
        sentences.append(f"The zone has one price for {periods(t // span, span)}.")
    if cause.zone != zone:
        sentences.append(
            f"It follows the price of {per_mwh(outcome.price[cause.zone, t])} "
            f"in zone {outcome.zones[cause.zone]}, "
            f"through {route_words(area[cause.zone])}."
        )
    apart = separations(market, setters.congestion, setters.neighbours, area, t)
    return sentences + cause.sentences + _reported_range(market, zone, t) + apart + widest_spread(market, zone, t)


def _reported_range(market: Market, zone: int, t: int) -> list[str]:
    if market.economics.price_range is None:
        return []
    low, high = market.economics.price_range[:, zone, t]
    span = f"from {number(low)} to {per_mwh(high)}"
    return [f"With every order and limit counted, the same volumes clear at any price {span}."] * bool(
        high - low > SHOWN
    )


Explainer = Callable[[Market, int, int | None], list[str]]
"""Takes a position and a period, both from 0. Its first sentence gives the facts, the others the reasons."""

MOST_COMPARED = 20_000


@dataclass(frozen=True)
class Subject:
    explainer: Explainer
    position: int
    name: str


def explain(case: CaseSource, result: ResultSource, subject: str, period: int | None = None) -> str:
    """Say why an order was accepted or rejected, what set a zone's price, or why a line carries its flow.

    The case and the result may be given as paths.
    `subject` is an id, `step:N` for the Nth step, a zone, `A-B` for the spread between two zones,
    or `A->B` for the long-term rights from A to B.
    One of the case's periods is given as `period`, or after the subject as in `NORD:7` or `NORD@7`.
    Without one, a zone or a part of the network gets a line for every period.
    """
    audit, market = inspect(case, result)
    if market is None:
        faults = audit.violations["message"].head(MOST_NAMED)
        raise InputError("the result is not a complete result of this case", *faults)
    subjects, period = _resolve(market, str(subject), period)
    with np.errstate(all="ignore"):
        paragraphs = [_paragraph(market, audit, each, period) for each in subjects]
    if not audit.ok:
        paragraphs.append("This result fails its audit, so its numbers may not bear out any reason; see verify.")
    return "\n\n".join(paragraphs)


def _paragraph(market: Market, audit: Audit, subject: Subject, period: int | None) -> str:
    faults = audit.violations[audit.violations["subject"] == subject.name]
    if period is not None:
        faults = faults[faults["period"].isin([0, period])]
    sentences = subject.explainer(market, subject.position, None if period is None else period - 1)
    if len(faults):
        sentences = [sentences[0], "That breaks the market's rules:", *faults["message"].head(MOST_NAMED)]
    return "\n".join(sentences)


def _resolve(market: Market, text: str, period: int | None) -> tuple[list[Subject], int | None]:
    """Everything of that name, since a zone, a line and an order may share one; and the period meant."""
    found = _named(market, text)
    name = text
    if not found and (parts := re.fullmatch(r"(.+)[:@](-?\d{1,9})", text)):
        name = parts[1]
        written = int(parts[2])
        found = _named(market, name)
        if found and period not in (None, written):
            raise InputError(f"{text!r} names period {written}, but period {period} was asked for")
        period = written
    if not found:
        raise InputError(_unknown(market, text, name))
    count = market.outcome.case.periods
    if period is not None and not (isinstance(period, Integral) and 1 <= period <= count):
        raise InputError(f"the case has periods 1 to {count}, and no period {period!r}")
    return found, period


def _names(market: Market) -> dict[Explainer, np.ndarray]:
    return {
        explain_price: market.outcome.zones.to_numpy(),
        explain_block: market.blocks.ids.to_numpy(),
        explain_flexible: market.flexible.ids.to_numpy(),
        explain_complex: market.complex.ids.to_numpy(),
        explain_line: market.lines.ids.to_numpy(),
        explain_line_set: market.lines.sets.ids.to_numpy(),
        explain_right: market.rights.names(),
        explain_branch: market.branches.ids.to_numpy(),
        explain_step: market.steps.ids,
    }


def _named(market: Market, name: str) -> list[Subject]:
    if not name:
        return []
    found = [
        Subject(explainer, int(position), name)
        for explainer, names in _names(market).items()
        for position in np.flatnonzero(names == name)
    ]
    numbered = re.fullmatch(r"step:(\d{1,9})", name)
    if not found and numbered and 1 <= int(numbered[1]) <= len(market.steps.ids):
        position = int(numbered[1]) - 1
        return [Subject(explain_step, position, market.steps.name(position))]
    return found or _pairs(market, name)


def _pairs(market: Market, name: str) -> list[Subject]:
    """Two zones joined by a hyphen, which their own names may have too."""
    zones = market.outcome.zones
    halves = ([name[: hyphen.start()], name[hyphen.end() :]] for hyphen in re.finditer("-", name))
    pairs = (zones.get_indexer(pd.Index(each)) for each in halves)
    return [Subject(explain_spread, int(a * len(zones) + b), name) for a, b in pairs if min(a, b) >= 0]


def _unknown(market: Market, text: str, name: str) -> str:
    if name == "step":
        return f"there is no {text}; the case has {len(market.steps.ids):,} steps, counted from 1"
    known = np.concatenate(list(_names(market).values()))
    hint = did_you_mean(name, known[known != ""][:MOST_COMPARED].tolist())
    example = f"; give an id, step:N for the Nth step, or a zone as in {market.outcome.zones[0]}:1"
    return f"the case has no order, zone, line or branch named {name!r}{hint or example}"
