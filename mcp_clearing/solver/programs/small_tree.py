"""A plain branch and bound on a warm LP. With few binaries in a large LP it ends before HiGHS has presolved."""

import heapq
from contextlib import suppress
from itertools import count

import numpy as np

from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Vertex
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_WHOLE = 1e-9


def search_briefly(
    program: LinearProgram, binary: Mask, start: Vertex, gap: float, cutoff: float, nodes: int, deadline: Deadline
) -> tuple[Floats | None, float, bool]:
    """The best solution found below `cutoff`, a bound on the cost of all, and whether the two are within `gap`."""
    relaxation, numbers = RepeatedProgram(program, deadline, start), count(1)
    size = abs(program.matrix).sum(axis=0) * binary
    waiting = [(-np.inf, 0, program.lower[binary], program.upper[binary])]
    lower, upper, best, diving = program.lower.copy(), program.upper.copy(), None, None
    for _ in range(nodes):
        if deadline.seconds_left <= 0 or (diving is None and (not waiting or waiting[0][0] >= cutoff - gap)):
            break
        _, _, lower[binary], upper[binary] = diving or heapq.heappop(waiting)
        diving = None
        with suppress(Infeasible):
            x = relaxation.solve(lower, upper)[0]
            cost, fraction = float(program.cost @ x), np.abs(x - x.round()) * binary
            if cost >= cutoff:
                continue
            if fraction.max() <= _WHOLE:
                best, cutoff = x, cost
                continue
            chosen = (np.arange(len(x)) == (fraction * (size + 1)).argmax())[binary]
            down = cost, next(numbers), lower[binary], upper[binary] * ~chosen
            up = cost, next(numbers), np.maximum(lower[binary], chosen), upper[binary]
            near, far = (up, down) if x[binary][chosen] > 0.5 else (down, up)
            heapq.heappush(waiting, far)
            if cost < cutoff - gap:
                diving = near
            else:
                heapq.heappush(waiting, near)
    bound = min([cutoff, *(node[0] for node in (diving, *waiting[:1]) if node)])
    return best, bound, bound >= cutoff - gap
