"""One clearing under way: its model, options, strategy and clock, what it has solved, and its log."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from mcp_clearing.case import Case
from mcp_clearing.clearing.equilibrium.no_loss import losses
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver, OtherSolver
from mcp_clearing.clearing.income import income_changes
from mcp_clearing.clearing.options import Options, TimeLimit
from mcp_clearing.clearing.paradoxes import Faults, ThresholdRule, describe
from mcp_clearing.clearing.pricing.tie_breaking import break_ties
from mcp_clearing.clearing.strategy import Strategy, log
from mcp_clearing.conditions.model import MarketModel, build_model
from mcp_clearing.errors import InputError
from mcp_clearing.solver.problem import Deadline
from mcp_clearing.solver.threads import one_blas_thread

T = TypeVar("T")
Row = dict[str, Any]


def proof_tolerance(welfare: float) -> float:
    """A result this close to its bound, in EUR, is called optimal."""
    return min(0.5, 1e-3 + 1e-6 * abs(welfare))


@dataclass
class Session:
    model: MarketModel
    options: Options
    limit: TimeLimit
    solver: EquilibriumSolver
    memo: dict[Hashable, Any] = field(default_factory=dict)
    """Shared by sessions that differ only in their thresholds."""
    progress: Callable[[Row], None] | None = None
    iterations: list[Row] = field(default_factory=list)
    history: list[Row] = field(default_factory=list)
    """What happened to each paradoxical order."""
    rounds: list[Row] = field(default_factory=list)
    """The inner iterations of nodal clearing."""
    proven_bound: float = np.inf
    confirm: Callable[[Equilibrium], object] | None = None
    """Raises Unsolved unless a point with its ties broken passes the audit."""
    fallback: str = ""
    """Why the result is not the approach's own, if it is not."""
    started: float = field(default_factory=time.perf_counter)
    last_logged: Equilibrium | None = None

    def __post_init__(self) -> None:
        self.rule = ThresholdRule(self.options.threshold, self.options.threshold_step)

    @classmethod
    @one_blas_thread()
    def of(
        cls,
        case: Case,
        options: Options,
        limit: TimeLimit | None = None,
        merge: bool = True,
        other_solver: OtherSolver | None = None,
    ) -> Self:
        """Build the model that the approach needs. `limit` is a clock that is running already."""
        limit = limit or TimeLimit.starting_now(options)
        started = time.perf_counter()
        network = options.network or case.network
        if network == "n-1" and len(case.ptdf):
            raise InputError("network 'n-1' needs branch reactances, and this case gives a ptdf table instead")
        endogenous = options.approach in ("3", "exact")
        model = limit.phase("building the model", lambda: build_model(case, network, endogenous, merge))
        strategy = Strategy.of(model)
        log.info("strategy: %s, for %d variables", strategy.name, len(model.system.role))
        solver = EquilibriumSolver(limit.search_deadline(), strategy, other_solver)
        return cls(model, options, limit, solver, started=started)

    @property
    def deadline(self) -> Deadline:
        return self.solver.deadline

    def again(self, threshold: float) -> "Session":
        """A new session at another threshold, which shares the solves that the two have in common."""
        options = replace(self.options, threshold=threshold)
        limit = TimeLimit.starting_now(options)
        return Session(self.model, options, limit, replace(self.solver, deadline=limit.search_deadline()), self.memo)

    def unlogged(self) -> "Session":
        """The same session with a log of its own, and with its thresholds as they were at first."""
        return replace(self, iterations=[], history=[], rounds=[], progress=None)

    def once(self, origin: Equilibrium | None, key: Hashable, compute: Callable[[], T]) -> T:
        """What `compute` gives, remembered with the point that it started from."""
        memo = self.memo if origin is None else origin.memo
        if key not in memo:
            memo[key] = compute()
        found: T = memo[key]
        return found

    @property
    def relaxation(self) -> Equilibrium:
        """The welfare LP with every order divisible, from which all solves descend."""
        return self.once(None, "relaxation", lambda: self.solver.estimate(self.model, self.model.no_fixings, None, 0))

    def with_ties_broken(self, point: Equilibrium) -> Equilibrium:
        """The point as a result would have it. From then on, the session keeps time for finishing that result."""
        final = self.once(point, "ties broken", lambda: self._confirmed(break_ties(point, self.deadline)))
        self.deadline.keep_reserve()
        return final

    def _confirmed(self, point: Equilibrium) -> Equilibrium:
        """An adjustable order that was removed for a loss is still on, so the audit must say if it may stay out."""
        orders = point.model.orders
        removed = point.fixings.at_zero.intersection(orders.ratio[orders.is_profile].tolist())
        if self.confirm and removed and not losses(point).any():
            self.confirm(point)
        return point

    def log(self, point: Equilibrium, faults: Faults, pun_mismatch: int = 0, mic_mismatch: int = 0) -> None:
        """Add a row to the iteration log."""
        number = len(self.iterations) + 1
        row = {
            "iteration": number,
            "welfare": point.welfare + point.penalty,
            "non_intuitive": int(faults.non_intuitive.sum()),
            "paradoxical": len(faults.paradoxes) + len(faults.at_loss),
            "pun_mismatch": pun_mismatch,
            "mic_mismatch": mic_mismatch,
            "active_mic": int(point.fixings.paid.sum()),
            "welfare_bound": self.proven_bound + point.penalty,
            "seconds": time.perf_counter() - self.started,
        }
        self.iterations.append(row)
        if self.options.approach != "exact":
            self.history += [{"iteration": number, **change} for change in income_changes(point, self.last_logged)]
            self.last_logged = point
        for inner, (welfare, limits, overloads) in enumerate(point.rounds, 1):
            self.rounds.append(
                {"outer": number, "inner": inner, "welfare": welfare, "limits": limits, "overloads": overloads}
            )
        if self.progress:
            self.progress(dict(row))

    def note(self, point: Equilibrium, switch: int, threshold: float, action: str) -> None:
        """Say in the last iteration what was done to an order."""
        about = describe(point, switch)
        self.history.append({"iteration": len(self.iterations), **about, "threshold": threshold, "action": action})
