"""Threads: one of its own for work that cannot look at the clock, and no more than one for BLAS.

The first keeps a deadline around one long call into a library. The second keeps results the same: with more BLAS
threads, sums are rounded differently, and a heuristic can take another path.
"""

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

_THREAD_NAME = "mcp-clearing step"
_POLL_SECONDS = 0.05
_BRIEF_NONZEROS = 100_000

_blas_lock = Lock()
_blas_limit = ExitStack()
_blas_users = 0
_controller = cache(ThreadpoolController)


def awaited(work: Callable[[], T], deadline: Deadline, size: float = np.inf) -> T:
    """Do `work`, or raise OutOfTime at the deadline. `size` counts its nonzeros: a small job is just done."""
    return work() if deadline.at == np.inf or size < _BRIEF_NONZEROS else in_thread(work, deadline)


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
    thread = threading.Thread(target=copy_context().run, args=(attempt,), name=_THREAD_NAME, daemon=False)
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
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. The setting belongs to the process, so the last clearing to end gives it back."""
    global _blas_users
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()
