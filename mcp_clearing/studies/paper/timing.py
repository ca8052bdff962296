"""Where the time of a clearing goes, for the paper's claims on speed."""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.ratios import at_ratios, income_ratios
from mcp_clearing.clearing.iteration import solve
from mcp_clearing.clearing.paradoxes import Faults, describe
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.solver.threads import one_blas_thread
from mcp_clearing.studies.rows import Row

T = TypeVar("T")


@dataclass
class TimedSession(Session):
    """A clearing that records what the figures need: where its time went, and its orders in every iteration."""

    spent: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """Processor seconds, by the kind of step."""
    solves: list[tuple[Fixings, Equilibrium | None, float]] = field(default_factory=list)
    """Each complementarity problem, the start that the approach gave it, and its seconds."""
    points: list[Equilibrium] = field(default_factory=list)
    noted: dict[str, int] = field(default_factory=dict)

    def once(self, origin: Equilibrium | None, key: Hashable, compute: Callable[[], T]) -> T:
        def timed() -> T:
            started = time.process_time()
            inner = sum(self.spent.values())
            found = compute()
            kind = "solve" if isinstance(key, Fixings) else str(key[0] if isinstance(key, tuple) else key)
            seconds = time.process_time() - started - (sum(self.spent.values()) - inner)
            self.spent[kind] += seconds
            if isinstance(key, Fixings):
                self.solves.append((key, origin, seconds))
            return found

        return super().once(origin, key, timed)

    def log(self, point: Equilibrium, faults: Faults, *counts: Any, **named: Any) -> None:
        super().log(point, faults, *counts, **named)
        self.points.append(point)

    def note(self, point: Equilibrium, switch: int, threshold: float, action: str) -> None:
        super().note(point, switch, threshold, action)
        self.noted.setdefault(self.history[-1]["id"], switch)

    def courses(self) -> Iterator[Row]:
        """A row for each iteration and each order that was ever paradoxical."""
        found = {(row["id"], row["iteration"]): row for row in self.history if row["kind"] != "mic"}
        for name, switch in self.noted.items():
            for number, point in enumerate(self.points, 1):
                quiet = {"iteration": number, "threshold": np.nan, "action": ""}
                row = dict(found.get((name, number)) or describe(point, switch) | quiet)
                row["order_threshold"] = row.pop("threshold")
                yield row

    @one_blas_thread()
    def times(self) -> Row:
        """The time of the master and of the solves, and that of the same solves from a cold start."""
        # Without a master, the first start is the welfare LP, which is then a part of the first solve.
        first_start = 0.0 if self.options.approach == "1" else self.spent["relaxation"]
        row = {
            "master_seconds": self.spent["master"] + self.spent["start"],
            "warm_solve_seconds": self.spent["solve"] + first_start,
            "solves": len(self.solves),
        }
        plain = Session(self.model, self.options, self.limit, self.solver)
        started = time.process_time()
        already_cold = first_start
        for fixings, start, seconds in self.solves:
            if start is None:
                already_cold += seconds
            else:
                solve(plain, fixings, self._cold(fixings, start))
        return row | {"cold_solve_seconds": already_cold + time.process_time() - started}

    def _cold(self, fixings: Fixings, start: Equilibrium) -> Equilibrium:
        """The welfare LP from no basis. The MIC ratios are those of the warm start, so that both seek one solution."""
        asked = fixings.with_none_partial()
        point = self.solver.estimate(self.model, asked, None, 0)
        return point if start.is_estimate else at_ratios(point, fixings, income_ratios(start))
