"""Run a study's jobs in this process, on this machine's cores or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Collection, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from numbers import Integral
from typing import Any, Protocol

from mcp_clearing.errors import ClearingError, InputError
from mcp_clearing.jobs.job import Outcome, Reply, attempt
from mcp_clearing.tables.problems import warn

__all__ = ["Outcome", "check_workers", "run_jobs"]


class Pool(Protocol):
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
) -> Generator[Outcome, None, None]:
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
        from mcp_clearing.jobs.cluster import Cluster

        pool = Cluster(function, scheduler)
    else:
        count = workers or min(_usable_cores(), len(jobs))
        if count == 1:
            yield from (attempt(function, job) for job in jobs)
            return
        from mcp_clearing.jobs.processes import Processes

        pool, pack = Processes(function, min(count, len(jobs))), None
    with closing(pool):
        yield from _Dealer(pool, jobs, pack or (lambda job: job)).outcomes()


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
        self.pool, self.jobs, self.pack = pool, jobs, pack
        self.runs: dict[Hashable, deque[int]] = {"unclaimed": deque(range(len(jobs)))}
        self.running: dict[Any, tuple[Hashable, int]] = {}
        self.retried: set[int] = set()
        self.ended: deque[Outcome] = deque()

    def outcomes(self) -> Iterator[Outcome]:
        while self.running or any(self.runs.values()):
            try:
                self.deal()  # First, so that no worker idles while the caller writes.
            except ClearingError as error:
                yield from self.ended
                left = [index for _, index in self.running.values()]
                left += [index for run in self.runs.values() for index in run]
                yield from (Outcome(self.jobs[index], error=error) for index in sorted(left))
                return
            while self.ended:
                yield self.ended.popleft()
            for future in self.pool.finished(list(self.running)) if self.running else ():
                self.collect(future)
        yield from self.ended

    def deal(self) -> None:
        workers = self.pool.workers()
        busy = {worker for worker, _ in self.running.values()}
        for worker in workers:
            while worker not in busy and (index := self.next_for(worker, workers)) is not None:
                packed = attempt(self.pack, self.jobs[index])
                if packed.error:
                    self.ended.append(packed)
                else:
                    self.running[self.pool.submit(worker, packed.value)] = worker, index
                    busy.add(worker)

    def next_for(self, worker: Hashable, workers: Collection[Hashable]) -> int | None:
        if not self.runs.get(worker):
            owner = max(self.runs, key=lambda other: len(self.runs[other]) * (1 + (other not in workers)))
            run = list(self.runs[owner])
            kept = len(run) // 2 if owner in workers else 0
            self.runs[owner], self.runs[worker] = deque(run[:kept]), deque(run[kept:])
        return self.runs[worker].popleft() if self.runs[worker] else None

    def collect(self, future: Any) -> None:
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
        for doubt in reply.doubts:
            warn(doubt)
        self.ended.append(Outcome(self.jobs[index], reply.value, reply.error))
