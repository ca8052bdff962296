"""The equilibrium for given fixings, with each lossy line in one direction and all branch limits kept."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcp_clearing.clearing.equilibrium.lazy_limits import with_violated_limits
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.ratios import with_steady_ratios
from mcp_clearing.clearing.equilibrium.starts import estimate, search_pun_prices, solved_by_windows
from mcp_clearing.clearing.strategy import Strategy, log_fallback
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver import complementarity
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import TOLERANCE, Deadline, Floats, Problem
from mcp_clearing.solver.programs.growing import GrowingPart
from mcp_clearing.solver.programs.linear import Unsolved

OtherSolver = Callable[[MarketModel, Bounds, Floats, Deadline], Floats]

_ROUNDS_BEFORE_OTHER_SOLVER = 3
_PROXIMAL_WHEN_NEAR = 1e-6
_TURNS_PER_LINE = 2


@dataclass(frozen=True)
class _Attempt:
    x: Floats
    start: Equilibrium
    fallback: str = ""


@dataclass(frozen=True)
class EquilibriumSolver:
    """Raises Infeasible when the constraints allow no schedule, and Unsolved when the solver fails."""

    deadline: Deadline
    strategy: Strategy
    other_solver: OtherSolver | None = None
    from_start_only: bool = False
    """Solve from the given point as it is, and give up early: the caller has other starts."""
    part: GrowingPart | None = None

    def for_a_series(self) -> "EquilibriumSolver":
        """A solver whose linear programs go on from each other. That is quicker, but lets ties fall otherwise."""
        return replace(self, part=GrowingPart())

    def estimate(self, model: MarketModel, fixings: Fixings, near: Equilibrium | None, rounds: int = 1) -> Equilibrium:
        """Cheap, and exact where the market is an LP."""
        return self._with_branch_limits(partial(self._estimate_once, fixings, rounds), model, near)

    def solve(self, fixings: Fixings, near: Equilibrium) -> Equilibrium:
        """The result's fixings also hold the directions that lossy lines needed."""
        turns: Counter[int] = Counter()
        while True:
            try:
                point = self.solve_as_fixed(fixings, near)
            except Unsolved:
                # An order judged on other prices than it trades at can leave a market with no equilibrium.
                culprit = _most_misweighted(near.model, fixings)
                if culprit is None or self.from_start_only or fixings.on.any():
                    raise
                log_fallback("an order with weighting factors is removed, since no equilibrium was found")
                fixings = fixings.fixing_off([culprit])
                continue
            directed = _one_way(point, turns)
            if directed == fixings:
                return point
            fixings = directed
            near = point

    def solve_as_fixed(self, fixings: Fixings, near: Equilibrium) -> Equilibrium:
        """No direction of a line is fixed off or turned, and no order is removed."""
        return self._with_branch_limits(partial(self._solve_once, fixings), near.model, near)

    def _estimate_once(
        self, fixings: Fixings, rounds: int, model: MarketModel, near: Equilibrium | None
    ) -> Equilibrium:
        return estimate(model, fixings, near, self.deadline, rounds, self.part, self.strategy.stops_in_a_cycle)

    def _solve_once(self, fixings: Fixings, model: MarketModel, near: Equilibrium) -> Equilibrium:
        problem = model.system.problem(model.bounds(fixings))
        attempts = self._attempts if self.other_solver is None else self._attempt_by_other_solver
        least = np.inf
        for attempt in attempts(problem, fixings, near):
            least = min(least, problem.residual(attempt.x))
            if least <= TOLERANCE:
                if attempt.fallback:
                    log_fallback(attempt.fallback)
                return Equilibrium(model, fixings, attempt.x, attempt.start.vertex)
        raise Unsolved(f"the complementarity solver stopped at residual {least:.1e}")

    def _attempt_by_other_solver(self, problem: Problem, fixings: Fixings, near: Equilibrium) -> Iterator[_Attempt]:
        assert self.other_solver is not None
        if not self.from_start_only:
            near = estimate(near.model, fixings, near, self.deadline, _ROUNDS_BEFORE_OTHER_SOLVER)
        yield _Attempt(self.other_solver(near.model, (problem.lower, problem.upper), near.x, self.deadline), near)

    def _attempts(self, problem: Problem, fixings: Fixings, near: Equilibrium) -> Iterator[_Attempt]:
        """Ever slower and surer ways to a solution."""
        model = near.model
        strategy = self.strategy
        deadline = self.deadline
        x = np.clip(near.x, problem.lower, problem.upper)
        if problem.residual(x) <= TOLERANCE / 100:
            yield _Attempt(x, near)
        if self.from_start_only:
            steadied = with_steady_ratios(problem, near, _PROXIMAL_WHEN_NEAR)
            x = solve_by_pivoting(steadied, x, deadline, steps=15, first_proximal=_PROXIMAL_WHEN_NEAR).x
            yield _Attempt(x, near)
            return

        rough = None
        if strategy.steady_weights_first:
            rough = model.system.with_steady_weights.problem((problem.lower, problem.upper))
        pivoted = partial(
            solve_by_pivoting, problem, deadline=deadline, first_proximal=_PROXIMAL_WHEN_NEAR, rough=rough
        )

        # From the last equilibrium, if no MIC order has come or gone and no limit was patched since.
        before = near.fixings
        is_similar = np.array_equal(before.unpaid, fixings.unpaid) and before.patched == fixings.patched
        if is_similar and not near.is_estimate and not model.is_linear(fixings):
            yield _Attempt(pivoted(x, steps=12).x, near)

        # From an estimate, unless `near` is that estimate already.
        start = near
        if not (near.is_estimate and before == fixings and model.is_optimisation):
            rounds = strategy.estimate_rounds if model.endogenous else strategy.pun_rounds
            start = self._estimate_once(fixings, rounds, model, near)
        if strategy.by_windows and model.rights.flow.size and not model.is_optimisation:
            # Long-term rights put so many folds in the path that the whole day's would not end.
            start = replace(start, x=solved_by_windows(model, problem, start.x, deadline, _PROXIMAL_WHEN_NEAR))
        yield _Attempt(pivoted(start.x, steps=strategy.newton_steps).x, start)

        searched = search_pun_prices(fixings, start, deadline)
        if searched is not None:
            start = searched
            x = solve_by_pivoting(problem, start.x, deadline, steps=15).x
            yield _Attempt(x, start, "a search along the PUN demand curves")

        # Orders that are fixed on may have no prices at all, and the caller can release them.
        if not fixings.on.any():
            x = complementarity.solve(problem, start.x, deadline).x
            yield _Attempt(x, start, "the general solver, with its restarts")

    def _with_branch_limits(
        self, solve: Callable[..., Equilibrium], model: MarketModel, near: Equilibrium | None
    ) -> Equilibrium:
        """The inner iteration of nodal clearing: add the violated limits, until there are none."""
        rounds = near.rounds if near else ()
        while True:
            point = solve(model, near)
            near, violated = with_violated_limits(point, self.deadline)
            if model.network == "intuitive" and not violated:
                return point
            last_welfare, _, last_violated = rounds[-1] if rounds else (np.inf, 0, 0)
            if violated or last_violated or abs(last_welfare - point.welfare) > 1e-3:
                rounds = (*rounds, (point.welfare, len(model.lazy_limits), violated))
            if not violated:
                return replace(point, rounds=rounds)
            model = near.model


def _most_misweighted(model: MarketModel, fixings: Fixings) -> int | None:
    """The variable of the all-or-nothing order whose weighting factors differ most from its quantities, if any do."""
    switches = model.switches
    misweighted = np.where(fixings.rejected, 0.0, model.orders.misweighted[switches.order])
    return int(switches.variable[misweighted.argmax()]) if misweighted.any() else None


def _one_way(point: Equilibrium, turns: Counter[int]) -> Fixings:
    """Fix off the lesser direction of each line with a simultaneous counterflow.

    A line whose free direction stands idle while the other one would pay is turned, a limited number of times.
    """
    directions = point.model.directions
    x = point.x
    before = point.fixings.at_zero
    at_zero = set(before) | set(directions.lesser(x)[directions.both_ways(x) > ZERO].tolist())
    if before:
        for forward, backward in zip(directions.forward.tolist(), directions.backward.tolist(), strict=True):
            for off, free in ((forward, backward), (backward, forward)):
                may_turn = off in before and turns[forward] < _TURNS_PER_LINE
                if may_turn and x[free] <= ZERO and point.values[off] < -TOLERANCE:
                    turns[forward] += 1
                    at_zero ^= {off, free}
    return replace(point.fixings, at_zero=frozenset(at_zero))
