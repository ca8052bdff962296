"""One run of an approach: the steps of the paper's flow chart, and their log."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from mcp_clearing.clearing.income import equilibrium_with_income
from mcp_clearing.clearing.intuitive import non_intuitive, patch
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.paradoxes import Paradox, describe, losses, paradoxical, removing
from mcp_clearing.clearing.threshold import ThresholdRule
from mcp_clearing.conditions.model import Decisions, Model
from mcp_clearing.equilibrium.point import Point
from mcp_clearing.equilibrium.solver import Equilibria
from mcp_clearing.solver.problem import Ints, Mask
from mcp_clearing.ties.one_answer import one_answer
from mcp_clearing.ties.volumes import least_counterflow

T = TypeVar("T")
Row = dict[str, Any]


def proof_tolerance(welfare: float) -> float:
    """A result this close to its bound, in EUR, is called optimal."""
    return min(0.5, 1e-3 + 1e-6 * abs(welfare))


@dataclass(frozen=True)
class Faults:
    """What the checks found. True if there is anything to remedy."""

    counterflows: Mask
    paradoxes: list[Paradox]
    at_loss: Ints

    def __bool__(self) -> bool:
        return bool(self.counterflows.any() or self.paradoxes or len(self.at_loss))


@dataclass
class Run:
    model: Model
    options: Options
    equilibria: Equilibria
    memo: dict[Hashable, Any] = field(default_factory=dict)
    """Shared by runs that differ only in their thresholds."""
    progress: Callable[[Row], None] | None = None
    iterations: list[Row] = field(default_factory=list)
    history: list[Row] = field(default_factory=list)
    rounds: list[Row] = field(default_factory=list)
    proven_bound: float = np.inf
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        self.rule = ThresholdRule(self.options.threshold, self.options.threshold_step)

    def unlogged(self) -> "Run":
        return replace(self, iterations=[], history=[], rounds=[], progress=None)

    def once(self, origin: Point | None, key: Hashable, compute: Callable[[], T]) -> T:
        memo = self.memo if origin is None else origin.memo
        if key not in memo:
            memo[key] = compute()
        found: T = memo[key]
        return found

    @property
    def relaxation(self) -> Point:
        """The welfare LP with every order divisible, from which all solves descend."""
        return self.once(None, "relaxation", lambda: self.equilibria.estimate(self.model, Decisions(), None, 0))

    def equilibrium(self, decisions: Decisions, near: Point | None) -> Point:
        """Solve the complementarity model. The choice of MIC orders carries over from `near`."""
        if near is not None and near.exact and near.decisions == decisions:
            return near

        def compute() -> Point:
            start = self.relaxation if near is None else replace(near, rounds=())
            partial = self.options.mic == "partial"
            point = equilibrium_with_income(self.equilibria, decisions, start, partial)
            return least_counterflow(point, self.equilibria.deadline)

        return self.once(near, decisions, compute)

    def check(self, point: Point) -> Faults:
        counterflows, paradoxes = non_intuitive(point), paradoxical(point)
        at_loss = np.zeros(0, dtype=np.intp)
        # The conditions rule out a loss, unless a price has to be cut back to its limit.
        if not (counterflows.any() or paradoxes) and point.passes_a_limit:
            at_loss = np.flatnonzero(losses(self.settled(point)))
        return Faults(counterflows, paradoxes, at_loss)

    def remedy(self, point: Point, faults: Faults) -> Decisions:
        """The decisions for the next iteration. Each remedy closes or patches something, or raises a threshold."""
        model = point.model
        closing, verdicts = self.rule.judge(model, faults.paradoxes)
        for paradox, (threshold, action) in zip(faults.paradoxes, verdicts, strict=True):
            self.note(point, paradox.choice, threshold, action)
        for choice in np.flatnonzero(np.isin(model.choices.variable, faults.at_loss)):
            self.note(point, int(choice), np.nan, "removed")
        decisions = removing(model, point.decisions, np.append(closing, faults.at_loss))
        return patch(decisions, point, faults.counterflows)

    def settled(self, point: Point) -> Point:
        settled = self.once(point, "settled", lambda: one_answer(point, self.equilibria.deadline))
        self.equilibria.deadline.keep_reserve()
        return settled

    def log(self, point: Point, faults: Faults, pun: int = 0, mic: int = 0) -> None:
        number = len(self.iterations) + 1
        active = point.model.book.complex.has_income.sum() - len(point.decisions.inactive)
        row = {
            "iteration": number,
            "welfare": point.welfare,
            "non_intuitive": int(faults.counterflows.sum()),
            "paradoxical": len(faults.paradoxes) + len(faults.at_loss),
            "pun_mismatch": pun,
            "mic_mismatch": mic,
            "active_mic": int(active),
            "welfare_bound": self.proven_bound,
            "seconds": time.perf_counter() - self.started,
        }
        self.iterations.append(row)
        for inner, (welfare, limits, overloads) in enumerate(point.rounds, 1):
            self.rounds.append(
                {
                    "outer": number,
                    "inner": inner,
                    "welfare": welfare,
                    "limits": limits,
                    "overloads": overloads,
                }
            )
        if self.progress:
            self.progress(dict(row))

    def note(self, point: Point, choice: int, threshold: float, action: str) -> None:
        self.history.append(
            {
                "iteration": len(self.iterations),
                **describe(point, choice),
                "threshold": threshold,
                "action": action,
            }
        )
