"""The incumbent and the bound: the best valid result so far, and the most welfare that any other can have."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.starts import solve_welfare
from mcp_clearing.clearing.iteration import check
from mcp_clearing.clearing.session import Session, proof_tolerance
from mcp_clearing.solver.complementarity import solve_convex
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_CENT = 0.01


@dataclass
class Incumbent:
    session: Session
    point: Equilibrium | None = None
    """Its ties are broken already, so it can become the result at any moment."""
    failure: Exception = field(default_factory=Infeasible)
    master_is_hard: bool = False
    """Whether the welfare MILP was left unsolved within its nodes."""

    @property
    def welfare(self) -> float:
        return -np.inf if self.point is None else self.session.with_ties_broken(self.point).welfare

    @property
    def bound(self) -> float:
        return self.session.proven_bound

    @property
    def gap(self) -> float:
        return np.inf if self.point is None else self.bound - self.welfare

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
        # Under other pricing rules, breaking ties can add welfare.
        promising = point.welfare > self.welfare or not point.model.is_optimisation
        if promising and self.session.with_ties_broken(point).welfare > self.welfare:
            self.point = point
            self.session.limit.expect_interrupt()
            self.report()

    def tighten_bound(self, bound: float) -> None:
        self.session.proven_bound = min(self.bound, max(bound, self.welfare))

    def report(self) -> None:
        """Log the result and the bound, unless the log ends with them already."""
        if self.point is None:
            return
        session = self.session
        point = self.session.with_ties_broken(self.point)
        last = [(row["welfare"], row["welfare_bound"]) for row in session.iterations[-1:]]
        now = np.array([point.welfare, session.proven_bound]) + point.penalty
        if not (last and np.allclose(last, now, rtol=0, atol=_CENT / 2)):
            session.log(point, check(session, self.point))


def welfare_bound(session: Session) -> float:
    """The most welfare with every order divisible and no rule on prices, income or direction."""
    point = session.relaxation
    model = point.model
    system = point.model.system
    deadline = session.deadline
    program = system.welfare_program(model.bounds(model.relaxed))
    vertex = solve_welfare(model, program, point, deadline)
    quantities = vertex.x
    if system.curvature.any():
        quantities = solve_convex(program, system.curvature[system.quantities], vertex.x, deadline, vertex.duals)
    return model.welfare(system.point(quantities, vertex.duals))
