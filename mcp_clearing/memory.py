"""Refuse what will not fit in memory before allocating it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from mcp_clearing.errors import ClearingError

_NOT_WORTH_ASKING = 100e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED = 16e9

OUT_OF_MEMORY = "there is not enough memory for this case; clear fewer periods at a time, or use a larger machine"


def require_memory(size: float, purpose: str, way_out: str) -> None:
    """Raise ClearingError unless `size` more bytes can be had."""
    if size > _NOT_WORTH_ASKING and size > (free := available_memory()):
        raise ClearingError(
            f"{purpose} would take about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is available;"
            f" {way_out}"
        )


def available_memory() -> float:
    """In bytes: the least of the machine's memory, a container's limit and `ulimit -v`, less what is in use."""
    if sys.platform == "win32":
        return _ASSUMED
    import resource

    page, mapped, resident = os.sysconf("SC_PAGE_SIZE"), 0, 0
    with suppress(OSError):
        mapped, resident = (int(pages) * page for pages in Path("/proc/self/statm").read_text().split()[:2])
    room = [os.sysconf("SC_PHYS_PAGES") * page - resident]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            room.append(int(Path(path).read_text()) - resident)
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        room.append(cap - mapped)
    return max(min(room), 0)
