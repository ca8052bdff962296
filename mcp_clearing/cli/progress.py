"""Progress on stderr: a live line on a terminal, and a line for each step in a log."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mcp_clearing.cli.output import complain, is_terminal, printable

_FAULTS = {"non_intuitive": "non-intuitive", "paradoxical": "paradoxical", "pun_mismatch": "PUN", "mic_mismatch": "MIC"}


@contextmanager
def iterations(title: str, with_bound: bool = False) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Gives the `progress` of a clearing. Each iteration stays on the screen."""

    def show(row: Mapping[str, Any]) -> None:
        found = ", ".join(f"{row[key]} {name}" for key, name in _FAULTS.items() if row.get(key))
        start = f"iteration {row['iteration']:>2} {row['seconds']:5.1f} s  welfare {row['welfare']:,.2f}"
        if with_bound and not found:
            found = f"bound {row['welfare_bound']:,.2f}  gap {max(row['welfare_bound'] - row['welfare'], 0):,.2f}"
        complain(f"{start}  {found}".rstrip())

    with working(title):
        yield show


@contextmanager
def working(title: str) -> Iterator[None]:
    with _live(title, with_bar=False):
        yield


@contextmanager
def items(title: str) -> Iterator[Callable[[int, int, str], None]]:
    """Gives the `progress` of a study."""
    with _live(title, with_bar=True) as display:

        def show(done: int, total: int, label: str) -> None:
            if display:
                display.update(display.task_ids[0], completed=done, total=total, label=printable(label))
            elif label:
                complain(f"{done}/{total} {label}")

        yield show


@contextmanager
def _live(title: str, with_bar: bool) -> Iterator[Any]:
    if not is_terminal(sys.stderr):
        yield None
        return
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    label = Column(no_wrap=True, overflow="crop", ratio=1)
    columns: list[progress.ProgressColumn] = [
        progress.SpinnerColumn("line" if console.options.ascii_only else "dots"),
        progress.TextColumn("{task.description}", markup=False),
    ]
    if with_bar:
        columns += [progress.BarColumn(20), progress.MofNCompleteColumn()]
    columns += [
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[label]}", markup=False, table_column=label),
    ]
    with progress.Progress(*columns, console=console, transient=True, expand=True, redirect_stdout=False) as display:
        display.add_task(printable(title), total=None, label="")
        yield display
