"""Timing, in a process of its own so that peak memory belongs to one piece of work."""

import multiprocessing
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np

from mcp_clearing import Case
from mcp_clearing.conditions.model import build_model
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.problem import NEVER
from mcp_clearing.solver.programs.linear import load
from mcp_clearing.solver.programs.screening import restricted

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median wall time, and the last outcome."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        outcome = work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), outcome


def yardstick(case: Case, repeats: int = 5) -> float:
    """Seconds for HiGHS, cold and with its default options, on the case's relaxed welfare LP."""
    model = build_model(case, case.network)
    program = model.system.welfare_program(model.bounds(Restrictions()))
    everything = np.ones(len(program.cost), dtype=bool)
    program = restricted(program, program.limited_rows, everything, program.lower)
    return statistics.median(timed(load(program, NEVER).run)[0] for _ in range(repeats))


def alone(work: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """The row that `work` returns in a fresh process, with that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, work, *arguments).result()


def command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "mcp_clearing", *map(str, arguments)], check=True, capture_output=True)


def _with_peak_memory(work: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    row = work(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    return row | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6}
