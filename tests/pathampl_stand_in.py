"""A STAND-IN for the `pathampl` program. It is not PATH, and shares nothing with PATH or with our solver.

It reads a text NL file, applies least squares to the Fischer-Burmeister function, and writes a SOL file.
Its size limit, codes and reading of options follow what an unlicensed PATH 4.7.03 was seen to do.
"""

import operator
import os
import shlex
import sys
import time
from pathlib import Path

import numpy as np

_BINARY = {0: operator.add, 1: operator.sub, 2: operator.mul, 3: operator.truediv, 5: operator.pow}
_MOST_VARIABLES, _MOST_NONZEROS, _DEFAULT_PIVOTS = 300, 2000, 10_000
_MESSAGES = {
    0: "solution found",
    201: "infeasible",
    400: "major iteration limit",
    401: "cumulative minor iteration limit",
    402: "time limit",
    500: "Unexpected return code 12",
    503: "domain error",
    510: "not enough progress",
}


class NlFile:
    def __init__(self, path):
        lines = iter(line.split("#")[0].split() for line in Path(path).read_text().splitlines())
        header = [next(lines) for _ in range(10)]
        self.variables, self.rows, self.objectives, _, self.equalities = map(int, header[1][:5])
        self.nonzeros = int(header[7][0])
        self.complementarities = sum(map(int, header[2][2:4]))
        self.start = np.zeros(self.variables)
        self.matrix = np.zeros((self.rows, self.variables))
        self.trees = {}
        for head, *rest in lines:
            kind, number = head[0], int(head[1:] or 0)
            if kind == "C":
                self.trees[number] = _tree(lines)
            elif kind == "r":
                self.ranges = [next(lines) for _ in range(self.rows)]
            elif kind == "b":
                self.bounds = [_bounds(*map(float, next(lines))) for _ in range(self.variables)]
            elif kind in "xJk":
                target = {"x": self.start, "J": self.matrix[number if kind == "J" else 0], "k": None}[kind]
                for entry in [next(lines) for _ in range(int(rest[0]) if kind == "J" else number)]:
                    if target is not None:
                        target[int(entry[0])] = float(entry[1])
            else:
                raise ValueError(f"the stand-in does not read segment {head}")

    @property
    def complemented(self):
        return [int(entry[2]) - 1 for entry in self.ranges if entry[0] == "5"]

    def misses(self, x):
        """Zero in every row exactly at a solution."""
        misses = self.matrix @ x + np.array([self.trees[row](x) for row in range(self.rows)])
        for row, (kind, *rest) in enumerate(self.ranges):
            if kind == "4":
                misses[row] -= float(rest[0])
                continue
            assert kind == "5", "a side inequality"
            column = int(rest[1]) - 1
            lower, upper = self.bounds[column]
            assert int(rest[0]) == np.isfinite(lower) + 2 * np.isfinite(upper)
            if np.isfinite(upper):
                misses[row] = -_fischer_burmeister(upper - x[column], -misses[row])
            if np.isfinite(lower):
                misses[row] = _fischer_burmeister(x[column] - lower, misses[row])
        return misses


def _fischer_burmeister(a, b):
    return a + b - np.hypot(a, b)


def _bounds(kind, *ends):
    return {0: ends, 1: (-np.inf, *ends), 2: (*ends, np.inf), 3: (-np.inf, np.inf), 4: ends * 2}[kind]


def _tree(lines):
    [token] = next(lines)
    if token[0] == "n":
        return lambda x: float(token[1:])
    number = int(token[1:])
    if token[0] == "v":
        return lambda x: x[number]
    parts = [_tree(lines) for _ in range(int(next(lines)[0]) if number == 54 else 1 if number == 16 else 2)]
    combine = {54: lambda *terms: sum(terms), 16: operator.neg, **_BINARY}[number]
    return lambda x: combine(*(part(x) for part in parts))


def least_squares(problem):
    x = problem.start
    for _ in range(300):
        misses = problem.misses(x)
        if np.abs(misses).max() < 1e-10:
            return x, 0
        slopes = np.array([problem.misses(x + move) - misses for move in 1e-7 * np.eye(len(x))]).T / 1e-7
        step = np.linalg.lstsq(slopes, -misses, rcond=1e-9)[0]
        trials = [x + step / 2**halvings for halvings in range(20)]
        x = min(trials, key=lambda trial: np.linalg.norm(problem.misses(trial)))
    return x, 510


def _option_file():
    """Options split at spaces outside quotes. Unknown ones and a missing file are ignored."""
    words = shlex.split(" ".join(sys.argv[3:]))
    file = Path(dict(word.split("=", 1) for word in words if "=" in word).get("optfile", ""))
    return file.read_text() if file.is_file() else ""


def _outcome(problem, behaviour, options):
    if problem.variables > _MOST_VARIABLES or problem.nonzeros > _MOST_NONZEROS:
        print("stand-in: the model exceeds the demo license's size restrictions")
        return np.full(problem.variables, 6.9e-310), 500
    if isinstance(behaviour, int):
        return problem.start, behaviour
    if behaviour == "lies":
        return problem.start + 1, 0
    if behaviour == "needs many pivots" and int(options.get("cumulative_iteration_limit", 0)) <= _DEFAULT_PIVOTS:
        return problem.start, 401
    return least_squares(problem)


def main(behaviour):
    """`behaviour` is a code to end with, or one of: solves, needs many pivots, lies, crashes, hangs."""
    if sys.argv[1] == "-v":
        print("stand-in for pathampl 0.0.1")
        return
    stub, options = Path(sys.argv[1]), _option_file()
    Path(sys.argv[0]).with_name("options.txt").write_text(options)
    with Path(sys.argv[0]).with_name("calls.txt").open("a") as calls:
        print(stub.name, file=calls)
    if behaviour == "crashes":
        print("the stand-in crashed on purpose", flush=True)
        os._exit(1)
    if behaviour == "hangs":
        time.sleep(60)
    problem = NlFile(stub)
    x, code = _outcome(problem, behaviour, dict(line.split() for line in options.splitlines()))
    counts = [problem.rows, 0, problem.variables, problem.variables]
    lines = [f"stand-in: {_MESSAGES[code]}", "", "Options", 3, 1, 1, 0, *counts, *x.tolist(), f"objno 0 {code}"]
    stub.with_suffix(".sol").write_text("".join(f"{line}\n" for line in lines))
