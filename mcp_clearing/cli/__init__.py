"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import gc
import io
import os
import sys
from typing import NoReturn

from mcp_clearing.cli.interrupts import stop_on_signals
from mcp_clearing.studies.jobs.threads import ONE_THREAD


def main() -> NoReturn:
    """Set up the process, and run the command in `sys.argv`."""
    stop_on_signals()
    if not any(name in os.environ for name in ONE_THREAD):
        os.environ.update(ONE_THREAD)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Importing pandas and scipy makes many objects and no garbage; searching them is a tenth of a short run.
    gc.set_threshold(100_000)
    try:
        from mcp_clearing.cli.app import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    # Python would wait for a step that the time limit or Ctrl-C left running. Our lines are flushed as written.
    solver_threads = sys.modules.get("mcp_clearing.solver.threads")
    if solver_threads and solver_threads.work_is_left_running():
        os._exit(status)
    gc.freeze()
    sys.exit(status)
