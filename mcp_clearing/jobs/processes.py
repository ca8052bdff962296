"""Worker processes on this machine."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Hashable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

import cloudpickle
from loky import BrokenProcessPool, ProcessPoolExecutor

from mcp_clearing.jobs.job import Reply, Resident
from mcp_clearing.jobs.threads import ONE_THREAD

# Loky would take a large case's model for a leak, and restart the worker that has it.
_ENVIRONMENT = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_resident: Resident


class Processes:
    """Each worker has an executor of its own, since one that dies takes its executor's other jobs with it."""

    def __init__(self, function: Callable[[Any], Any], count: int) -> None:
        self._resident, self._count = Resident(cloudpickle.dumps(function)), count
        self._executors: dict[Hashable, ProcessPoolExecutor] = {}
        self._latest: dict[Hashable, Future[Reply]] = {}

    def workers(self) -> Collection[Hashable]:
        return range(self._count)

    def submit(self, worker: Hashable, job: Any) -> Future[Reply]:
        self._latest.pop(worker, None)
        self._latest[worker] = self._submit(worker, job)
        return self._latest[worker]

    def _submit(self, worker: Hashable, job: Any) -> Future[Reply]:
        if worker in self._executors:
            try:
                return self._executors[worker].submit(_run, job)
            except BrokenProcessPool:
                self._executors.pop(worker).shutdown(kill_workers=True)
        executor = self._executors[worker] = ProcessPoolExecutor(
            1, initializer=_settle_in, initargs=(os.getpid(), self._resident), env=_ENVIRONMENT
        )
        with _interrupts_held():
            return executor.submit(_run, job)

    def finished(self, futures: Collection[Future[Reply]]) -> Collection[Future[Reply]]:
        return wait(futures, timeout=0.5, return_when=FIRST_COMPLETED).done

    def is_death(self, error: Exception) -> bool:
        return isinstance(error, BrokenProcessPool)

    def close(self) -> None:
        """An idle worker ends by itself: killing it would leak the lock that Pyomo makes, with a warning."""
        for worker, executor in self._executors.items():
            idle = worker in self._latest and self._latest[worker].done()
            executor.shutdown(kill_workers=not idle)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started here inherits the mask, so that Ctrl-C during its start-up prints no traceback."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _settle_in(parent: int, resident: Resident) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does, even if that is killed."""
    global _resident
    _resident = resident
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    if sys.platform == "win32":
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.2)
    os._exit(1)


def _run(job: Any) -> Reply:
    return _resident.run(job)
