"""What a search knows so far: its best valid result, and a bound on all others."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mcp_clearing.clearing.iteration import check
from mcp_clearing.clearing.run import ClearingRun, proof_tolerance
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_CENT = 0.01


@dataclass
class BestSoFar:
    run: ClearingRun
    point: Equilibrium | None = None
    """Its ties are settled already, so it can be published at any moment."""
    failure: Exception = field(default_factory=Infeasible)

    @property
    def welfare(self) -> float:
        return -np.inf if self.point is None else self.run.settled(self.point).welfare

    @property
    def gap(self) -> float:
        return np.inf if self.point is None else self.run.proven_bound - self.welfare

    @property
    def is_proven(self) -> bool:
        return self.gap <= proof_tolerance(self.welfare)

    def consider(self, find: Callable[[], Equilibrium]) -> None:
        """Keep what a heuristic finds if it is the best so far. Its failure ends nothing."""
        try:
            self.offer(find())
        except (Infeasible, Unsolved) as error:
            self.failure = error

    def offer(self, point: Equilibrium) -> None:
        # Under other pricing rules, settling ties can add welfare.
        promising = point.welfare > self.welfare or not point.model.is_optimisation
        if promising and self.run.settled(point).welfare > self.welfare:
            self.point = point
            self.run.limit.expect_interrupt()
            self.report()

    def lower_bound_to(self, bound: float) -> None:
        self.run.proven_bound = min(self.run.proven_bound, max(bound, self.welfare))

    def report(self) -> None:
        """Log the result and the bound, unless the log ends with them already."""
        if self.point is None:
            return
        run, point = self.run, self.run.settled(self.point)
        last = [(row["welfare"], row["welfare_bound"]) for row in run.iterations[-1:]]
        now = np.array([point.welfare, run.proven_bound]) + point.penalty
        if not (last and np.allclose(last, now, rtol=0, atol=_CENT / 2)):
            run.log(point, check(run, self.point))
