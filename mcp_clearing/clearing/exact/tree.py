"""Branch and bound on the switches, pruned by the prices that each branch allows.

The parts of a market that no condition joins, such as periods without blocks across them, are searched one after
another, and their gaps add up.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.starts import solve_welfare
from mcp_clearing.clearing.exact.extremes import ExtremeMarkets, Ranges, Responses
from mcp_clearing.clearing.exact.incumbent import Incumbent
from mcp_clearing.clearing.exact.relaxation import Relaxation, selecting, switched_on
from mcp_clearing.clearing.exact.subproblem import price_selection
from mcp_clearing.clearing.session import proof_tolerance
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import NEGLIGIBLE_MW, Bounds
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Floats, Ints, Mask
from mcp_clearing.solver.programs.linear import Infeasible
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_NARROWING_ROUNDS = 3
_NARROWING_ROUNDS_AT_ROOT = 12
_FIRST_REPORT = 64
_FIRST_REVIEW = 512
_STALLING = 0.9
"""A tree stalls if twice the nodes leave more than this share of its gap."""
_MOST_DECISIONS = 300


class TreeSearch:
    """Improves a valid result and its bound. Unless `patient`, a part is left if its tree is too wide or stalls."""

    def __init__(self, incumbent: Incumbent, patient: bool = False) -> None:
        self._incumbent = incumbent
        self._patient = patient
        self._nodes: Iterator[None] = iter(())
        self._left_at: Equilibrium | None = None

    def go_on(self, nodes: int) -> None:
        """It starts afresh if another search has found a better result since it paused."""
        incumbent = self._incumbent
        if incumbent.point is not self._left_at:
            self._nodes = _explore_parts(incumbent, self._patient)
        for _ in islice(self._nodes, nodes):
            pass
        self._left_at = incumbent.point
        incumbent.report()


def _explore_parts(incumbent: Incumbent, patient: bool) -> Iterator[None]:
    """Pauses after each node."""
    relaxation = Relaxation(incumbent.session.model)
    responses = Responses(relaxation)
    parts = _parts(incumbent, relaxation.model)
    gaps = _relaxed_gaps(incumbent, relaxation, parts)
    incumbent.tighten_bound(incumbent.welfare + gaps.sum())
    searched = np.unique(parts[relaxation.switches.variable])
    tolerance = 0.4 * proof_tolerance(incumbent.welfare) / max(len(searched), 1)
    for part in searched[gaps[searched] > tolerance]:
        tree = Tree(incumbent, relaxation, responses, parts == part, tolerance)
        relaxed_gap = gaps[part]
        at_half_the_nodes = relaxed_gap
        for nodes, _ in enumerate(tree.explore(), 1):
            gaps[part] = min(tree.gap, relaxed_gap - tree.gained)
            incumbent.tighten_bound(incumbent.welfare + gaps.sum())
            if nodes.bit_count() == 1:
                if nodes >= _FIRST_REPORT:
                    incumbent.report()
                stalls = nodes >= _FIRST_REVIEW and gaps[part] > _STALLING * at_half_the_nodes
                if not patient and (stalls or tree.open_decisions > _MOST_DECISIONS):
                    break
                at_half_the_nodes = gaps[part]
            yield


def _parts(incumbent: Incumbent, model: MarketModel) -> Ints:
    """By variable, its part. A result is valid just if each part of it is, and their welfare adds up."""
    assert incumbent.point is not None
    entries = model.system.matrix.tocoo()
    products = model.system.products
    conditions = np.concatenate([entries.row, products.condition, products.condition])
    variables = np.concatenate([entries.col, products.first, products.second])
    parts = islands(np.column_stack([conditions, variables]), len(model.system.role))

    # A subproblem judges the whole market, so it speaks for one part only if the others are known to pass it.
    if len(np.unique(parts[model.switches.variable])) > 1:
        selection = selecting(model, switched_on(incumbent.point))
        confirmed = price_selection(incumbent.session, selection, incumbent.bound, incumbent.point, -np.inf).best
        if confirmed:
            incumbent.offer(confirmed)
            return parts
    return np.zeros_like(parts)


def _relaxed_gaps(incumbent: Incumbent, relaxation: Relaxation, parts: Ints) -> Floats:
    """By part, what it would gain with every order divisible."""
    assert incumbent.point is not None
    session = incumbent.session
    model = relaxation.model
    quantities = model.system.quantities
    relaxed = solve_welfare(model, relaxation.program, session.relaxation, session.deadline).x
    gain = relaxation.program.cost * (incumbent.point.x[quantities] - relaxed) * model.book.case.hours
    return np.maximum(np.bincount(parts[quantities], gain), 0.0)


@dataclass(frozen=True)
class Node:
    fixings: Fixings
    ranges: Ranges
    gain: float
    """The most by which its results can beat the one that the tree began with, in EUR."""


class Tree:
    """The search of one part. The other parts stay as in the incumbent."""

    def __init__(
        self, incumbent: Incumbent, relaxation: Relaxation, responses: Responses, part: Mask, tolerance: float
    ) -> None:
        """`part` marks the variables. Results that gain no more than `tolerance` are not sought."""
        assert incumbent.point is not None
        model = relaxation.model
        self._incumbent = incumbent
        self._relaxation = relaxation
        self._responses = responses
        self._tolerance = tolerance
        self._hours = model.book.case.hours
        self._own_columns = part[model.system.quantities]
        self._own_cells = part[model.price]
        self._own_switches = part[model.switches.variable]
        self._start = incumbent.point.x[model.system.quantities]

        self.gained = 0.0
        self.open_decisions = 0
        """What the root leaves to decide, with the members of a group counted as one."""
        self._given_up = 0.0
        self._undecided: dict[bytes, float] = {}
        self._numbers = count()
        self._waiting: list[tuple[float, int, Node]] = []
        anywhere = np.full(model.price.shape, np.inf)
        root = Node(model.no_fixings.rejecting(~self._own_switches), Ranges(-anywhere, anywhere), np.inf)
        self._next: Node | None = root
        self._limit_to((relaxation.program.lower, relaxation.program.upper))

    @property
    def gap(self) -> float:
        """The most that this part can still gain."""
        gains = [self.gained, self._given_up]
        if self._next:
            gains.append(self._next.gain)
        if self._waiting:
            gains.append(self._waiting[0][2].gain)
        return max(gains) - self.gained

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
        lower = np.where(self._own_columns, bounds[0], self._start)
        upper = np.where(self._own_columns, bounds[1], self._start)
        deadline = self._incumbent.session.deadline
        self._lp = RepeatedProgram(replace(self._relaxation.program, lower=lower, upper=upper), deadline)
        self._extremes = ExtremeMarkets(self._relaxation, (lower, upper), self._own_cells, deadline)

    def _children(self, node: Node, at_root: bool) -> tuple[Node, Node] | None:
        """The two halves of a node, the likelier first. None if it holds no better result than the incumbent."""
        try:
            node, x, prices = self._narrowed(node, _NARROWING_ROUNDS_AT_ROOT if at_root else _NARROWING_ROUNDS)
        except Infeasible:
            return None
        relaxation = self._relaxation
        fixings = node.fixings
        free = fixings.free
        if at_root:
            self.open_decisions = len(np.unique(relaxation.switches.group[free]))
            self._limit_to(self._responses.sure_bounds(fixings, node.ranges))

        on = fixings.on | (free & relaxation.in_use(x))
        loss = np.where(on, np.maximum(-self._responses.best_surplus(fixings, Ranges(prices, prices)), 0), 0.0)
        misfit = np.where(free, relaxation.misfit(x), 0.0)
        fits = misfit.max() <= NEGLIGIBLE_MW
        if not free.any():
            self._given_up = max(self._given_up, self._price(on, node.gain))
            return None
        if fits and not loss.any():
            self._price(on, node.gain)
            if self._is_beaten(node.gain):
                return None

        if halves := _halves_of_a_group(relaxation, x):
            first = replace(node, fixings=fixings.rejecting(halves[0]))
            second = replace(node, fixings=fixings.rejecting(halves[1]))
            return first, second
        if loss[free].any():
            score = loss
        elif loss.any():
            # The order that could do most for the worst loser: one on its side that leaves, or another that comes.
            score = relaxation.profile @ relaxation.profile[loss.argmax()] * np.where(on, 1, -1)
        elif not fits:
            score = misfit
        else:
            score = np.abs(relaxation.profile).sum(axis=1)
        chosen = relaxation.switches.marked(int(np.where(free, score, -np.inf).argmax()))
        return replace(node, fixings=fixings.rejecting(chosen)), replace(node, fixings=fixings.fixing_on(chosen))

    def _narrowed(self, node: Node, rounds: int) -> tuple[Node, Floats, Floats]:
        """The node with all that follows from its fixings, and its relaxation's volumes and prices."""
        relaxation = self._relaxation
        program = self._lp.program
        fixings = node.fixings
        ranges = node.ranges
        if self._is_beaten(node.gain):
            raise Infeasible
        for rounds_left in range(rounds, -1, -1):
            fixings = relaxation.completed(fixings)
            lower, upper = relaxation.bounds(fixings)
            if (lower > program.upper + NEGLIGIBLE_MW).any():
                raise Infeasible
            x, duals = self._lp.solve(
                lower.clip(program.lower, program.upper), upper.clip(program.lower, program.upper)
            )
            gain = min(float(program.cost @ (self._start - x)) * self._hours, node.gain)
            if self._is_beaten(gain):
                raise Infeasible
            if not rounds_left:
                break

            # Turning these switches costs more than the node has to spare.
            turning_on, turning_off = relaxation.cost_of_turning(x, program.cost - duals @ program.matrix)
            stays_off = fixings.free & (gain - turning_on * self._hours <= self.gained)
            stays_on = fixings.free & (gain - turning_off * self._hours <= self.gained)
            fixings = relaxation.completed(fixings.fixing_on(stays_on).rejecting(stays_off))

            # These lose money at all prices that the node allows.
            before = ranges
            ranges = self._extremes.narrowed(ranges, *self._responses.least_and_most_supply(fixings, ranges))
            losing = ~fixings.off & (self._responses.best_surplus(fixings, ranges) < 0)
            fixings = fixings.rejecting(losing)
            if not losing.any() and (np.isfinite(before.highest) == np.isfinite(ranges.highest)).all():
                break
        return Node(fixings, ranges, gain), x, np.clip(duals[relaxation.price_rows], ranges.lowest, ranges.highest)

    def _is_beaten(self, gain: float) -> bool:
        if gain > self.gained + self._tolerance:
            return False
        self._given_up = max(self._given_up, gain)
        return True

    def _price(self, on: Mask, gain: float) -> float:
        """Keep the selection's result if it is valid and better. Returns the gain that stays undecided."""
        incumbent = self._incumbent
        assert incumbent.point is not None
        key = on.tobytes()
        if key not in self._undecided:
            base = incumbent.welfare - self.gained
            selection = selecting(
                self._relaxation.model, np.where(self._own_switches, on, switched_on(incumbent.point))
            )
            priced = price_selection(incumbent.session, selection, base + gain, incumbent.point, incumbent.welfare)
            self._undecided[key] = priced.undecided - base
            if priced.best is not None:
                incumbent.offer(priced.best)
                self.gained = incumbent.welfare - base
        return self._undecided[key]


