"""The search tree of one independent part of a market. The other parts stay as in the best result."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.equilibrium.starts import solve_welfare
from mcp_clearing.clearing.exact.extremes import ExtremeMarkets, Ranges, Responses
from mcp_clearing.clearing.exact.incumbent import BestSoFar
from mcp_clearing.clearing.exact.relaxation import Decided, Switches
from mcp_clearing.clearing.exact.subproblem import try_selection
from mcp_clearing.clearing.session import proof_tolerance
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask
from mcp_clearing.solver.programs.linear import Infeasible
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_ROUNDS = 3


@dataclass(frozen=True)
class Node:
    decided: Decided
    ranges: Ranges
    gain: float
    """The most by which its results can beat the one that the tree began with, in EUR."""


class Tree:
    def __init__(self, best: BestSoFar, switches: Switches, responses: Responses, part: Mask, tolerance: float) -> None:
        """`part` marks the variables. Results that gain no more than `tolerance` are not sought."""
        assert best.point is not None
        self._best = best
        self._switches = switches
        self._responses = responses
        self._tolerance = tolerance
        model = switches.model
        self._columns = part[model.system.quantities]
        self._cells = part[model.price]
        self._own = self._columns[switches.column]
        self._hours = model.book.case.hours
        self._start = best.point.x[model.system.quantities]
        self.gained = 0.0
        self._given_up = 0.0
        self._tried: dict[bytes, float] = {}
        self._numbers = count()
        nothing = np.zeros(switches.count, dtype=bool)
        anywhere = np.full(model.price.shape, np.inf)
        self._next: Node | None = Node(Decided(nothing, ~self._own), Ranges(-anywhere, anywhere), np.inf)
        self._waiting: list[tuple[float, int, Node]] = []
        self._limit_to((switches.program.lower, switches.program.upper))
        self.open_decisions = 0
        """What the root leaves to decide."""

    @property
    def gap(self) -> float:
        """The most that this part can still gain."""
        gains = [node.gain for node in (self._next, *(entry[2] for entry in self._waiting[:1])) if node]
        return max(self.gained, self._given_up, *gains) - self.gained

    def explore(self) -> Iterator[None]:
        """Pauses after each node. It dives from the waiting node with the best bound."""
        at_root = True
        while self._next is not None:
            if children := self._children(self._next, at_root):
                self._next, other = children
                heapq.heappush(self._waiting, (-other.gain, next(self._numbers), other))
            else:
                self._next = heapq.heappop(self._waiting)[2] if self._waiting else None
            at_root = False
            yield

    def _limit_to(self, bounds: Bounds) -> None:
        """Leave out of all LPs what these bounds fix, and the other parts."""
        lower, upper = (np.where(self._columns, bound, self._start) for bound in bounds)
        deadline = self._best.run.solver.deadline
        self._relaxation = RepeatedProgram(replace(self._switches.program, lower=lower, upper=upper), deadline)
        self._extremes = ExtremeMarkets(self._switches, (lower, upper), self._cells, deadline)

    def _children(self, node: Node, at_root: bool) -> tuple[Node, Node] | None:
        """The two halves of a node, the likelier first. None if it holds no better result than the best."""
        try:
            node, x, prices = self._narrowed(node, 4 * _ROUNDS if at_root else _ROUNDS)
        except Infeasible:
            return None
        decided = node.decided
        switches = self._switches
        if at_root:
            self.open_decisions = switches.open_decisions(decided)
            self._limit_to(self._responses.sure_bounds(decided, node.ranges))
        on = decided.on | (decided.open & switches.in_use(x))
        loss = np.where(on, np.maximum(-self._responses.best_surplus(decided, Ranges(prices, prices)), 0), 0.0)
        misfit: Floats = switches.misfit(x) * decided.open
        if not decided.open.any() or not (loss.any() or misfit.max() > NEGLIGIBLE_MW):
            in_doubt = self._try(on, node.gain)
            if not decided.open.any():
                self._given_up = max(self._given_up, in_doubt)
            if not decided.open.any() or self._is_beaten(node.gain):
                return None

        if halves := switches.halves_of_a_group(x):
            first, second = (replace(node, decided=decided.with_more(off=half)) for half in halves)
            return first, second
        if loss[decided.open].any():
            score = loss
        elif loss.any():
            # The order that could do most for the worst loser: one on its side that leaves, or another that comes.
            score = switches.profile @ switches.profile[loss.argmax()] * np.where(on, 1, -1)
        else:
            score = misfit if misfit.max() > NEGLIGIBLE_MW else np.abs(switches.profile).sum(axis=1)
        chosen = np.arange(switches.count) == np.where(decided.open, score, -np.inf).argmax()
        return replace(node, decided=decided.with_more(off=chosen)), replace(node, decided=decided.with_more(on=chosen))

    def _narrowed(self, node: Node, rounds: int) -> tuple[Node, Floats, Floats]:
        """The node with all that follows from its decisions, and its relaxation's volumes and prices."""
        switches = self._switches
        responses = self._responses
        program = self._relaxation.program
        decided = node.decided
        ranges = node.ranges
        if self._is_beaten(node.gain):
            raise Infeasible
        for left in range(rounds, -1, -1):
            decided = switches.completed(decided)
            lower, upper = switches.bounds(decided)
            if (lower > program.upper + NEGLIGIBLE_MW).any():
                raise Infeasible
            x, duals = self._relaxation.solve(*(np.clip(end, program.lower, program.upper) for end in (lower, upper)))
            gain = min(float(program.cost @ (self._start - x)) * self._hours, node.gain)
            if self._is_beaten(gain):
                raise Infeasible
            if not left:
                break
            # Turning these switches costs more than the node has to spare.
            turning = switches.cost_of_turning(x, program.cost - duals @ program.matrix)
            stays_off, stays_on = (decided.open & (gain - cost * self._hours <= self.gained) for cost in turning)
            decided = switches.completed(decided.with_more(on=stays_on, off=stays_off))
            before = ranges
            ranges = self._extremes.narrowed(ranges, *responses.least_and_most_supply(decided, ranges))
            losing = ~decided.off & (responses.best_surplus(decided, ranges) < 0)
            decided = decided.with_more(off=losing)
            if not losing.any() and (np.isfinite(before.highest) == np.isfinite(ranges.highest)).all():
                break
        model = switches.model
        prices = duals[np.searchsorted(model.system.multipliers, model.price)]
        return Node(decided, ranges, gain), x, np.clip(prices, ranges.lowest, ranges.highest)

    def _is_beaten(self, gain: float) -> bool:
        if gain > self.gained + self._tolerance:
            return False
        self._given_up = max(self._given_up, gain)
        return True

    def _try(self, on: Mask, gain: float) -> float:
        """Keep the selection's result if it is valid and better. Returns the gain that stays in doubt."""
        best = self._best
        key = on.tobytes()
        assert best.point is not None
        if key not in self._tried:
            base = best.welfare - self.gained
            whole = np.where(self._own, on, self._switches.on_in(best.point))
            verdict = try_selection(best.run, self._switches.selection(whole, base + gain), best.point, best.welfare)
            self._tried[key] = verdict.in_doubt - base
            if verdict.best is not None:
                best.offer(verdict.best)
                self.gained = best.welfare - base
        return self._tried[key]


