"""Shares of the time that is left, so that no stage of a search starves the later ones."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mcp_clearing.solver.problem import Deadline, OutOfTime

_LONGEST = 1e9


def end_of_share(deadline: Deadline, share: float) -> Deadline:
    """For work that looks at the clock itself, and then winds up."""
    return deadline.later(-_seconds_kept(deadline, share))


@contextmanager
def within_share(deadline: Deadline, share: float) -> Iterator[None]:
    """End this block once its share is spent. The deadline itself moves, so that Ctrl-C in it still ends all."""
    kept = _seconds_kept(deadline, share)
    deadline.at -= kept
    try:
        with suppress(OutOfTime):
            yield
    finally:
        deadline.at += kept
    deadline.check()


def _seconds_kept(deadline: Deadline, share: float) -> float:
    return (1 - share) * min(max(deadline.seconds_left, 0.0), _LONGEST)
