"""Keep a deadline around work that cannot look at the clock, such as one long call into a library."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from threading import Lock
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from mcp_clearing.solver.problem import ABANDONED, Deadline, OutOfTime

T = TypeVar("T")

_NAME = "mcp-clearing step"
_POLL_SECONDS = 0.05
_BRIEF_SIZE = 100_000


def awaited(work: Callable[[], T], deadline: Deadline, size: float = np.inf) -> T:
    """Do `work`, or raise OutOfTime at the deadline. `size` counts its nonzeros: a small job is just done."""
    return work() if deadline.at == np.inf or size < _BRIEF_SIZE else in_thread(work, deadline)


def in_thread(work: Callable[[], T], deadline: Deadline) -> T:
    """Wait for `work` until the deadline or Ctrl-C. After that it runs on alone, and finds every deadline passed."""
    outcome: Future[T] = Future()
    abandoned = threading.Event()

    def attempt() -> None:
        ABANDONED.set(abandoned)
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    # Not a daemon, since Python can crash if it shuts down under a running solver.
    thread = threading.Thread(target=copy_context().run, args=(attempt,), name=_NAME, daemon=False)
    try:
        thread.start()
    except RuntimeError as error:
        raise MemoryError from error
    try:
        while True:
            thread.join(_POLL_SECONDS)
            if outcome.done():
                return outcome.result()
            if deadline.seconds_left < 0:
                raise OutOfTime
    finally:
        abandoned.set()


def work_is_left_running() -> bool:
    """Whether Python would wait for abandoned work before it exits."""
    return any(thread.name == _NAME for thread in threading.enumerate())


# One BLAS thread: with more, sums are rounded differently, and a heuristic can take another path.

_lock = Lock()
_limit = ExitStack()
_users = 0
_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting belongs to the process, so the last clearing to end gives it back."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
