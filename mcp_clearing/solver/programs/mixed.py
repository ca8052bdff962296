"""Mixed-integer programs, shrunk by reduced costs before HiGHS sees them.

With few binaries in a large LP, a plain branch and bound on a warm LP goes first: it ends before HiGHS has presolved.
"""

import heapq
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count

import highspy
import numpy as np

from mcp_clearing.solver.problem import Deadline, Floats, Mask, OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Vertex, load, require_optimal, run
from mcp_clearing.solver.programs.repeated import RepeatedProgram
from mcp_clearing.solver.programs.screening import parallel_columns, restricted, slack_below, solve_screened

_Status = highspy.HighsModelStatus
_Outcome = tuple[Floats | None, float, bool]
"""The best solution found, a bound on the cost of all, and whether the search ended."""

_INTEGRALITY_TOLERANCE = 1e-9
_ROW_TOLERANCE = 1e-6
_DOWN = 0
_UP = 1
_WIDENING = 6
"""The factor by which the margin above the relaxation grows from one search to the next."""
_FEW_COLUMNS = 1000
_SMALL_PART = 5_000
_LARGE_PART = 30_000
"""Both in nonzeros."""
_FEW_ENTRIES_PER_BINARY = 25
_MANY_ENTRIES_PER_BINARY = 300
_TRIAL_NODES = 200
_LEAST_BRIEF_NODES = 50
_BRIEF_WORK = 20_000_000
"""Work is nodes times nonzeros."""
# What is left after fixing is small, and these aids cost more there than they find.
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}


@dataclass(frozen=True)
class MixedProgram:
    """A linear program with `binary` columns, and `lazy` rows that are left out until they are violated."""

    program: LinearProgram
    binary: Mask
    lazy: Mask


@dataclass(frozen=True)
class Search:
    """What a search must prove, and how much effort it may take."""

    gap: float
    """Absolute."""
    cutoff: float = np.inf
    """Solutions that cost this much or more are of no interest."""
    nodes: int = 2**31 - 1
    first_margin: float = 100.0


@dataclass(frozen=True)
class MixedSolution:
    x: Floats | None
    """None if nothing was found below the cutoff, or in time."""
    bound: float
    """No solution costs less."""
    relaxed: Vertex


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    number: int
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    branch: tuple[int, int, float] | None = field(default=None, compare=False)
    """The way that a binary was pushed, which one, and how far."""


def solve_mixed(
    mixed: MixedProgram, search: Search, deadline: Deadline, guess: Floats | None = None, warm: Vertex | None = None
) -> MixedSolution:
    """Search among the solutions within a margin of the relaxation, and widen it until that proves enough."""
    program = mixed.program
    relaxed = solve_screened(program, mixed.lazy, warm, deadline)
    floor = float(program.cost @ relaxed.x)
    if np.abs(relaxed.x - relaxed.x.round())[mixed.binary].max(initial=0) < _INTEGRALITY_TOLERANCE:
        return MixedSolution(relaxed.x if floor < search.cutoff else None, floor, relaxed)

    reach = _cost_of_moving(mixed, relaxed)
    widest = reach[np.isfinite(reach)].max(initial=0)
    # A row found violated later means a new search, so those that one binary could break come now.
    equalities = program.matrix[np.flatnonzero(program.row_lower == program.row_upper)]
    largest_step = abs(equalities[:, np.flatnonzero(mixed.binary)]).data.max(initial=0)
    loaded = program.limited_rows & (~mixed.lazy | slack_below(program, relaxed.x, largest_step))
    best = None
    least = search.cutoff
    bound = floor
    margin = max(2 * search.gap, search.first_margin) if len(reach) > _FEW_COLUMNS else widest
    while bound < least - search.gap and deadline.seconds_left > 0:
        margin = min(margin, least - floor)
        moving = reach <= margin
        aim = replace(search, cutoff=least)
        x, proven, finished = _solve_part(mixed, moving, loaded, relaxed, guess, aim, deadline)
        if margin < widest:
            # A solution that moves any other variable costs at least the margin more than the relaxation.
            proven = min(proven, floor + margin)
        bound = max(bound, proven)
        if x is not None:
            violated = ~loaded & slack_below(program, x, -_ROW_TOLERANCE)
            if violated.any():
                loaded |= violated
                continue
            if program.cost @ x < least:
                best = x
                least = float(program.cost @ x)
                guess = x
        if not finished or margin >= min(widest, least - floor):
            break
        # One search that is wide enough to be the last costs less than two.
        margin *= _WIDENING**2 if least - floor <= margin * _WIDENING**2 else _WIDENING
    if bound == np.inf and search.cutoff == np.inf:
        raise Infeasible
    return MixedSolution(best, min(bound, least), relaxed)


