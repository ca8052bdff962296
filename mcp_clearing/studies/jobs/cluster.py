"""The workers of a Dask cluster. They need this package, but not this machine's disk."""

import warnings
from collections.abc import Callable, Collection, Hashable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import cloudpickle

from mcp_clearing.errors import ClearingError, InputError
from mcp_clearing.market.tables.problems import warn
from mcp_clearing.studies.jobs.parallel import Resident

_CONNECT_SECONDS = 5


class Cluster:
    """Gives each worker process one job at a time. Dask runs the job of a lost worker again elsewhere."""

    def __init__(self, function: Callable[[Any], Any], address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'mcp-clearing[cluster]'") from None
        self._dask = distributed
        self._address = address
        self._pickled = cloudpickle.dumps(function)
        self._residents: dict[Hashable, Any] = {}
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        if not self._client.nthreads():
            warn(f"the Dask scheduler at {address} has no workers yet; waiting for one")

    def workers(self) -> Collection[Hashable]:
        """Asked anew each time, as workers come and go. With none, a job that waits lets the cluster grow."""
        with suppress(OSError, CancelledError):
            if self._client.status == "running":
                return list(self._client.nthreads()) or [None]
        raise ClearingError(f"the connection to the Dask scheduler at {self._address} was lost")

    def submit(self, worker: Hashable, job: Any) -> Any:
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with warnings.catch_warnings():
            # Dask suggests scattering instead, but scattered data is lost with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            if worker not in self._residents:
                self._residents[worker] = self._client.submit(Resident, self._pickled, pure=False, **place)
            # Pickled, or Dask would take a tuple or a list for a piece of its task graph.
            pickled = cloudpickle.dumps(job)
            return self._client.submit(_run, self._residents[worker], pickled, pure=False, **place)

    def finished(self, futures: Collection[Any]) -> Collection[Any]:
        with self._client.as_current(), suppress(TimeoutError, CancelledError):
            self._dask.wait(list(futures), timeout=0.5, return_when="FIRST_COMPLETED")
        return [future for future in futures if future.done()]

    def is_death(self, error: Exception) -> bool:
        return isinstance(error, self._dask.KilledWorker | CancelledError)

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()


def _run(resident: Resident, job: bytes) -> Any:
    return resident.run(cloudpickle.loads(job))
