"""`explain`: find the orders, zones or parts of the network that a subject names, and say what became of them."""

import re
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Audit
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.verification import inspect
from mcp_clearing.errors import InputError
from mcp_clearing.io.loading import CaseSource, ResultSource
from mcp_clearing.market.tables.problems import did_you_mean
from mcp_clearing.reports.explain.network import explain_branch, explain_line, explain_line_set, explain_right
from mcp_clearing.reports.explain.order_types import ORDER_TYPES, Explainer
from mcp_clearing.reports.explain.setters import explain_price
from mcp_clearing.reports.explain.spreads import explain_spread
from mcp_clearing.reports.explain.steps import explain_step
from mcp_clearing.reports.explain.wording import MOST_NAMED

MOST_COMPARED = 20_000
"""So many names are searched for one that an unknown subject resembles."""


@dataclass(frozen=True)
class Subject:
    explainer: Explainer
    position: int
    name: str


def explain(case: CaseSource, result: ResultSource, subject: str, period: int | None = None) -> str:
    """Say why an order was accepted or rejected, what set a zone's price, or why a line carries its flow.

    The reasons come from the numbers of the case and the result, so nothing is cleared again.

    Args:
        case: A `Case`, the path of its folder or workbook, or the name of a bundled case.
        result: A `Result` of that case, or the path of its folder or workbook.
        subject: The id of an order, line, line set or branch; `step:N` for the Nth step; a zone; `A-B` for the
            spread between two zones; or `A->B` for the long-term rights from A to B. A period may follow, as in
            `NORD:7` or `NORD@7`.
        period: One of the case's periods, from 1. Without one, a zone or a part of the network gets a line for
            every period.

    Returns:
        Plain text, with a paragraph for each thing that has this name. If the result fails its audit, it says so.

    Raises:
        InputError: The case or the result cannot be read, the result is not a complete result of this case, or
            the case has no such subject or period.

    Examples:
        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear, explain
        >>> steps = pd.DataFrame({"side": ["supply", "demand"], "price": [10, 50], "quantity": [100, 60]})
        >>> case = Case(steps.assign(id=["S", "D"], zone="A", period=1))
        >>> result = clear(case)
        >>> print(explain(case, result, "A", period=1))
        The price of zone A in period 1 is 10 EUR/MWh.
        The price is set by supply step S: it is priced just there, and has 60 of its 100 MW accepted.
        >>> explain(case, result, "D").splitlines()[1]
        'The price is 10 EUR/MWh, so it is in the money by 40 EUR/MWh.'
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
    parts = re.fullmatch(r"(.+)[:@](-?\d{1,9})", text)
    if not found and parts:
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
        **{each.explain: each.ids(market).to_numpy() for each in ORDER_TYPES},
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
    found = []
    for hyphen in re.finditer("-", name):
        halves = pd.Index([name[: hyphen.start()], name[hyphen.end() :]])
        a, b = zones.get_indexer(halves)
        if min(a, b) >= 0:
            found.append(Subject(explain_spread, int(a * len(zones) + b), name))
    return found


def _unknown(market: Market, text: str, name: str) -> str:
    if name == "step":
        return f"there is no {text}; the case has {len(market.steps.ids):,} steps, counted from 1"
    known = np.concatenate(list(_names(market).values()))
    hint = did_you_mean(name, known[known != ""][:MOST_COMPARED].tolist())
    example = f"; give an id, step:N for the Nth step, or a zone as in {market.outcome.zones[0]}:1"
    return f"the case has no order, zone, line or branch named {name!r}{hint or example}"
