"""Turn a MATPOWER case into a one-period nodal market: the market form of its DC optimal power flow.

The file's matrices are read without running it. Each generator's cost curve becomes steps at its marginal cost.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.text import read_text
from mcp_clearing.io.importers.sources import with_price_limits
from mcp_clearing.market.settings import Settings
from mcp_clearing.market.tables.problems import Origin, Problems, first_rows, listed, shown

_PIECEWISE = 1
_POLYNOMIAL = 2
"""The cost models of `gencost`."""
_PIECES_PER_POLYNOMIAL = 10
_UNLIMITED_MW = 1e10
"""A limit of this size or more is none."""
_LARGEST_NUMBER = 1e12
_MAX_COLUMNS = 200

_FIELDS = "bus|gen|branch|gencost|dcline"
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?(?:\n[ \t]*%\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
_MATRIX = re.compile(rf"^[ \t]*(?:\w+\.)?({_FIELDS})[ \t]*=[ \t]*\[([^\]=]*)\]", re.MULTILINE)
_BASE = re.compile(r"^[ \t]*(?:\w+\.)?baseMVA[ \t]*=([^;\n]*)", re.MULTILINE)
_EDIT = re.compile(rf"^[ \t]*\w+\.(?:{_FIELDS})\b[^=\n]*=.*", re.MULTILINE)
_SWITCHED_OFF = re.compile(r"^(\w+) *= *0 *;.*?(^if \1[ \t]*$.*?^end\b)", re.MULTILINE | re.DOTALL)
# The two conversions that MATPOWER's own distribution cases end with. The second scales all reactances
# alike, which changes no flow unless there are phase shifts.
_KW_TO_MW = "mpc.bus(:,[PD,QD])=mpc.bus(:,[PD,QD])/1e3"
_OHM_TO_PER_UNIT = "mpc.branch(:,[BR_RBR_X])=mpc.branch(:,[BR_RBR_X])/(Vbase^2/Sbase)"

_ISOLATED = 4
"""The type of a bus that is out of service."""
_STEP_COLUMNS = ["id", "zone", "side", "price", "price_end", "quantity"]

Step = tuple[str, str, str, float, float, float]
"""A row of `_STEP_COLUMNS`. The price is NaN for a price-taker, until the price limits are known."""


class Segment(NamedTuple):
    """A range of output in MW, over which the marginal cost is a straight line."""

    low: float
    high: float
    cost_low: float
    cost_high: float


@dataclass(frozen=True)
class Matrix:
    """One matrix. A cell that is missing or no plain number is NaN, and matters only if it is used."""

    name: str
    values: np.ndarray
    problems: Problems

    def column(self, number: int, meaning: str, used: np.ndarray | bool = True, *, finite: bool = True) -> np.ndarray:
        """A column by MATPOWER's own numbering, from 1."""
        absent = number > self.values.shape[1]
        values = np.full(len(self.values), np.nan) if absent else self.values[:, number - 1]
        wrong = ~(np.abs(values) < _LARGEST_NUMBER) if finite else np.isnan(values)
        self.problems.cells(self.name, wrong & used, lambda _: f"column {number} ({meaning}) is not a usable number")
        return np.where(wrong, 0.0, values)

    def optional_column(self, number: int) -> np.ndarray:
        present = number <= self.values.shape[1]
        return np.nan_to_num(self.values[:, number - 1]) if present else np.zeros(len(self.values))


class _Buses:
    """The zone of each bus, and the load of those in service."""

    def __init__(self, bus: Matrix) -> None:
        numbers = bus.column(1, "bus number")
        bus.problems.rows("bus", first_rows(numbers) != np.arange(len(numbers)), "an earlier row has this bus number")
        live = bus.column(2, "bus type") != _ISOLATED
        self.zones = {number: f"{number:.15g}" if on else "" for number, on in zip(numbers, live, strict=True)}
        # At a voltage of 1 p.u., as a DC power flow assumes, a shunt takes Gs MW.
        load = bus.column(3, "Pd", live) + bus.column(5, "Gs", live)
        self.loads = {self.zones[number]: mw for number, mw in zip(numbers[live], load[live], strict=True)}

    def named_in(self, matrix: Matrix, column: int) -> np.ndarray:
        """The zone that each row names, or "" for an isolated bus."""
        numbers = matrix.column(column, "bus")
        unknown = ~np.isin(numbers, list(self.zones))
        matrix.problems.rows(matrix.name, unknown, lambda i: f"unknown bus {numbers[i]:.15g}")
        return np.array([self.zones.get(number, "") for number in numbers], dtype=object)


