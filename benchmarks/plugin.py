"""The Pyomo plugin's CPU time on a suite of published problems, beside that of another checkout.

    python -m benchmarks.plugin SUITE OTHER_CHECKOUT

SUITE is a Python file. Its `PROBLEMS` maps names to functions that return a model and its start, `residual(model)`
checks an answer independently, and `NO_SOLUTION` names the problems on which the solver has to give up.
"""

import argparse
import json
import logging
import multiprocessing
import os
import runpy
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd

_SHOWN = 8


def run(suite: Path, other: Path, repeats: int = 3) -> pd.DataFrame:
    """The checkouts take turns, and each problem counts with its least time. A crash counts as unsolved."""
    checkouts = {"other": other.resolve(), "this": Path(__file__).parents[1]}
    rows = [row | {"side": side} for _ in range(repeats) for side in checkouts for row in _rows(suite, checkouts[side])]
    by_problem = pd.DataFrame(rows).groupby(["problem", "side"])
    seconds = by_problem["seconds"].min().unstack()
    solved = by_problem["solved"].all().unstack()
    timed = seconds.dropna()
    table = pd.concat([timed.nlargest(_SHOWN, "other"), timed.sum().to_frame(f"all {len(timed)} timed").T])
    table["ratio"] = table["other"] / table["this"]
    table.loc[f"solved, of {len(solved)}"] = solved.sum()
    return table


def _rows(suite: Path, checkout: Path) -> list[dict[str, Any]]:
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", __file__, str(suite)]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [json.loads(line) for line in output.splitlines()]


def _solve_all(file: Path) -> None:
    import mcp_clearing.pyomo_solver  # noqa: F401

    logging.getLogger("mcp_clearing").setLevel(logging.ERROR)
    suite = runpy.run_path(str(file))
    for name in suite["PROBLEMS"]:
        child = multiprocessing.get_context("fork").Process(target=_solve, args=(suite, name))
        child.start()
        child.join()
        if child.exitcode:
            print(json.dumps({"problem": name, "solved": False}), flush=True)


def _solve(suite: dict[str, Any], name: str) -> None:
    from pyomo.environ import SolverFactory, check_optimal_termination

    model, _ = suite["PROBLEMS"][name]()
    started = time.process_time()
    optimal = check_optimal_termination(SolverFactory("mcp_clearing").solve(model, timelimit=120))
    seconds = time.process_time() - started
    solved = not optimal if name in suite["NO_SOLUTION"] else optimal and suite["residual"](model) <= 1e-6
    print(json.dumps({"problem": name, "seconds": seconds, "solved": bool(solved)}), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", type=Path)
    parser.add_argument("other", type=Path, nargs="?", help="without it, print one line of JSON for each problem")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if options.other is None:
        _solve_all(options.suite)
    else:
        print(run(options.suite, options.other, options.repeats).to_string(float_format="{:.3g}".format, na_rep=""))