# The parts of a market that no condition joins, such as periods without blocks across them, or islands.


def independent_parts(model: MarketModel) -> Ints:
    """By variable, its part. A result is valid just if each part of it is, and their welfare adds up."""
    entries = model.system.matrix.tocoo()
    products = model.system.products
    conditions = np.concatenate([entries.row, products.condition, products.condition])
    variables = np.concatenate([entries.col, products.first, products.second])
    return islands(np.column_stack([conditions, variables]), len(model.system.role))


# Search the parts of a market one after another, and add up their gaps.

_FIRST_REPORT = 64
_FIRST_REVIEW = 512
_STALLING = 0.9
_MOST_DECISIONS = 300


class TreeSearch:
    """Improves a valid result and its bound. Unless `patient`, a part is left if its tree is too wide or stalls."""

    def __init__(self, best: BestSoFar, patient: bool = False) -> None:
        self._best = best
        self._patient = patient
        self._nodes: Iterator[None] = iter(())
        self._left_at: Equilibrium | None = None

    def go_on(self, until: Deadline) -> None:
        """It starts afresh if another search has found a better result since it paused."""
        best = self._best
        if best.point is not self._left_at:
            self._nodes = _explore_parts(best, self._patient)
        for _ in self._nodes:
            if until.seconds_left <= 0:
                break
        self._left_at = best.point
        best.report()


def _explore_parts(best: BestSoFar, patient: bool) -> Iterator[None]:
    """Pauses after each node."""
    switches = Switches(best.run.model)
    responses = Responses(switches)
    parts = _parts(best, switches)
    gaps = _relaxed_gaps(best, switches, parts)
    best.lower_bound_to(best.welfare + gaps.sum())
    searched = np.unique(parts[switches.model.system.quantities[switches.column]])
    tolerance = 0.4 * proof_tolerance(best.welfare) / max(len(searched), 1)
    for part in searched[gaps[searched] > tolerance]:
        tree = Tree(best, switches, responses, parts == part, tolerance)
        relaxed = gaps[part]
        at_half_the_nodes = relaxed
        for nodes, _ in enumerate(tree.explore(), 1):
            gaps[part] = min(tree.gap, relaxed - tree.gained)
            best.lower_bound_to(best.welfare + gaps.sum())
            if nodes.bit_count() == 1:
                if nodes >= _FIRST_REPORT:
                    best.report()
                stalls = nodes >= _FIRST_REVIEW and gaps[part] > _STALLING * at_half_the_nodes
                if not patient and (stalls or tree.open_decisions > _MOST_DECISIONS):
                    break
                at_half_the_nodes = gaps[part]
            yield


def _parts(best: BestSoFar, switches: Switches) -> Ints:
    """A trial judges the whole market, so it speaks for one part only if the others are known to pass it."""
    assert best.point is not None
    parts = independent_parts(switches.model)
    if len(np.unique(parts[switches.model.system.quantities[switches.column]])) > 1:
        selection = switches.selection(switches.on_in(best.point), best.run.proven_bound)
        if confirmed := try_selection(best.run, selection, best.point, -np.inf).best:
            best.offer(confirmed)
            return parts
    return np.zeros_like(parts)


def _relaxed_gaps(best: BestSoFar, switches: Switches, parts: Ints) -> Floats:
    """By part, what it would gain with every order divisible."""
    assert best.point is not None
    model = switches.model
    program = switches.program
    relaxed = solve_welfare(model, program, best.run.relaxation, best.run.solver.deadline).x
    gain = program.cost * (best.point.x[model.system.quantities] - relaxed) * model.book.case.hours
    return np.maximum(np.bincount(parts[model.system.quantities], gain), 0.0)
