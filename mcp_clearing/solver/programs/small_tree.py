"""A plain branch and bound on a warm LP. With few binaries in a large LP it ends before HiGHS has presolved."""

import heapq
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Vertex
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_WHOLE = 1e-9


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    number: int
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    branch: tuple[int, int, float] | None = field(default=None, compare=False)
    """The way that a binary was pushed, which one, and how far."""


def search_briefly(
    program: LinearProgram, binary: Mask, start: Vertex, gap: float, cutoff: float, nodes: int, deadline: Deadline
) -> tuple[Floats | None, float, bool]:
    """The best solution found below `cutoff`, a bound on the cost of all, and whether the two are within `gap`."""
    relaxation, numbers = RepeatedProgram(program, deadline, start), count(1)
    costs = _PushingCosts(np.sqrt(abs(program.matrix).sum(axis=0)[binary] + 1), gap)
    waiting = [_Node(-np.inf, 0, program.lower[binary], program.upper[binary])]
    lower, upper, best, diving = program.lower.copy(), program.upper.copy(), None, None
    for _ in range(nodes):
        if deadline.seconds_left <= 0 or (diving is None and (not waiting or waiting[0].bound >= cutoff - gap)):
            break
        node, diving = diving or heapq.heappop(waiting), None
        lower[binary], upper[binary] = node.lower, node.upper
        with suppress(Infeasible):
            x = relaxation.solve(lower, upper)[0]
            cost, value = float(program.cost @ x), x[binary]
            if node.branch:
                costs.learn(*node.branch, cost - node.bound)
            if cost >= cutoff:
                continue
            if np.abs(value - value.round()).max() <= _WHOLE:
                best, cutoff = x, cost
                continue
            which = costs.most_telling(value)
            chosen, amount = np.arange(len(value)) == which, float(value[which])
            down = _Node(cost, next(numbers), node.lower, node.upper * ~chosen, (0, which, amount))
            up = _Node(cost, next(numbers), np.maximum(node.lower, chosen), node.upper, (1, which, 1 - amount))
            near, far = (up, down) if amount > 0.5 else (down, up)
            heapq.heappush(waiting, far)
            if cost < cutoff - gap:
                diving = near
            else:
                heapq.heappush(waiting, near)
    bound = min([cutoff, *(node.bound for node in (diving, *waiting[:1]) if node)])
    return best, bound, bound >= cutoff - gap


class _PushingCosts:
    """What pushing each binary down and up has cost so far. Until that is known, the largest counts as dearest."""

    def __init__(self, size: Floats, gap: float) -> None:
        self._size, self._least = size, gap / 100 + _WHOLE
        self._cost, self._distance = np.zeros((2, 2, len(size)))

    def learn(self, way: int, which: int, distance: float, cost: float) -> None:
        self._cost[way, which] += max(cost, 0.0)
        self._distance[way, which] += distance

    def most_telling(self, value: Floats) -> int:
        """The fractional binary whose two branches are likely to raise the bound most."""
        distance, known = np.array([value, 1 - value]), self._distance > 0
        usual = (self._cost.sum() + self._least) / max((self._distance * self._size).sum(), 1)
        rate = np.where(known, self._cost / np.where(known, self._distance, 1), usual * self._size)
        score = (rate * distance + self._least).prod(axis=0)
        return int(np.where(distance.min(axis=0) > _WHOLE, score, -1).argmax())