def import_matpower(path: str | PathLike[str], *, phase_shifts: bool = True) -> Case:
    """Make a one-period nodal market from a MATPOWER case: the market form of its DC optimal power flow.

    Loads take any price, and generators bid their marginal costs. The file is read, not run. What is left out or
    approximated is named in a `CaseWarning`.

    Args:
        path: A `.m` file with the matrices `bus`, `gen`, `branch` and `gencost`.
        phase_shifts: Whether transformers keep their phase shifts. If not, each stands at an angle of 0.

    Returns:
        A case with a zone per bus, a branch per branch in service, and `network = "plain"`.

    Raises:
        InputError: The file lacks a matrix, has code that changes one, or has a row that a DC power flow cannot use.

    Examples:
        Bus 2 has a load of 100 MW and a generator at 30 EUR/MWh. A branch brings it at most 60 MW from bus 1, whose
        generator costs 10.

        >>> from pathlib import Path
        >>> from mcp_clearing import clear, import_matpower
        >>> _ = Path("two_buses.m").write_text('''
        ... mpc.baseMVA = 100;
        ... mpc.bus = [1 3 0 0 0; 2 1 100 0 0];
        ... mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
        ... mpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1];
        ... mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
        ... ''')
        >>> case = import_matpower("two_buses.m")
        >>> clear(case).prices.set_index("zone")["price"].round(2).to_dict()
        {'1': 10.0, '2': 30.0}
    """
    problems = Problems()
    matrices, base_mva = _read_matrices(Path(path), problems)
    buses = _Buses(matrices["bus"])
    branches = _branches(matrices["branch"], buses)
    if not phase_shifts:
        branches = branches.drop(columns="phase_shift")
    elif base_mva is None and branches["phase_shift"].any():
        problems.add(
            "branch", "phase shifts need mpc.baseMVA and reactances per unit; add those, or leave the shifts out"
        )
    loads = [step for zone, load in buses.loads.items() for step in _price_taker(f"D{zone}", zone, -load)]
    offers = _generators(matrices["gen"], matrices["gencost"], buses)
    if "dcline" in matrices:
        in_service = np.count_nonzero(matrices["dcline"].optional_column(3) > 0)
        if in_service:
            problems.add_warning("dcline", f"{in_service} DC line(s) left out; add them to the case's lines table")
    if not buses.loads:
        problems.add("bus", "no bus is in service")
    problems.raise_or_warn()

    steps, limits = with_price_limits(pd.DataFrame([*loads, *offers], columns=_STEP_COLUMNS).assign(period=1))
    return Case(
        steps,
        zones=pd.DataFrame({"zone": list(buses.loads)}),
        branches=branches,
        name="".join(filter(str.isprintable, Path(path).stem)),
        network="plain",
        base_mva=base_mva or Settings.base_mva,
        **limits,
    )


def _branches(branch: Matrix, buses: _Buses) -> pd.DataFrame:
    start = buses.named_in(branch, 1)
    end = buses.named_in(branch, 2)
    live = (branch.column(11, "status") != 0) & (start != "") & (end != "") & (start != end)
    tap = branch.column(9, "tap ratio", live)
    rating = branch.column(6, "rateA", live, finite=False)
    reactance = branch.column(4, "x", live) * np.where(tap == 0, 1, tap)
    limit = np.where((rating == 0) | (rating >= _UNLIMITED_MW), np.inf, rating)
    ids = np.array([f"L{row}" for row in range(1, len(live) + 1)], dtype=object)
    problems = branch.problems
    problems.rows("branch", live & (reactance == 0), "x is 0, which a DC power flow cannot have")
    problems.rows("branch", live & (rating < 0), "rateA is negative")
    angles = np.abs([branch.optional_column(12), branch.optional_column(13)])
    limited = live & ((angles > 0) & (angles < 360)).any(axis=0)
    if limited.any():
        problems.add_warning("branch", f"the angle limits of {listed(ids[limited])} are ignored")
    columns = {"id": ids, "from_zone": start, "to_zone": end, "min_flow": -limit, "max_flow": limit}
    return pd.DataFrame(columns | {"reactance": reactance, "phase_shift": branch.column(10, "phase shift", live)})[live]


def _price_taker(name: str, zone: str, injection: float) -> list[Step]:
    side = "supply" if injection > 0 else "demand"
    return [(name, zone, side, np.nan, np.nan, abs(injection))] if injection else []