def _halves_of_a_group(relaxation: Relaxation, x: Floats) -> tuple[Mask, Mask] | None:
    """Split a group that x mixes, and of which only one member can be on, by whether they trade in some period.

    One half or the other must be off. The half that x uses less comes first.
    """
    switches = relaxation.switches
    may_share = np.bincount(switches.group, switches.min_ratio <= 0.5 + ZERO)[switches.group] > 0
    amount = np.where(may_share, 0.0, x[relaxation.column])
    used = np.flatnonzero(amount > NEGLIGIBLE_MW)
    groups, group = np.unique(switches.group[used], return_inverse=True)
    if len(groups) == len(used):
        return None

    trades = relaxation.profile != 0
    mw_per_period = (amount[used] / trades[used].sum(axis=1).clip(1))[:, None]
    inside = np.zeros((len(groups), trades.shape[1]))
    outside = np.zeros(inside.shape)
    np.add.at(inside, group, trades[used] * mw_per_period)
    np.add.at(outside, group, ~trades[used] * mw_per_period)
    lesser = np.minimum(inside, outside)
    if not lesser.any():
        return None
    best, period = np.unravel_index(lesser.argmax(), lesser.shape)
    members = switches.group == groups[best]
    trading = members & trades[:, period]
    others = members & ~trades[:, period]
    return (trading, others) if inside[best, period] < outside[best, period] else (others, trading)
