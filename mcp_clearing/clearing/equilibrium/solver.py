"""The equilibrium for given restrictions, with one-way lossy lines and all nodal limits kept."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcp_clearing.clearing.equilibrium.lazy_limits import watching_overloads
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.ratios import with_steady_ratios
from mcp_clearing.clearing.equilibrium.starts import estimate, search_pun_prices, solved_by_windows
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver import complementarity
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import TOLERANCE, Deadline, Floats, Problem
from mcp_clearing.solver.programs.growing import GrowingPart
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

OtherSolver = Callable[[MarketModel, Bounds, Floats, Deadline], Floats]

_ESTIMATE_ROUNDS = 3
_MOST_ROUNDS = 40
_NEAR = 1e-6
_TURNS_PER_LINE = 2


@dataclass(frozen=True)
class EquilibriumSolver:
    """Raises Infeasible when the constraints allow no schedule, and Unsolved when the solver fails."""

    deadline: Deadline
    other_solver: OtherSolver | None = None
    from_start_only: bool = False
    """Solve from the given point as it is, and give up early: the caller has other starts."""
    part: GrowingPart | None = None

    def for_a_series(self) -> "EquilibriumSolver":
        """A solver whose linear programs go on from each other. That is quicker, but lets ties fall otherwise."""
        return replace(self, part=GrowingPart())

    def estimate(
        self, model: MarketModel, restrictions: Restrictions, near: Equilibrium | None, rounds: int = 1
    ) -> Equilibrium:
        """Cheap, and exact where the market is an LP."""
        return self._secured(lambda m, p: estimate(m, restrictions, p, self.deadline, rounds, self.part), model, near)

    def solve(self, restrictions: Restrictions, near: Equilibrium) -> Equilibrium:
        turns: Counter[int] = Counter()
        while True:
            try:
                point = self.solve_as_decided(restrictions, near)
            except Unsolved:
                if self.from_start_only:
                    raise
                # An order judged on other prices than it trades at can leave a market with no equilibrium.
                if (culprit := _most_skewed_order(near.model, restrictions)) is None or restrictions.forced:
                    raise
                restrictions = restrictions.closing([culprit])
                continue
            directed = _one_way(point, turns)
            if directed == restrictions:
                return point
            restrictions = directed
            near = point

    def solve_as_decided(self, restrictions: Restrictions, near: Equilibrium) -> Equilibrium:
        """No lossy line is closed or turned, and no order is removed."""
        return self._secured(partial(self._solve_once, restrictions), near.model, near)

    def _solve_once(self, restrictions: Restrictions, model: MarketModel, near: Equilibrium) -> Equilibrium:
        bounds = model.bounds(restrictions)
        problem = model.system.problem(bounds)
        least = np.inf
        if self.other_solver is not None:
            start = near
            if not self.from_start_only:
                start = estimate(model, restrictions, near, self.deadline, _ESTIMATE_ROUNDS)
            attempts: Iterable[tuple[Floats, Equilibrium]] = [
                (self.other_solver(model, bounds, start.x, self.deadline), start)
            ]
        else:
            attempts = self._attempts(problem, restrictions, near)
        for x, start in attempts:
            least = min(least, problem.residual(x))
            if least <= TOLERANCE:
                return Equilibrium(model, restrictions, x, start.vertex)
        raise Unsolved(f"the complementarity solver stopped at residual {least:.1e}")

    def _attempts(
        self, problem: Problem, restrictions: Restrictions, near: Equilibrium
    ) -> Iterator[tuple[Floats, Equilibrium]]:
        """Ever slower and surer ways to a solution, each with the start that it used."""
        model = near.model
        before = near.restrictions
        deadline = self.deadline
        x = np.clip(near.x, problem.lower, problem.upper)
        if problem.residual(x) <= TOLERANCE / 100:
            yield x, near
        if self.from_start_only:
            steadied = with_steady_ratios(problem, near, _NEAR)
            yield solve_by_pivoting(steadied, x, deadline, steps=15, first_proximal=_NEAR).x, near
            return
        # How the PUN's weights shift causes most folds of a long path, and matters only near its end.
        rough = None if model.is_small else model.system.with_steady_weights.problem((problem.lower, problem.upper))
        pivoted = partial(solve_by_pivoting, problem, deadline=deadline, first_proximal=_NEAR, rough=rough)
        similar = (before.inactive, before.patched) == (restrictions.inactive, restrictions.patched)
        if near.exact and similar and not model.is_linear(restrictions):
            yield pivoted(x, steps=12).x, near

        start = near
        if near.exact or before != restrictions or not model.is_optimisation:
            # A pivot's cost grows with the model, so a larger one is worth a better start.
            rounds = int(np.clip(len(x) / 10_000, _ESTIMATE_ROUNDS, 4 * _ESTIMATE_ROUNDS))
            if not (model.endogenous or model.is_small):
                rounds -= 2  # PUN prices alone settle sooner than relieving flows.
            start = estimate(model, restrictions, near, deadline, _MOST_ROUNDS if model.is_huge else rounds, self.part)
        if model.is_huge and model.rights.flow.size and not model.is_optimisation:
            # Long-term rights put so many folds in the path that the whole day's would not end.
            start = replace(start, x=solved_by_windows(model, problem, start.x, deadline, _NEAR))
        yield pivoted(start.x, steps=30 if model.is_huge else 15).x, start
        for exactly in (False, True) if len(model.pun.periods) else ():
            with suppress(Infeasible):
                start = search_pun_prices(restrictions, start, deadline, exactly)
                yield solve_by_pivoting(problem, start.x, deadline, steps=15).x, start
        # Forced orders may have no prices at all, and the caller can release them.
        if not restrictions.forced:
            yield complementarity.solve(problem, start.x, deadline).x, start

    def _secured(self, solve: Callable[..., Equilibrium], model: MarketModel, near: Equilibrium | None) -> Equilibrium:
        """The inner iteration of nodal clearing: add the violated limits, until there are none."""
        rounds = near.rounds if near else ()
        while True:
            point = solve(model, near)
            near, violated = watching_overloads(point, self.deadline)
            if model.network == "intuitive" and near is point:
                return point
            if violated or not rounds or rounds[-1][2] or abs(rounds[-1][0] - point.welfare) > 1e-3:
                rounds = (*rounds, (point.welfare, len(model.watched), violated))
            if near is point:
                return replace(point, rounds=rounds)
            model = near.model


def _most_skewed_order(model: MarketModel, restrictions: Restrictions) -> int | None:
    """The open all-or-nothing order whose weighting factors differ most from its quantities, if any do."""
    skew = np.zeros(len(model.system.role))
    skew[model.block] = model.book.blocks.skew
    skew[model.flexible] = model.book.flexible.skew
    skew[as_indices(restrictions.closed | restrictions.unselected)] = 0.0
    skewed = model.choices.variable[skew[model.choices.variable] > 0]
    return int(skewed[skew[skewed].argmax()]) if len(skewed) else None


def _one_way(point: Equilibrium, turns: Counter[int]) -> Restrictions:
    """Close one direction of each line that burns power by sending it both ways.

    A line whose open direction stands idle while the closed one would pay is turned, a limited number of times.
    """
    flows = point.model.line_flows
    x = point.x
    closed = set(point.restrictions.closed)
    lossy = point.model.lines.can_burn
    for forward, backward in zip(flows.forward[lossy].tolist(), flows.backward[lossy].tolist(), strict=True):
        if min(x[forward], x[backward]) > ZERO:
            closed.add(backward if x[forward] >= x[backward] else forward)
        for shut, other in ((forward, backward), (backward, forward)):
            turnable = shut in point.restrictions.closed and turns[forward] < _TURNS_PER_LINE
            if turnable and x[other] <= ZERO and point.values[shut] < -TOLERANCE:
                turns[forward] += 1
                closed ^= {shut, other}
    return replace(point.restrictions, closed=frozenset(closed))
