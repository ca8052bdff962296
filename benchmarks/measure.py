"""Timing, in a process of its own so that peak memory belongs to one piece of work."""

import multiprocessing
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median wall time, and the last outcome."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        outcome = work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), outcome


def alone(work: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """The row that `work` returns in a fresh process, with that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, work, *arguments).result()


def command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "mcp_clearing", *map(str, arguments)], check=True, capture_output=True)


def _with_peak_memory(work: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    row = work(*arguments)
    if (status := Path("/proc/self/status")).exists():  # Linux lets ru_maxrss carry the parent's peak into a child.
        return row | {"peak_mb": int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6}
    unit = 1 if sys.platform == "darwin" else 1024
    return row | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6}
