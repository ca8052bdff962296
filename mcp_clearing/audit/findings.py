"""What an audit found, and the collector that the rules write to."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.market.summary import Summarised, Summary
from mcp_clearing.market.tables.arrays import to_frame

MOST_LISTED = 1000
"""A check lists its worst findings and counts the rest, so that a wholly wrong result is quick to audit."""

Row = tuple[str, str, int, float, str]
"""Rule, subject, period, amount and message."""
Describe = Callable[..., tuple[str, Any, str]]
"""From an index to the subject, the period and the message of the finding there."""


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Summarised):
    """What `verify` found: the rules that a result breaks, if any.

    Both tables have a row for each finding, with the columns `rule`, `subject` (the order, zone, line or table),
    `period` (0 for the whole day), `amount` and `message`. The amount says how far off the result is, in the unit
    of the rule (MW, EUR/MWh, EUR or a ratio), and is NaN where that has no size. Each check lists its 1,000 worst
    findings, and counts the rest in one more row.

    Attributes:
        violations: Each place where a rule is broken.
        notes: What breaks no rule, but a reader of the result should know.
        rules: The names of the rules that were checked. Those on features that the case lacks are left out.

    Examples:
        The buyer values 60 MWh at 50 EUR/MWh and the seller at 20, so welfare is 1,800 EUR and not 2,000.

        >>> from dataclasses import replace
        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear, verify
        >>> steps = pd.DataFrame(
        ...     {"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [20, 50], "quantity": [100, 60]}
        ... )
        >>> case = Case(steps, period_minutes=60)
        >>> audit = verify(case, replace(clear(case), welfare=2000.0, welfare_bound=2000.0))
        >>> audit.ok
        False
        >>> audit.violations[["rule", "amount"]].to_dict("records")
        [{'rule': 'welfare', 'amount': 200.0}]
        >>> "balance" in audit.rules
        True
    """

    violations: pd.DataFrame
    notes: pd.DataFrame
    rules: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """True when no rule is broken."""
        return self.violations.empty

    def __repr__(self) -> str:
        return f"Audit(ok={self.ok}, violations={len(self.violations)}, notes={len(self.notes)})"

    def _summary(self) -> Summary:
        counts = {"Rules checked": len(self.rules), "Violations": len(self.violations), "Notes": len(self.notes)}
        found = self.notes if self.ok else self.violations
        title = "Audit passed" if self.ok else "Audit FAILED"
        return Summary(title, {label: f"{count:,}" for label, count in counts.items()}, found[["rule", "message"]])


class Findings:
    """Collects violations and notes, rule by rule."""

    def __init__(self) -> None:
        self.violations: list[Row] = []
        self.notes: list[Row] = []
        self.rules: dict[str, None] = {}

    def check(self, rule: str, broken: np.ndarray, amount: Any, describe: Describe) -> None:
        """Record a violation wherever `broken`. `describe(*index)` gives subject, period and message."""
        self.rules[rule] = None
        self.violations += _rows(rule, broken, amount, describe)

    def require(self, rule: str, holds: bool, subject: str, message: str, amount: float = np.nan) -> None:
        """Record one violation unless `holds`."""
        self.rules[rule] = None
        if not holds:
            self.violations.append((rule, subject, 0, amount, message))

    def note(self, rule: str, where: np.ndarray, amount: Any, describe: Describe) -> None:
        """Record what breaks no rule, but a reader of the result should know."""
        self.notes += _rows(rule, where, amount, describe)

    def audit(self) -> Audit:
        return Audit(_table(self.violations), _table(self.notes), tuple(self.rules))


def number(value: Any) -> str:
    """A number as a reader wants it: at most four decimals, yet never a false zero."""
    if 0 < abs(value) < 1e-3:
        return f"{value:.2g}"
    return f"{value + 0.0:,.4f}".rstrip("0").rstrip(".")


def euros(value: Any) -> str:
    return f"{round(value, 2) + 0.0:,.2f} EUR"


def _rows(rule: str, where: np.ndarray, amount: Any, describe: Describe) -> list[Row]:
    found = np.flatnonzero(where)
    if not found.size:
        return []
    sizes = np.abs(np.broadcast_to(amount, where.shape).ravel()[found])
    rows = []
    for rank in np.sort(np.argsort(-sizes, kind="stable")[:MOST_LISTED]):
        subject, period, message = describe(*np.unravel_index(found[rank], where.shape))
        rows.append((rule, str(subject), int(period), float(sizes[rank]), message))
    if found.size > MOST_LISTED:
        rest = found.size - MOST_LISTED
        rows.append((rule, "", 0, np.nan, f"{rest:,} more findings of this kind, none larger, are not listed."))
    return rows


def _table(rows: list[Row]) -> pd.DataFrame:
    types = {"rule": object, "subject": object, "period": np.int64, "amount": float, "message": object}
    columns = {}
    for i, (name, kind) in enumerate(types.items()):
        columns[name] = np.array([row[i] for row in rows], kind)
    return to_frame(columns)
