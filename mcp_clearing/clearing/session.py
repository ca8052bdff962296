"""One clearing under way: its model, options and clock, what it has solved, and its log."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from mcp_clearing.case import Case
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver, OtherSolver
from mcp_clearing.clearing.income import income_changes
from mcp_clearing.clearing.options import Options, TimeLimit
from mcp_clearing.clearing.paradoxes import Faults, ThresholdRule, describe, losses
from mcp_clearing.clearing.pricing.tie_breaking import one_answer
from mcp_clearing.conditions.model import MarketModel, build_model
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.errors import InputError
from mcp_clearing.solver.threads import one_blas_thread

T = TypeVar("T")
Row = dict[str, Any]

_ROUND = ("outer", "inner", "welfare", "limits", "overloads")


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
    """Shared by runs that differ only in their thresholds."""
    progress: Callable[[Row], None] | None = None
    iterations: list[Row] = field(default_factory=list)
    history: list[Row] = field(default_factory=list)
    rounds: list[Row] = field(default_factory=list)
    proven_bound: float = np.inf
    confirm: Callable[[Equilibrium], object] | None = None
    """Raises Unsolved unless a settled point passes the audit."""
    stands_in: bool = True
    """Whether, under a time limit, the first approach finds another's result to fall back on."""
    route: str = ""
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
    ) -> "Session":
        """Build the model that the approach needs. `limit` is a clock that is running already."""
        limit = limit or TimeLimit.starting_now(options)
        started = time.perf_counter()
        network = options.network or case.network
        endogenous = options.approach in ("3", "exact")
        if network == "n-1" and len(case.ptdf):
            raise InputError("network 'n-1' needs branch reactances, and this case gives a ptdf table instead")
        model = limit.phase("building the model", lambda: build_model(case, network, endogenous, merge))
        return cls(model, options, limit, EquilibriumSolver(limit.search_deadline(), other_solver), started=started)

    def again(self, threshold: float) -> "Session":
        """A new run at another threshold, which shares the solves that the two have in common."""
        options = replace(self.options, threshold=threshold)
        limit = TimeLimit.starting_now(options)
        return Session(
            self.model,
            options,
            limit,
            replace(self.solver, deadline=limit.search_deadline()),
            self.memo,
            stands_in=self.stands_in,
        )

    def unlogged(self) -> "Session":
        return replace(self, iterations=[], history=[], rounds=[], progress=None)

    def once(self, origin: Equilibrium | None, key: Hashable, compute: Callable[[], T]) -> T:
        memo = self.memo if origin is None else origin.memo
        if key not in memo:
            memo[key] = compute()
        found: T = memo[key]
        return found

    @property
    def relaxation(self) -> Equilibrium:
        """The welfare LP with every order divisible, from which all solves descend."""
        return self.once(None, "relaxation", lambda: self.solver.estimate(self.model, Restrictions(), None, 0))

    def settled(self, point: Equilibrium) -> Equilibrium:
        settled = self.once(point, "settled", lambda: self._confirmed(one_answer(point, self.solver.deadline)))
        self.solver.deadline.keep_reserve()
        return settled

    def _confirmed(self, point: Equilibrium) -> Equilibrium:
        """An adjustable order that was removed for a loss is still on, so the audit must say if it may stay out."""
        model = point.model
        adjustable = np.setdiff1d(np.append(model.block, model.flexible), model.choices.variable)
        if self.confirm and point.restrictions.closed.intersection(adjustable.tolist()) and not losses(point).any():
            self.confirm(point)
        return point

    def log(self, point: Equilibrium, faults: Faults, pun: int = 0, mic: int = 0) -> None:
        number = len(self.iterations) + 1
        active = point.model.book.complex.has_income.sum() - len(point.restrictions.inactive)
        row = {
            "iteration": number,
            "welfare": point.welfare + point.penalty,
            "non_intuitive": int(faults.counterflows.sum()),
            "paradoxical": len(faults.paradoxes) + len(faults.at_loss),
            "pun_mismatch": pun,
            "mic_mismatch": mic,
            "active_mic": int(active),
            "welfare_bound": self.proven_bound + point.penalty,
            "seconds": time.perf_counter() - self.started,
        }
        self.iterations.append(row)
        if self.options.approach != "exact":
            self.history += [{"iteration": number, **change} for change in income_changes(point, self.last_logged)]
            self.last_logged = point
        for inner, found in enumerate(point.rounds, 1):
            self.rounds.append(dict(zip(_ROUND, (number, inner, *found), strict=True)))
        if self.progress:
            self.progress(dict(row))

    def note(self, point: Equilibrium, choice: int, threshold: float, action: str) -> None:
        about = describe(point, choice)
        self.history.append({"iteration": len(self.iterations), **about, "threshold": threshold, "action": action})
