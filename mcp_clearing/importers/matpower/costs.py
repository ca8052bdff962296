"""A generator's cost curve as steps."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

PIECEWISE, POLYNOMIAL = 1, 2
_PIECES_PER_POLYNOMIAL = 10


class Segment(NamedTuple):
    """A range of output in MW, over which the marginal cost is a straight line."""

    low: float
    high: float
    cost_low: float
    cost_high: float


def marginal_costs(model: int, terms: np.ndarray, low: float, high: float) -> list[Segment]:
    """The marginal cost from `low` to `high` MW, cut at 0, where a buyer turns into a seller."""

    def ranges(cuts: np.ndarray) -> list[tuple[float, float]]:
        return list(pairwise(sorted({low, high, *(cut for cut in (0.0, *cuts) if low < cut < high)})))

    if model == PIECEWISE:
        outputs, slopes = terms[::2], np.diff(terms[1::2]) / np.diff(terms[::2])
        # As in MATPOWER, the first and last pieces go on beyond their points.
        kinks = outputs[1:-1]
        pieces = [(a, b, slopes[np.searchsorted(kinks, a, side="right")]) for a, b in ranges(kinks)]
        return [Segment(a, b, slope, slope) for a, b, slope in pieces]
    slope = np.polyder(terms) if len(terms) > 1 else np.zeros(1)
    cuts = np.linspace(low, high, _PIECES_PER_POLYNOMIAL + 1) if is_curved(model, terms) else np.zeros(0)
    return [Segment(a, b, float(np.polyval(slope, a)), float(np.polyval(slope, b))) for a, b in ranges(cuts)]


def is_curved(model: int, terms: np.ndarray) -> bool:
    """Whether the cost is of a degree above two, so that its marginal cost is no straight line."""
    return model == POLYNOMIAL and bool(terms[:-3].any())


def is_convex(segments: list[Segment]) -> bool:
    costs = np.array([(segment.cost_low, segment.cost_high) for segment in segments]).ravel()
    # Points printed to a few digits make the slopes of one straight line differ a little.
    return bool((np.diff(costs) >= -1e-3).all())


def as_step(segment: Segment) -> tuple[str, float, float, float]:
    """Side, price, price_end and quantity. A falling marginal cost counts at its average."""
    start, end = segment.cost_low, segment.cost_high
    if end < start:
        start = end = (start + end) / 2
    quantity = segment.high - segment.low
    return ("supply", start, end, quantity) if segment.low >= 0 else ("demand", end, start, quantity)
