"""The arguments that several commands share. The library checks their values, for Python callers too."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mcp_clearing.errors import InputError

# Exit statuses.
BROKEN_RULE = 1
BAD_INPUT = 2
NO_RESULT = 3

_MOST_NUMBERS = 100_000
_NUMBER = r"(\d{1,12}(?:\.\d{1,9})?)"


def option(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text)


def approaches_option(default: str) -> Any:
    text = f"Any of 1,2,3,exact,ex-post, with commas between them.  [default: {default}]"
    return Option("--approaches", "--approach", metavar="LIST", help=text)


CaseName = Annotated[
    str,
    Argument(
        metavar="CASE", help="A folder, an .xlsx workbook or, where no such path exists, a bundled name such as zone14."
    ),
]
ResultFolder = Annotated[Path, Argument(metavar="RESULT", help="A result folder or workbook.")]
StudyFolder = Annotated[
    Path, option("--out", "DIR", "A new or empty folder, or this command's earlier one, in which your own files stay.")
]
NewCase = Annotated[Path, option("--out", "CASE", "A new or empty folder, or a new .xlsx workbook.")]
Seed = Annotated[int, Option("--seed", metavar="N", min=0, help="The seed of the random draws.")]

Approach = Annotated[
    str,
    option(
        "--approach",
        "1|2|3|exact|ex-post",
        "1, 2 and 3 are the 2018 paper's heuristics, and ex-post is its baseline. exact searches for the most welfare.",
    ),
]
Solver = Annotated[
    str, option("--solver", "builtin|path", "The complementarity solver. path needs PATH's pathampl program.")
]
Threshold = Annotated[
    float,
    option(
        "--threshold",
        "PERCENT",
        "An all-or-nothing order that comes out partly accepted is removed below this ratio, "
        "and else gets another chance.",
    ),
]
ThresholdStep = Annotated[
    float,
    option("--threshold-step", "POINTS", "How far an order's threshold rises with each chance, from 0.1 to 100."),
]
Mic = Annotated[
    str,
    option(
        "--mic",
        "whole|partial|endogenous",
        "Minimum income orders: all or nothing, also in part, or left to the model as in the paper. "
        "The last two need approach 1, 2 or 3.",
    ),
]
Network = Annotated[
    str | None,
    option(
        "--network",
        "intuitive|plain|n-1",
        "The rule for branches. intuitive: no exchange from a dear zone to a cheap one. plain: without that rule. "
        "n-1: plain, and secure against the outage of any one branch.  [default: the case's]",
    ),
]
Reinsert = Annotated[bool, Option("--reinsert", help="Try paradoxically rejected orders again at the end.")]
ExactMethod = Annotated[
    str,
    option(
        "--exact-method",
        "auto|primal-dual|decomposition",
        "How the exact approach searches. The last two use that master problem, and skip the tree search.",
    ),
]
TimeLimit = Annotated[
    float | None,
    option(
        "--time-limit",
        "SECONDS",
        "The limit for each clearing. Approach 1, exact and --reinsert then give their best result so far; "
        "otherwise the clearing fails.  [default: none; for exact 120, or 30 when compare has one case]",
    ),
]

NoReport = Annotated[bool, Option("--no-report", help="Leave out report.html.")]
Figures = Annotated[
    bool, Option("--figures", help="Also write the report's figures as PNG and PDF files, into the folder of --out.")
]
Workers = Annotated[
    int | None,
    option("--workers", "N", "How many processes clear at once. 1 is the command's own.  [default: all usable cores]"),
]
Scheduler = Annotated[
    str | None,
    option("--scheduler", "ADDRESS", "Run on a Dask cluster, such as tcp://host:8786, in place of --workers."),
]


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