def _cost_of_moving(mixed: MixedProgram, relaxed: Vertex) -> Floats:
    """The least that an optimal solution costs above the relaxation if it moves each variable at all.

    A binary pays its whole reduced cost. Of parallel columns, one moves only once the cheaper ones are spent.
    """
    program = mixed.program
    reduced = program.cost - program.matrix.T @ relaxed.duals
    width = program.upper - program.lower
    full = np.abs(reduced) * np.where(np.isfinite(width), width, 0.0)
    curve = parallel_columns(program, ~mixed.binary)
    side = 2 * curve + (reduced > 0)
    order = np.lexsort([np.abs(reduced), side])
    spent = np.cumsum(full[order]) - full[order]
    reach = np.empty(len(full))
    reach[order] = spent - spent[np.searchsorted(side[order], side[order])]
    return np.where(width > 0, np.where(mixed.binary, full, reach), np.inf)


def _solve_part(
    mixed: MixedProgram,
    moving: Mask,
    rows: Mask,
    relaxed: Vertex,
    guess: Floats | None,
    search: Search,
    deadline: Deadline,
) -> _Outcome:
    """Among the solutions that move only these variables."""
    x = np.where(moving, 0.0, relaxed.x)
    part = restricted(mixed.program, rows, moving, x)
    binary = mixed.binary[moving]
    fixed_cost = float(mixed.program.cost @ x)
    entries = part.matrix.nnz
    found = None
    proven = -np.inf
    finished = False
    is_large = entries > max(_LARGE_PART, _MANY_ENTRIES_PER_BINARY * binary.sum())
    if entries > max(_SMALL_PART, _FEW_ENTRIES_PER_BINARY * binary.sum()) and binary.any():
        nodes = max(_BRIEF_WORK // entries, _LEAST_BRIEF_NODES) if is_large else _TRIAL_NODES
        start = relaxed.within(rows, moving)
        cutoff = search.cutoff - fixed_cost
        found, proven, finished = search_briefly(part, binary, start, search.gap, cutoff, nodes, deadline)
    # Where effort is limited, the brief search of a large part has spent it.
    if not finished and (found is None or search.nodes == Search.nodes or not is_large):
        hint = found
        if found is None and guess is not None:
            hint = guess[moving]
        better, bound, finished = _solve_by_highs(part, binary, hint, search, deadline)
        if better is not None:
            found = better
        proven = max(proven, bound)
    if found is None:
        return None, proven + fixed_cost, finished
    x[moving] = found
    return x, proven + fixed_cost, finished


def _solve_by_highs(
    part: LinearProgram, binary: Mask, guess: Floats | None, search: Search, deadline: Deadline
) -> _Outcome:
    bounds = deque([-np.inf], maxlen=1)
    with suppress(OutOfTime), load(part, deadline, binary) as highs:
        for name, value in {**_OPTIONS, "mip_abs_gap": search.gap, "mip_max_nodes": search.nodes}.items():
            highs.setOptionValue(name, value)
        if guess is not None:
            places = np.flatnonzero(binary).astype(np.int32)
            highs.setSolution(len(places), places, np.clip(guess.round(), part.lower, part.upper)[binary])
        highs.cbMipInterrupt += lambda event: bounds.append(event.data_out.mip_dual_bound)
        status = run(highs, deadline, branching=True)
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            return None, np.inf, True
        if status not in (_Status.kTimeLimit, _Status.kSolutionLimit):
            require_optimal(status)
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        x = np.clip(highs.getSolution().col_value, part.lower, part.upper) if found else None
        if binary.any():
            proven = info.mip_dual_bound
        elif found:
            proven = info.objective_function_value
        else:
            proven = -np.inf
        return x, proven, status == _Status.kOptimal
    # HiGHS overran the deadline, and only the last bound that it reported is known.
    return None, bounds[0], False


def search_briefly(
    program: LinearProgram, binary: Mask, start: Vertex, gap: float, cutoff: float, nodes: int, deadline: Deadline
) -> tuple[Floats | None, float, bool]:
    """The best solution found below `cutoff`, a bound on the cost of all, and whether the two are within `gap`."""
    relaxation = RepeatedProgram(program, deadline, start)
    numbers = count(1)
    costs = _PseudoCosts(np.sqrt(abs(program.matrix).sum(axis=0)[binary] + 1), gap)
    waiting = [_Node(-np.inf, 0, program.lower[binary], program.upper[binary])]
    lower = program.lower.copy()
    upper = program.upper.copy()
    best = None
    diving = None
    for _ in range(nodes):
        is_proven = diving is None and (not waiting or waiting[0].bound >= cutoff - gap)
        if deadline.seconds_left <= 0 or is_proven:
            break
        node = diving or heapq.heappop(waiting)
        diving = None
        lower[binary] = node.lower
        upper[binary] = node.upper
        with suppress(Infeasible):
            x = relaxation.solve(lower, upper)[0]
            cost = float(program.cost @ x)
            value = x[binary]
            if node.branch:
                way, pushed, distance = node.branch
                costs.learn(way, pushed, distance, cost - node.bound)
            if cost >= cutoff:
                continue
            if np.abs(value - value.round()).max() <= _INTEGRALITY_TOLERANCE:
                best = x
                cutoff = cost
                continue
            which = costs.best_branch(value)
            chosen = np.arange(len(value)) == which
            amount = float(value[which])
            down = _Node(cost, next(numbers), node.lower, node.upper * ~chosen, (_DOWN, which, amount))
            up = _Node(cost, next(numbers), np.maximum(node.lower, chosen), node.upper, (_UP, which, 1 - amount))
            near = up if amount > 0.5 else down
            far = down if amount > 0.5 else up
            heapq.heappush(waiting, far)
            if cost < cutoff - gap:
                diving = near
            else:
                heapq.heappush(waiting, near)
    bound = cutoff
    if diving:
        bound = min(bound, diving.bound)
    if waiting:
        bound = min(bound, waiting[0].bound)
    return best, bound, bound >= cutoff - gap


class _PseudoCosts:
    """What pushing each binary down and up has cost so far. Until that is known, the largest counts as dearest."""

    def __init__(self, size: Floats, gap: float) -> None:
        self._size = size
        self._least = gap / 100 + _INTEGRALITY_TOLERANCE
        self._cost = np.zeros((2, len(size)))
        self._distance = np.zeros((2, len(size)))

    def learn(self, way: int, which: int, distance: float, cost: float) -> None:
        self._cost[way, which] += max(cost, 0.0)
        self._distance[way, which] += distance

    def best_branch(self, value: Floats) -> int:
        """The fractional binary whose two branches are likely to raise the bound most."""
        distance = np.array([value, 1 - value])
        known = self._distance > 0
        usual = (self._cost.sum() + self._least) / max((self._distance * self._size).sum(), 1)
        rate = np.where(known, self._cost / np.where(known, self._distance, 1), usual * self._size)
        score = (rate * distance + self._least).prod(axis=0)
        return int(np.where(distance.min(axis=0) > _INTEGRALITY_TOLERANCE, score, -1).argmax())
