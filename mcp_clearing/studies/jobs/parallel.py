"""Run a study's jobs in this process, on this machine's cores or on a Dask cluster."""

import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Collection, Generator, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple, Protocol

import cloudpickle

from mcp_clearing.errors import CaseWarning, ClearingError, InputError
from mcp_clearing.studies.jobs.threads import ONE_THREAD

Progress = Callable[[int, int, str], None]
"""Takes the number of items done, the number in all, and a label."""


# Loky would take a large case's model for a leak, and restart the worker that has it.
_ENVIRONMENT = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_resident: "Resident"
"""In a worker process, the function that it runs."""


class EndedJob(NamedTuple):
    """`error` is None, an InputError or a ClearingError. `value` is None when there is an error."""

    job: Any
    value: Any = None
    error: Exception | None = None


@dataclass(frozen=True)
class Reply:
    """What a worker sends back."""

    value: Any = None
    error: Exception | None = None
    input_warnings: tuple[str, ...] = ()


class Pool(Protocol):
    """Workers that each take one job at a time, and give a future of its `Reply`."""

    def workers(self) -> Collection[Hashable]: ...
    def submit(self, worker: Hashable, job: Any) -> Any: ...
    def finished(self, futures: Collection[Any]) -> Collection[Any]: ...
    def is_death(self, error: Exception) -> bool: ...
    def close(self) -> None: ...


def run_jobs(
    function: Callable[[Any], Any],
    jobs: Iterable[Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    pack: Callable[[Any], Any] | None = None,
) -> Generator[EndedJob, None, None]:
    """Call `function(job)` for each job, and yield each outcome as it ends. A failure loses no other job.

    `workers` defaults to the usable cores; 1 runs the jobs in this process. Each worker gets one copy of
    `function` and runs of neighbouring jobs, so a callable object can cache what neighbours share.
    With a `scheduler`, `pack(job)` is sent in place of a job that names files on this machine.
    Closing the iterator stops the workers.
    """
    check_workers(workers, scheduler)
    jobs = list(jobs)
    if not jobs:
        return
    pool: Pool
    if scheduler is not None:
        from mcp_clearing.studies.jobs.cluster import Cluster

        pool = Cluster(function, scheduler)
    else:
        count = workers or min(_usable_cores(), len(jobs))
        if count == 1:
            yield from (attempt(function, job) for job in jobs)
            return
        pool = Processes(function, min(count, len(jobs)))
        pack = None
    with closing(pool):
        yield from _Dealer(pool, jobs, pack or (lambda job: job)).outcomes()


def attempt(function: Callable[[Any], Any], job: Any) -> EndedJob:
    """Call `function(job)`, and return its error instead of raising it."""
    try:
        return EndedJob(job, function(job))
    except (InputError, ClearingError) as error:
        # A traceback would keep the failed job's whole model in memory.
        return EndedJob(job, error=type(error)(*error.args))
    except Exception as error:
        return EndedJob(job, error=ClearingError(f"unexpected {type(error).__name__}: {error}"))


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers must be a whole number from 1 up, not {workers!r}")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address such as tcp://host:8786, not {scheduler!r}")
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")


def _usable_cores() -> int:
    from loky import cpu_count  # Unlike the standard library's, it knows of a container's CPU quota.

    return int(cpu_count())