def _generators(gen: Matrix, gencost: Matrix, buses: _Buses) -> list[Step]:
    problems = gen.problems
    zones = buses.named_in(gen, 1)
    live = (gen.column(8, "status") > 0) & (zones != "")
    high = gen.column(9, "Pmax", live, finite=False)
    low = gen.column(10, "Pmin", live, finite=False)
    problems.rows("gen", live & (low > high), "Pmin is above Pmax")
    costs = _cost_terms(gencost, live)
    if problems.errors:
        return []
    # An unlimited unit gets a limit that all loads and limited units together could not reach.
    sizes = np.abs([*buses.loads.values(), *high[live], *low[live]])
    reach = 2 * sizes[sizes < _UNLIMITED_MW].sum() + 1
    steps: list[Step] = []
    curved = []
    concave = []
    for row, (model, terms) in costs.items():
        name = f"G{row + 1}"
        least, most = np.clip([low[row], high[row]], -reach, reach)
        steps += _price_taker(f"{name}-min", zones[row], float(np.clip(0, least, most)))
        segments = _marginal_costs(model, terms, least, most)
        for piece, segment in enumerate(segments, start=1):
            steps.append((f"{name}-{piece}" if len(segments) > 1 else name, zones[row], *_as_step(segment)))
        if _is_curved(model, terms):
            curved.append(name)
        if not _is_convex(segments):
            concave.append(name)
    if curved:
        problems.add_warning(
            "gencost", f"the cost of {listed(curved)} is above quadratic, and is approximated in pieces"
        )
    if concave:
        problems.add_warning("gencost", f"the cost of {listed(concave)} is not convex; its cheaper pieces clear first")
    return steps


def _cost_terms(gencost: Matrix, live: np.ndarray) -> dict[int, tuple[int, np.ndarray]]:
    """The model and terms of each generator in service. Any further rows are costs of reactive power."""
    problems = gencost.problems
    rows = len(gencost.values)
    if rows < len(live):
        problems.add("gencost", f"{rows} rows for {len(live)} generators")
        return {}
    used = np.pad(live, (0, rows - len(live)))
    models = gencost.column(1, "model", used)
    counts = gencost.column(4, "n", used)
    costs = {}
    unusable = np.zeros(rows, dtype=bool)
    for row in np.flatnonzero(used):
        length = int(counts[row]) * (2 if models[row] == _PIECEWISE else 1)
        terms = gencost.values[row, 4 : 4 + max(length, 0)]
        complete = len(terms) == length and (np.abs(terms) < _LARGEST_NUMBER).all()
        rising = models[row] == _PIECEWISE and complete and length >= 4 and (np.diff(terms[::2]) > 1e-9).all()
        unusable[row] = not (rising or (models[row] == _POLYNOMIAL and complete))
        costs[int(row)] = (int(models[row]), terms)
    problems.rows("gencost", unusable, "expected model 1 and n points of rising output, or model 2 and n coefficients")
    return costs


def _marginal_costs(model: int, terms: np.ndarray, low: float, high: float) -> list[Segment]:
    """The marginal cost from `low` to `high` MW, cut at 0, where a buyer turns into a seller."""

    def ranges(cuts: np.ndarray) -> list[tuple[float, float]]:
        inner = [cut for cut in (0.0, *cuts) if low < cut < high]
        return list(pairwise(sorted({low, high, *inner})))

    if model == _PIECEWISE:
        outputs = terms[::2]
        slopes = np.diff(terms[1::2]) / np.diff(terms[::2])
        # As in MATPOWER, the first and last pieces go on beyond their points.
        kinks = outputs[1:-1]
        pieces = [(a, b, slopes[np.searchsorted(kinks, a, side="right")]) for a, b in ranges(kinks)]
        return [Segment(a, b, slope, slope) for a, b, slope in pieces]
    slope = np.polyder(terms) if len(terms) > 1 else np.zeros(1)
    cuts = np.linspace(low, high, _PIECES_PER_POLYNOMIAL + 1) if _is_curved(model, terms) else np.zeros(0)
    return [Segment(a, b, float(np.polyval(slope, a)), float(np.polyval(slope, b))) for a, b in ranges(cuts)]


def _is_curved(model: int, terms: np.ndarray) -> bool:
    """Whether the cost is of a degree above two, so that its marginal cost is no straight line."""
    return model == _POLYNOMIAL and bool(terms[:-3].any())


def _is_convex(segments: list[Segment]) -> bool:
    costs = np.array([(segment.cost_low, segment.cost_high) for segment in segments]).ravel()
    # Points printed to a few digits make the slopes of one straight line differ a little.
    return bool((np.diff(costs) >= -1e-3).all())


