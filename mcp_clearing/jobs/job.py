"""One job of a study: how it is run wherever it lands, and how it ended."""

import pickle
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcp_clearing.errors import CaseWarning, ClearingError, InputError

Progress = Callable[[int, int, str], None]
"""Takes the number of items done, the number in all, and a label."""


class Outcome(NamedTuple):
    """`error` is None, an InputError or a ClearingError. `value` is None when there is an error."""

    job: Any
    value: Any = None
    error: Exception | None = None


def attempt(function: Callable[[Any], Any], job: Any) -> Outcome:
    try:
        return Outcome(job, function(job))
    except (InputError, ClearingError) as error:
        # A traceback would keep the failed job's whole model in memory.
        return Outcome(job, error=type(error)(*error.args))
    except Exception as error:
        return Outcome(job, error=ClearingError(f"unexpected {type(error).__name__}: {error}"))


@dataclass(frozen=True)
class Reply:
    """What a worker sends back."""

    value: Any = None
    error: Exception | None = None
    doubts: tuple[str, ...] = ()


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
        return Reply(value, error, tuple(str(w.message) for w in caught if w.category is CaseWarning))

    def _call(self, job: Any) -> Any:
        self._function = self._function or pickle.loads(self._pickled)
        return self._function(job)
