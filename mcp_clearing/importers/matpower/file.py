"""Read the matrices of a MATPOWER case file, without running it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcp_clearing.errors import InputError
from mcp_clearing.tables.formats.text import read_text
from mcp_clearing.tables.problems import Origin, Problems, shown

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
        wrong = ~(np.abs(values) < 1e12) if finite else np.isnan(values)
        self.problems.cells(self.name, wrong & used, lambda _: f"column {number} ({meaning}) is not a usable number")
        return np.where(wrong, 0.0, values)

    def optional_column(self, number: int) -> np.ndarray:
        present = number <= self.values.shape[1]
        return np.nan_to_num(self.values[:, number - 1]) if present else np.zeros(len(self.values))


def read_matrices(path: Path, problems: Problems) -> tuple[dict[str, Matrix], float | None]:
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
    base = _number(stated[1]) if (stated := _BASE.search(code)) else np.nan
    return matrices, base if 0 < base < 1e12 and _OHM_TO_PER_UNIT not in "".join(code.split()) else None


def _blanked(match: re.Match[str]) -> str:
    """Nothing but the line ends, so that later lines keep their numbers."""
    return "\n" * match[0].count("\n")


def _rows(body: str, first_line: int) -> tuple[list[int], list[list[str]]]:
    lines, rows, carried = [], [], ""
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
    lengths = np.array([len(row) for row in rows], dtype=int)
    # Cost rows differ in length by their nature. Elsewhere a missing cell would shift all after it.
    width = min(int(lengths.max() if name == "gencost" else np.bincount(lengths).argmax()), 200) if rows else 0
    if name != "gencost":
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
    if "\nif " in code and (match := _SWITCHED_OFF.search(code[:100_000])):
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