def _as_step(segment: Segment) -> tuple[str, float, float, float]:
    """Side, price, price_end and quantity. A falling marginal cost counts at its average."""
    start = segment.cost_low
    end = segment.cost_high
    if end < start:
        start = end = (start + end) / 2
    quantity = segment.high - segment.low
    if segment.low >= 0:
        return "supply", start, end, quantity
    return "demand", end, start, quantity


def _read_matrices(path: Path, problems: Problems) -> tuple[dict[str, Matrix], float | None]:
    """The matrices bus, gen, branch, gencost and dcline, where the file has them, and the reactances' base in MVA."""
    if path.suffix.lower() == ".mat":
        raise InputError(f"{path}: a binary .mat file; write it as a .m file with MATPOWER's savecase")
    text = _BLOCK_COMMENT.sub(_blanked, read_text(path, guess_quietly=True, max_bytes=100_000_000))
    text = re.sub(r"[%#].*|(\.\.\.).*", r"\1", text)  # What follows a continuation is a comment too.
    matrices = {}
    for match in _MATRIX.finditer(text):
        name = match[1]
        lines, rows = _rows(match[2], text.count("\n", 0, match.start(2)) + 1)
        problems.origins[name] = Origin(f"{path}, mpc.{name}", np.array(lines))
        matrices[name] = Matrix(name, _rectangle(name, rows, problems), problems)
    if missing := [f"mpc.{name}" for name in ("bus", "gen", "branch", "gencost") if name not in matrices]:
        raise InputError(f"{path}: no matrix {', '.join(missing)}; a market needs a MATPOWER case with costs")
    code = _MATRIX.sub(_blanked, text)
    _apply_edits(code, matrices, path)
    stated = _BASE.search(code)
    base = _number(stated[1]) if stated else np.nan
    is_in_ohms = _OHM_TO_PER_UNIT in "".join(code.split())
    has_base = 0 < base < _LARGEST_NUMBER and not is_in_ohms
    return matrices, base if has_base else None


def _blanked(match: re.Match[str]) -> str:
    """Nothing but the line ends, so that later lines keep their numbers."""
    return "\n" * match[0].count("\n")


def _rows(body: str, first_line: int) -> tuple[list[int], list[list[str]]]:
    lines = []
    rows = []
    carried = ""
    for number, line in enumerate(body.split("\n"), start=first_line):
        line, continued, _ = line.partition("...")
        if continued:
            carried += line + " "
            continue
        for row in (carried + line).split(";"):
            if cells := row.replace(",", " ").split():
                lines.append(number)
                rows.append(cells)
        carried = ""
    return lines, rows


def _rectangle(name: str, rows: list[list[str]], problems: Problems) -> np.ndarray:
    if not rows:
        return np.zeros((0, 0))
    lengths = np.array([len(row) for row in rows], dtype=int)
    # Cost rows differ in length by their nature. Elsewhere a missing cell would shift all after it.
    if name == "gencost":
        width = min(int(lengths.max()), _MAX_COLUMNS)
    else:
        width = min(int(np.bincount(lengths).argmax()), _MAX_COLUMNS)
        problems.cells(name, lengths != width, lambda i: f"{lengths[i]} columns, and the other rows have {width}")
    values = np.full((len(rows), width), np.nan)
    for place, row in enumerate(rows):
        values[place, : len(row)] = [_number(cell) for cell in row[:width]]
    return values


def _number(cell: str) -> float:
    try:
        above, slash, below = cell.partition("/")
        return float(above) / float(below) if slash else float(cell)
    except (ValueError, ZeroDivisionError):
        return np.nan


def _apply_edits(code: str, matrices: dict[str, Matrix], path: Path) -> None:
    """Code that changes a matrix cannot be passed over: the case would be another one."""
    match = _SWITCHED_OFF.search(code[:100_000]) if "\nif " in code else None
    if match:
        code = code.replace(match[2], "\n" * match[2].count("\n"))
    for edit in _EDIT.finditer(code):
        statement = "".join(edit[0].split()).rstrip(";")
        if statement == _KW_TO_MW:
            matrices["bus"].values[:, 2:4] /= 1e3
        elif statement != _OHM_TO_PER_UNIT:
            row = code.count("\n", 0, edit.start()) + 1
            raise InputError(
                f"{path}, row {row}: {shown(edit[0].strip())} is code, which is not run; "
                "load the case in MATPOWER and write it again with savecase"
            )
