"""Linear conditions on unknown shadow prices, and the least errors with which they can be met."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Describe, Findings, number
from mcp_clearing.audit.outcome import joined, sums
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.tolerances import EXACT

RULE = "price support"

ABSENT = -1
"""In place of an unknown that is zero, or of a condition that is void."""

Terms = list[tuple[np.ndarray, float]]
"""A sum of arrays of unknowns, each with a factor."""


@dataclass(frozen=True)
class Errors:
    """Unknowns that ought to be zero, in EUR/MWh. `describe(error, *index)` words one that cannot be."""

    rule: str
    unknown: np.ndarray
    describe: Describe

    def report(self, values: np.ndarray, findings: Findings) -> None:
        error = np.append(values, 0.0)[self.unknown]
        shown = np.where(np.abs(error) > 0.1, np.round(error, 3), error)  # Tolerances blur the last digit.
        findings.check(self.rule, error != 0, shown, lambda *index: self.describe(shown[index], *index))


class System:
    """Unknowns and conditions are handed out as arrays of their numbers, in the shape of the arguments."""

    def __init__(self) -> None:
        self.errors: list[Errors] = []
        self._unknowns = [np.zeros((2, 0))]
        self._conditions = [np.zeros((2, 0))]
        nowhere = np.zeros(0, dtype=int)
        self._terms = [(nowhere, nowhere, np.zeros(0))]
        self._constants = [(nowhere, np.zeros(0))]

    def unknowns(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """New unknowns, whose ranges include zero."""
        return _numbered(self._unknowns, lower, upper, lower < upper)

    def shadow_prices(self, at_low: np.ndarray | bool, at_high: np.ndarray | bool) -> np.ndarray:
        """What a limit charges for one more MW: positive only at its upper end, negative only at its lower."""
        return self.unknowns(np.where(at_low, -np.inf, 0.0), np.where(at_high, np.inf, 0.0))

    def ramp_charges(self, ramps: Ramps) -> Terms:
        """What the ramps into each period and out of it charge for one more MW there."""
        return change_charges(self.shadow_prices(ramps.at_down, ramps.at_up), ramps.span)

    def allow_errors(self, rule: str, where: np.ndarray, describe: Describe) -> np.ndarray:
        self.errors.append(Errors(rule, self.shadow_prices(where, where), describe))
        return self.errors[-1].unknown

    def conditions(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return _numbered(self._conditions, lower, upper, np.isfinite(lower) | np.isfinite(upper))

    def gains(self, rule: str, can_rise: np.ndarray, can_fall: np.ndarray, describe: Describe) -> np.ndarray:
        """What one more MW gains: at most zero where it could be had, at least zero where one could be given up."""
        rows = self.conditions(np.where(can_fall, 0.0, -np.inf), np.where(can_rise, 0.0, np.inf))
        self.add(rows, self.allow_errors(rule, rows != ABSENT, describe), -1.0)
        return rows

    def mean_gains(
        self,
        rule: str,
        can_rise: np.ndarray,
        can_fall: np.ndarray,
        span: np.ndarray,
        describe: Describe,
    ) -> np.ndarray:
        """As `gains`, by name and period, with one condition throughout each own period. Divide its terms by `span`."""
        opens = spans.opening(span, can_rise.shape[1])
        return spans.repeated(self.gains(rule, can_rise & opens, can_fall & opens, describe), span)

    def add(self, rows: np.ndarray, unknown: np.ndarray, factor: np.ndarray | float) -> None:
        """Add each unknown, times its factor, to its condition. The arguments broadcast."""
        rows, unknown, factors = np.broadcast_arrays(rows, unknown, factor)
        kept = (rows != ABSENT) & (unknown != ABSENT) & (factors != 0)
        self._terms.append((rows[kept], unknown[kept], factors[kept]))

    def add_terms(self, rows: np.ndarray, terms: Terms, index: Any, factor: np.ndarray | float) -> None:
        for unknown, own in terms:
            if (unknown != ABSENT).any():
                self.add(rows, unknown[index], own * factor)

    def add_constant(self, rows: np.ndarray, value: np.ndarray) -> None:
        rows, value = np.broadcast_arrays(rows, value)
        self._constants.append((rows[rows != ABSENT], value[rows != ABSENT]))

    def least_errors(self) -> np.ndarray:
        """By unknown, the errors beyond tolerance that no shadow prices avoid. Raises ArithmeticError if unsolved."""
        unknowns = np.hstack(self._unknowns)
        conditions = np.hstack(self._conditions)
        rows, constants = joined(self._constants)
        conditions -= sums(rows, constants, conditions.shape[1])
        unmet = (conditions[0] > EXACT) | (conditions[1] < -EXACT)
        if not unmet.any():
            return np.zeros(unknowns.shape[1])
        from mcp_clearing.audit.programs import least_errors

        is_error = np.zeros(unknowns.shape[1], dtype=bool)
        for errors in self.errors:
            is_error[errors.unknown[errors.unknown != ABSENT]] = True
        row, unknown, factor = joined(self._terms)
        return least_errors((factor, (row, unknown)), conditions, unknowns, is_error, unmet)


def change_charges(into: np.ndarray, span: np.ndarray) -> Terms:
    """From the charges on the changes into each own period, what one more MW is charged in each period."""
    count, periods = into.shape
    following = spans.starts(span, periods) + span[:, None]
    out_of = np.take_along_axis(np.column_stack([into, np.full(count, ABSENT)]), following, axis=1)
    return [(spans.repeated(into, span), 1.0), (out_of, -1.0)]


def _numbered(ranges: list[np.ndarray], lower: np.ndarray, upper: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Append the kept ranges, and give their numbers."""
    index = np.full(kept.shape, ABSENT)
    if not kept.any():
        return index
    index[kept] = sum(part.shape[1] for part in ranges) + np.arange(np.count_nonzero(kept))
    ranges.append(np.stack([np.broadcast_to(end, kept.shape)[kept] for end in (lower, upper)]))
    return index


@dataclass(frozen=True)
class Prices:
    """The shadow zonal prices, as orders or the network see them: the clearing prices plus unknown terms.

    All are by zone and period.
    """

    system: System
    clearing: np.ndarray
    terms: Terms

    @property
    def known(self) -> bool:
        """True when the shadow prices can only be the clearing prices."""
        return all((unknown == ABSENT).all() for unknown, _ in self.terms)

    def add(self, rows: np.ndarray, index: Any, factor: np.ndarray | float) -> None:
        """Add the prices at `index`, times `factor`, to the conditions."""
        self.system.add_constant(rows, factor * self.clearing[index])
        self.system.add_terms(rows, self.terms, index, factor)

    def plus(self, terms: Terms) -> "Prices":
        return Prices(self.system, self.clearing, self.terms + terms)


def would_gain(gain: float) -> str:
    return f"would gain {number(abs(gain))} EUR/MWh by trading {'more' if gain > 0 else 'less'}"
