"""Refuse a model that is too large to build or solve, judged from its tables before anything is allocated."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from mcp_clearing.case import Case
from mcp_clearing.errors import ClearingError

_NOT_WORTH_ASKING = 100e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED = 16e9
# Low estimates, so that what fits is not refused. A case that then runs out of memory gets an error too.
_BYTES_PER_VARIABLE = 400.0
_BYTES_PER_CELL = 60.0
_BYTES_PER_ROW = 150.0
_BYTES_PER_FACTOR = 130.0
_MOST_BORDERS = 100_000
_MOST_CONGESTION = 2_000_000
_MOST_CONTINGENCIES = 200_000_000

OUT_OF_MEMORY = "there is not enough memory for this case; clear fewer periods at a time, or use a larger machine"


def require_memory(size: float, purpose: str, way_out: str) -> None:
    """Raise ClearingError unless `size` more bytes can be had."""
    if size <= _NOT_WORTH_ASKING:
        return
    free = available_memory()
    if size > free:
        raise ClearingError(
            f"{purpose} would take about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is available;"
            f" {way_out}"
        )


def available_memory() -> float:
    """In bytes: the least of the machine's memory, a container's limit and `ulimit -v`, less what is in use."""
    if sys.platform == "win32":
        return _ASSUMED
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    mapped = 0
    resident = 0
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        mapped = int(pages[0]) * page
        resident = int(pages[1]) * page
    room = [os.sysconf("SC_PHYS_PAGES") * page - resident]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            room.append(int(Path(path).read_text()) - resident)
    cap, _ = resource.getrlimit(resource.RLIMIT_AS)
    if cap != resource.RLIM_INFINITY:
        room.append(cap - mapped)
    return max(min(room), 0)


def check_size(case: Case, network: str) -> None:
    """Raises ClearingError, naming what makes the model too large and the way out."""
    tables = case._arrays
    intuitive = network == "intuitive"
    borders = len(tables["borders"])
    branches = len(tables["branches"]["id"].distinct)
    if intuitive and borders > _MOST_BORDERS:
        raise ClearingError(
            f"network 'intuitive' can route exchanges over at most {_MOST_BORDERS:,} borders, and this case has"
            f" {borders:,}; list only the neighbouring zones in a borders table, or use network 'plain'"
        )
    per_period = {
        "zones": len(tables["zones"]) * _BYTES_PER_VARIABLE,
        "flexible orders": len(tables["flexible"]) * _BYTES_PER_CELL,
        "lines": len(tables["lines"]["id"].distinct) * 2 * _BYTES_PER_VARIABLE,
        "borders": borders * (2 * _BYTES_PER_VARIABLE if intuitive else _BYTES_PER_ROW),
        "branches": branches * _BYTES_PER_CELL,
    }
    largest = max(per_period, key=per_period.__getitem__)
    require_memory(
        sum(per_period.values()) * case.periods,
        f"a model of this many {largest} over {case.periods:,} periods",
        f"clear fewer periods at a time, or give fewer {largest}",
    )


def check_outages(outages: int, branches: int) -> None:
    """Every branch is checked after every outage, in each round of the inner iteration."""
    if outages * branches > _MOST_CONTINGENCIES:
        raise ClearingError(
            f"network 'n-1' can check at most {_MOST_CONTINGENCIES:,} pairs of an outage and a branch, and this case"
            f" has {outages:,} outages and {branches:,} branches; merge nodes, or use network 'plain'"
        )


def check_congestion(overloads: int, exchanges: int) -> None:
    """Every overloaded branch of a period may come to depend on every exchange, which no solver here gets through."""
    if overloads * exchanges > _MOST_CONGESTION:
        raise ClearingError(
            f"network 'intuitive' cannot clear a grid this large and congested: {overloads:,} overloaded branches"
            f" each depend on {exchanges:,} exchanges; use network 'plain', which limits net positions instead"
        )


def check_dense_limits(limits: int, width: int, intuitive: bool) -> None:
    """Each of these branch limits has a factor for `width` zones or exchanges."""
    require_memory(
        _BYTES_PER_FACTOR * limits * width,
        f"{limits:,} branch limits on {width:,} {'exchanges' if intuitive else 'zones'}",
        "use network 'plain', or fewer borders" if intuitive else "clear fewer periods at a time, or merge zones",
    )
