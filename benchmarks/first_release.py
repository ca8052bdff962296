"""`europe` against the first release, which is taken from this clone's history."""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

_ROOT = Path(__file__).parents[1]
_FIRST_RELEASE = "8f98256"
_TURNS = 3
_TIMING = """
import sys, time
sys.path[:0] = sys.argv[1:]
from mcp_clearing import clear, generate
case = generate("europe")
started = time.perf_counter()
welfare = clear(case).welfare
print(time.perf_counter() - started, welfare)
"""


def europe() -> pd.DataFrame:
    """The two take turns, each in a fresh process."""
    with tempfile.TemporaryDirectory() as folder:
        _lay_out(Path(folder))
        # Without `site`, an editable install cannot stand in for the old package's folders.
        commands = {_FIRST_RELEASE: ["-S", "-c", _TIMING, folder, *sys.path[1:]], "this": ["-c", _TIMING]}
        runs = [(name, *_timed(command)) for _ in range(_TURNS) for name, command in commands.items()]
    table = pd.DataFrame(runs, columns=["release", "seconds", "welfare"]).groupby("release", sort=False).median()
    speed = table["seconds"].iloc[0] / table["seconds"]
    return table.assign(welfare=table["welfare"].map("{:.2f}".format), times_as_fast=speed).reset_index()


def _lay_out(folder: Path) -> None:
    """As it is installed, with `approaches` and `cases` inside the package."""
    archive = subprocess.run(["git", "archive", _FIRST_RELEASE], cwd=_ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for inner in ("approaches", "cases"):
        (folder / inner).rename(folder / "mcp_clearing" / inner)


def _timed(arguments: list[str]) -> tuple[float, float]:
    printed = subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout
    seconds, welfare = map(float, printed.split())
    return seconds, welfare
