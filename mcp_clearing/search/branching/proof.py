"""Search the parts of a market one after another, and add up their gaps."""

from collections.abc import Iterator

import numpy as np

from mcp_clearing.clearing.run import proof_tolerance
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.equilibrium.starts import solve_welfare
from mcp_clearing.search.best import BestSoFar
from mcp_clearing.search.branching.responses import Responses
from mcp_clearing.search.branching.switches import Switches
from mcp_clearing.search.branching.tree import Tree
from mcp_clearing.search.parts import independent_parts
from mcp_clearing.search.trial import try_selection
from mcp_clearing.solver.problem import Deadline, Floats, Ints

_FIRST_REPORT, _FIRST_REVIEW = 64, 512
_STALLING, _MOST_DECISIONS = 0.9, 300


class TreeSearch:
    """Improves a valid result and its bound. Unless `patient`, a part is left if its tree is too wide or stalls."""

    def __init__(self, best: BestSoFar, patient: bool = False) -> None:
        self._best, self._patient = best, patient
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
    responses, parts = Responses(switches), _parts(best, switches)
    gaps = _relaxed_gaps(best, switches, parts)
    best.lower_bound_to(best.welfare + gaps.sum())
    searched = np.unique(parts[switches.model.system.quantities[switches.column]])
    tolerance = 0.4 * proof_tolerance(best.welfare) / max(len(searched), 1)
    for part in searched[gaps[searched] > tolerance]:
        tree, relaxed = Tree(best, switches, responses, parts == part, tolerance), gaps[part]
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
    model, program = switches.model, switches.program
    relaxed = solve_welfare(model, program, best.run.relaxation, best.run.solver.deadline).x
    gain = program.cost * (best.point.x[model.system.quantities] - relaxed) * model.book.case.hours
    return np.maximum(np.bincount(parts[model.system.quantities], gain), 0.0)
