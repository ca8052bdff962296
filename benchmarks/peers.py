"""Time two other open clearing tools beside ours, on real days, all with HiGHS.

Our times are of whole commands: start-up, reading, clearing, audit and writing. The peers' times leave out
start-up and writing, and ASSUME's also leaves out reading.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.accuracy import omie_prices
from benchmarks.measure import timed

ASSUME = "assume-framework"
IBERIAN = "iberian-day-ahead-market-simulator"
SCRIPTS = Path(__file__).resolve().parent / "peer_scripts"
PATIENCE_SECONDS = 1800
# The least that any command with a report costs. It leaves as a command does, without collecting garbage.
_LIBRARIES = "import gc; gc.disable(); import highspy, matplotlib.figure, pandas, scipy.sparse.linalg; gc.freeze()"

Arguments = list[str | Path]


@dataclass(frozen=True)
class Contest:
    """One day of one market, and how each side clears it."""

    work: str
    peer: str
    peer_command: Arguments
    our_commands: list[Arguments]
    """The last one is `clear`, without its `--out`."""
    published: pd.DataFrame
    note: str


def create_environment(folder: Path) -> Path:
    """Install the peers into a virtual environment of their own, and return its Python."""
    folder = Path(folder).absolute()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    _execute([python, "-m", "pip", "install", ASSUME, IBERIAN, "highspy"], folder)
    return python


def run(data: Path, python: Path, repeats: int = 3) -> pd.DataFrame:
    """A row per peer. Times are the least of `repeats` runs, and `ratio` is the peer's time over ours.

    A price error is the mean absolute difference from the published prices, in EUR/MWh.
    """
    # The commands run in other folders. Resolving links would lead out of the virtual environment.
    data = Path(data).absolute()
    python = Path(python).absolute()
    return pd.DataFrame([_measure(contest, python, repeats) for contest in (_italy(data), _iberia(data))])


def _italy(data: Path) -> Contest:
    day = data / "italy" / "2025-04-01"
    return Contest(
        work="Italy 2025-04-01, approach 3",
        peer=ASSUME,
        peer_command=[SCRIPTS / "assume_complex_clearing.py", day],
        our_commands=[["clear", day, "--approach", "3"]],
        published=pd.read_csv(day / "published" / "prices.csv"),
        note="ASSUME has one limit per line, for both directions and all periods. It is given each line's "
        "median limits, centred by a fixed exchange, and a MIP gap of 0 in place of HiGHS's default.",
    )


def _iberia(data: Path) -> Contest:
    day = data / "omie" / "2025-06-21"
    files = {
        "--cab": day / "CAB_20250621.1",
        "--det": day / "DET_20250621.1",
        "--capacity": day / "capacidad_inter_pbc_20250621.1",
        "--france-prices": day / "france_prices_20250621.csv",
    }
    options: Arguments = [f"{option}={file}" for option, file in files.items()]
    return Contest(
        work="OMIE 2025-06-21, import and exact clearing",
        peer=IBERIAN,
        peer_command=[SCRIPTS / "iberian_simulator.py", *files.values()],
        our_commands=[
            ["import", "omie", *options, "--out", "case"],
            ["clear", "case", "--approach", "exact"],
        ],
        published=omie_prices(day),
        note="The simulator expresses the whole case, and runs with its default search in one process. "
        "Its authors recommend Gurobi.",
    )


def _measure(contest: Contest, python: Path, repeats: int) -> dict[str, Any]:
    peer_seconds = []
    seconds = []
    seconds_no_report = []
    seconds_importing = []
    for _ in range(repeats):  # In turns, so that a busy spell of the machine slows both sides.
        with_report, prices = _run_ours(contest)
        seconds.append(with_report)
        seconds_no_report.append(_run_ours(contest, "--no-report")[0])
        seconds_importing.append(timed(lambda: _execute([sys.executable, "-c", _LIBRARIES], "."))[0])
        answer = _run_peer(contest, python)
        peer_seconds.append(answer["seconds"])
    peer_prices = pd.DataFrame(answer["prices"], columns=["zone", "period", "price"])
    return {
        "work": contest.work,
        "peer": contest.peer,
        "peer_version": answer["version"],
        "peer_seconds": min(peer_seconds),
        "seconds": min(seconds),
        "seconds_no_report": min(seconds_no_report),
        "seconds_importing": min(seconds_importing),
        "ratio": min(peer_seconds) / min(seconds),
        "ratio_no_report": min(peer_seconds) / min(seconds_no_report),
        "peer_price_error": _price_error(peer_prices, contest.published),
        "price_error": _price_error(prices, contest.published),
        "note": contest.note,
    }


def _run_ours(contest: Contest, *options: str) -> tuple[float, pd.DataFrame]:
    *preparation, clearing = contest.our_commands
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        for arguments in [*preparation, [*clearing, "--out", "result", *options]]:
            _execute([sys.executable, "-m", "mcp_clearing", *arguments], folder)
        return time.perf_counter() - began, pd.read_csv(Path(folder) / "result" / "prices.csv")


def _run_peer(contest: Contest, python: Path) -> dict[str, Any]:
    # The peers leave a log in the working folder, and print their progress ahead of the script's answer.
    with tempfile.TemporaryDirectory() as folder:
        return json.loads(_execute([python, *contest.peer_command], folder).splitlines()[-1])


def _execute(command: Arguments, folder: str | Path) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def _price_error(prices: pd.DataFrame, published: pd.DataFrame) -> float:
    """NaN if a published price has no counterpart, so that a missing answer cannot pass for a good one."""
    both = published.merge(prices, how="left", on=["zone", "period"], suffixes=("_published", ""))
    return float((both["price"] - both["price_published"]).abs().mean(skipna=False))
