"""Zones, lines and orders whose periods span several of the case's. Matrices are name by the case's period."""

import numpy as np

from mcp_clearing.audit.findings import Findings, number


def starts(span: np.ndarray, periods: int) -> np.ndarray:
    """For each name and period, the first period of the name's own period around it."""
    return np.arange(periods) // span[:, None] * span[:, None]


def opening(span: np.ndarray, periods: int) -> np.ndarray:
    """Where one of a name's own periods begins."""
    return np.arange(periods) % span[:, None] == 0


def repeated(values: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The value at the start of each own period, throughout that period."""
    return values if (span == 1).all() else np.take_along_axis(values, starts(span, values.shape[1]), axis=1)


def mean(values: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The mean over each own period, throughout that period."""
    if (span == 1).all():
        return values
    means = values.astype(float)
    for length in np.unique(span[span > 1]).tolist():
        own = means[span == length]
        means[span == length] = own.reshape(len(own), -1, length).mean(axis=2).repeat(length, axis=1)
    return means


def anywhere(flags: np.ndarray, span: np.ndarray) -> np.ndarray:
    """True throughout each own period that has a flag."""
    return mean(flags, span) > 0


def covered(start: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the period of each period that the rows cover."""
    if (span == 1).all():
        return np.arange(len(start)), start
    row = np.repeat(np.arange(len(start)), span)
    return row, np.repeat(start - (np.cumsum(span) - span), span) + np.arange(len(row))


def check_constant(
    values: np.ndarray, span: np.ndarray, slack: np.ndarray | float, names: np.ndarray, what: str, findings: Findings
) -> None:
    """Values must not change within an own period. `what` has a place for the name."""
    if (span == 1).all():
        return
    first = repeated(values, span)
    findings.check(
        "resolution",
        np.abs(values - first) > slack,
        values - first,
        lambda i, t: (
            names[i],
            t + 1,
            f"{what.format(names[i])} is {number(values[i, t])} in period {t + 1} and {number(first[i, t])} in period "
            f"{t - t % span[i] + 1}, but it has one value for every {span[i]} periods.",
        ),
    )