class _Dealer:
    """Keeps each worker on a run of neighbouring jobs. One that runs out takes half of the longest run."""

    def __init__(self, pool: Pool, jobs: Sequence[Any], pack: Callable[[Any], Any]) -> None:
        self.pool = pool
        self.jobs = jobs
        self.pack = pack
        self.runs: dict[Hashable, deque[int]] = {"unclaimed": deque(range(len(jobs)))}
        self.running: dict[Any, tuple[Hashable, int]] = {}
        self.retried: set[int] = set()
        self.ended: deque[EndedJob] = deque()

    def outcomes(self) -> Iterator[EndedJob]:
        while self.running or any(self.runs.values()):
            try:
                self.deal()  # First, so that no worker idles while the caller writes.
            except ClearingError as error:
                yield from self.ended
                left = [index for _, index in self.running.values()]
                left += [index for run in self.runs.values() for index in run]
                yield from (EndedJob(self.jobs[index], error=error) for index in sorted(left))
                return
            while self.ended:
                yield self.ended.popleft()
            if self.running:
                for future in self.pool.finished(list(self.running)):
                    self.collect(future)
        yield from self.ended

    def deal(self) -> None:
        workers = self.pool.workers()
        busy = {worker for worker, _ in self.running.values()}
        for worker in workers:
            while worker not in busy:
                index = self.next_for(worker, workers)
                if index is None:
                    break
                packed = attempt(self.pack, self.jobs[index])
                if packed.error:
                    self.ended.append(packed)
                else:
                    self.running[self.pool.submit(worker, packed.value)] = worker, index
                    busy.add(worker)

    def next_for(self, worker: Hashable, workers: Collection[Hashable]) -> int | None:
        def jobs_to_spare(owner: Hashable) -> float:
            """A worker keeps half of its run. The run of one that has left, or of none, is taken whole."""
            return len(self.runs[owner]) / 2 if owner in workers else len(self.runs[owner])

        if not self.runs.get(worker):
            owner = max(self.runs, key=jobs_to_spare)
            run = list(self.runs[owner])
            kept = len(run) // 2 if owner in workers else 0
            self.runs[owner] = deque(run[:kept])
            self.runs[worker] = deque(run[kept:])
        return self.runs[worker].popleft() if self.runs[worker] else None

    def collect(self, future: Any) -> None:
        from mcp_clearing.market.tables.problems import warn  # It loads pandas, which a worker may never need.

        worker, index = self.running.pop(future)
        try:
            reply = future.result()
        except Exception as error:
            died = self.pool.is_death(error)
            if died and index not in self.retried:  # The cause may have been another job's memory.
                self.retried.add(index)
                self.runs[worker].appendleft(index)
                return
            cause = "died twice, perhaps for lack of memory" if died else f"failed: {error!r}"
            reply = Reply(error=ClearingError(f"its worker {cause}"))
        for message in reply.input_warnings:
            warn(message)
        self.ended.append(EndedJob(self.jobs[index], reply.value, reply.error))


class Resident:
    """A function that stays in a worker between jobs, with whatever it has cached."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._function: Callable[[Any], Any] | None = None
        self._busy = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Resident, (self._pickled,)

    def run(self, job: Any) -> Reply:
        with self._busy, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CaseWarning)
            _, value, error = attempt(self._call, job)
        input_warnings = tuple(str(warning.message) for warning in caught if warning.category is CaseWarning)
        return Reply(value, error, input_warnings)

    def _call(self, job: Any) -> Any:
        self._function = self._function or pickle.loads(self._pickled)
        return self._function(job)


class Processes:
    """Worker processes on this machine.

    Each has an executor of its own, since one that dies takes its executor's other jobs with it.
    """

    def __init__(self, function: Callable[[Any], Any], count: int) -> None:
        import loky  # Only here, as a study that runs in one process should not wait for it.

        self._loky = loky
        self._resident = Resident(cloudpickle.dumps(function))
        self._count = count
        self._executors: dict[Hashable, loky.ProcessPoolExecutor] = {}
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
            except self._loky.BrokenProcessPool:
                self._executors.pop(worker).shutdown(kill_workers=True)
        executor = self._loky.ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(os.getpid(), self._resident), env=_ENVIRONMENT
        )
        self._executors[worker] = executor
        with _interrupts_held():
            return executor.submit(_run, job)

    def finished(self, futures: Collection[Future[Reply]]) -> Collection[Future[Reply]]:
        return wait(futures, timeout=0.5, return_when=FIRST_COMPLETED).done

    def is_death(self, error: Exception) -> bool:
        return isinstance(error, self._loky.BrokenProcessPool)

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


def _start_worker(parent: int, resident: Resident) -> None:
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
