"""The arguments that several commands share. The library checks their values, for Python callers too."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mcp_clearing.errors import InputError

BROKEN_RULE = 1
BAD_INPUT = 2
NO_RESULT = 3
_MOST_NUMBERS = 100_000
_NUMBER = r"(\d{1,12}(?:\.\d{1,9})?)"


def option(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text)


CaseName = Annotated[
    str, Argument(metavar="CASE", help="A folder, an .xlsx workbook, or a bundled name such as zone14.")
]
ResultFolder = Annotated[Path, Argument(metavar="RESULT", help="A result folder or workbook.")]
StudyFolder = Annotated[Path, option("--out", "DIR", "A new or empty folder, or this command's earlier one.")]
NewCase = Annotated[Path, option("--out", "CASE", "A new or empty folder, or a new .xlsx workbook.")]
Seed = Annotated[int, Option("--seed", metavar="N", min=0, help="The seed of the random draws.")]

Approach = Annotated[str, option("--approach", "1|2|3|exact|ex-post", "The algorithm.")]
Approaches = Annotated[
    list[str] | None, Option("--approaches", "--approach", metavar="LIST", help="Any of 1,2,3,exact,ex-post.")
]
Solver = Annotated[str, option("--solver", "builtin|path", "The complementarity solver.")]
Threshold = Annotated[
    float, option("--threshold", "PERCENT", "An order accepted at least this far gets another chance.")
]
ThresholdStep = Annotated[
    float, option("--threshold-step", "POINTS", "How far an order's threshold rises with each chance.")
]
Mic = Annotated[
    str,
    option(
        "--mic",
        "whole|partial|endogenous",
        "Minimum income orders: all or nothing, also in part, or left to the model as in the paper.",
    ),
]
Network = Annotated[
    str | None, option("--network", "intuitive|plain|n-1", "The rule for branches.  [default: the case's]")
]
Reinsert = Annotated[bool, Option("--reinsert", help="Try paradoxically rejected orders again at the end.")]
ExactMethod = Annotated[
    str, option("--exact-method", "auto|primal-dual|decomposition", "How the exact approach searches.")
]
TimeLimit = Annotated[float | None, option("--time-limit", "SECONDS", "The limit for each clearing.")]

NoReport = Annotated[bool, Option("--no-report", help="Leave out report.html.")]
Figures = Annotated[bool, Option("--figures", help="Also write the figures as PNG and PDF files.")]
Workers = Annotated[int | None, option("--workers", "N", "How many processes.  [default: all cores]")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster instead.")]


def listed_words(texts: list[str]) -> list[str]:
    """The words of an option that is repeated, or given as a list with commas."""
    return [word for text in texts for word in text.replace(",", " ").split()]


def listed_numbers(name: str, text: str) -> list[Any]:
    """The numbers in `50,60`, `50-80` or `50-80:2.5`. A range includes both ends, and whole ones are ints."""
    numbers: list[Decimal] = []
    for word in listed_words([text]):
        parts = re.fullmatch(f"{_NUMBER}(?:-{_NUMBER}(?::{_NUMBER})?)?", word)
        if not parts:
            raise InputError(f"{name}: {word!r} is not a number, or a range such as 50-80 or 50-80:5")
        first = Decimal(parts[1])
        last = Decimal(parts[2] or parts[1])
        stride = Decimal(parts[3] or 1)
        if last < first or not stride:
            raise InputError(f"{name}: the range {word} must rise")
        count = int((last - first) / stride) + 1
        if len(numbers) + count > _MOST_NUMBERS:
            raise InputError(f"{name}: that is more than {_MOST_NUMBERS:,} values")
        numbers += [first + stride * position for position in range(count)]
    return [float(number) if number % 1 else int(number) for number in numbers]


def check_figures(figures: bool, out: Path | None) -> None:
    if figures and out is None:
        raise InputError("--figures needs --out, to say where they go")
