"""The trial of one selection: its best valid result, if it has one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.cuts import restrictions_of
from mcp_clearing.clearing.exact.price_bounds import burning_may_pay
from mcp_clearing.clearing.iteration import check
from mcp_clearing.clearing.pricing.prices import prices_towards_limits
from mcp_clearing.clearing.pricing.support import supported
from mcp_clearing.clearing.selection import Selection
from mcp_clearing.clearing.session import Session, proof_tolerance
from mcp_clearing.conditions.restrictions import as_indices
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_MOST_BURNING_LINES = 4
_MOST_WITHDRAWALS = 20
_IN_USE = 1e-4
_BETTER = 1e-5


@dataclass(frozen=True)
class Verdict:
    best: Equilibrium | None = None
    """Valid, with its ties settled."""
    in_doubt: float = -np.inf
    """The most welfare of a result that could be neither confirmed nor ruled out."""

    @property
    def welfare(self) -> float:
        return -np.inf if self.best is None else self.best.welfare


def try_selection(run: Session, selection: Selection, near: Equilibrium, to_beat: float) -> Verdict:
    """Its orders stand at their minimum ratio or above, and the welfare problem does the rest."""
    model = selection.model
    as_decided = run.solver.solve_as_decided
    forced = np.flatnonzero(selection.accepted & (model.choices.kind != "step"))
    chosen = replace(restrictions_of(selection), forced=frozenset(forced.tolist()))
    judge = partial(_verdict, run, selection)
    suspect = burning_may_pay(model)
    if not suspect.any():
        return judge(partial(as_decided, chosen, near), to_beat)

    verdict = judge(partial(run.solver.solve, replace(chosen, closed=frozenset()), near), to_beat)
    if verdict.welfare >= selection.welfare_bound - proof_tolerance(selection.welfare_bound):
        return verdict
    if suspect.sum() > _MOST_BURNING_LINES:
        return Verdict(
            judge(partial(as_decided, chosen, near), verdict.welfare).best or verdict.best, selection.welfare_bound
        )
    # Where burning power may pay, a line that is held to one direction gives other volumes and prices.
    verdict = Verdict(verdict.best)
    ways = zip(model.line_flows.forward[suspect].tolist(), model.line_flows.backward[suspect].tolist(), strict=True)
    for closed in product(*((-1, *way) for way in ways)):
        directed = replace(chosen, closed=frozenset(closed) - {-1})
        other = judge(partial(as_decided, directed, near), max(to_beat, verdict.welfare))
        verdict = Verdict(other.best or verdict.best, max(other.in_doubt, verdict.in_doubt))
    return verdict


def _verdict(run: Session, selection: Selection, equilibrium: Callable[[], Equilibrium], to_beat: float) -> Verdict:
    at_stake = selection.welfare_bound
    try:
        point = equilibrium()
        at_stake = point.welfare
        if at_stake <= to_beat or _burns(point):
            return Verdict()
        least = np.full(len(point.x), -np.inf)
        whole = point.model.choices.variable[selection.accepted & (point.model.choices.kind == "step")]
        least[whole] = point.model.system.upper[whole]
        least[_must_be_used(run, point)] = _IN_USE
        found = supported(point, least, _burning_rows(point), run.solver.deadline)
        if found is None:
            return Verdict(None, _welfare_after_withdrawal(run, point))
        if not _burns(found) and not check(run, found):
            run.settled(found)
            return Verdict(found)
    except Infeasible:
        return Verdict()
    except Unsolved:
        pass
    return Verdict(None, at_stake)


def _welfare_after_withdrawal(run: Session, point: Equilibrium) -> float:
    """Where a price is cut to its limit a coarse step may have to go. The selection then has at most this welfare."""
    coarse = point.model.step[point.model.book.coarse_steps]
    trading = coarse[point.x[coarse] > ZERO]
    if not len(trading) or not prices_towards_limits(point, run.solver.deadline).passes_a_limit:
        return -np.inf
    if len(trading) > _MOST_WITHDRAWALS:
        return point.welfare
    most = -np.inf
    for step in trading:
        with suppress(Infeasible):
            most = max(most, run.solver.solve_as_decided(point.restrictions.closing([step]), point).welfare)
    return most


def _burns(point: Equilibrium) -> bool:
    flows = point.model.line_flows
    lossy = point.model.lines.can_burn
    return bool((np.minimum(point.x[flows.forward], point.x[flows.backward])[lossy] > ZERO).any())


def _closed_and_open(point: Equilibrium) -> list[tuple[int, int]]:
    flows = point.model.line_flows
    closed = as_indices(point.restrictions.closed)
    ways = np.array([np.append(flows.forward, flows.backward), np.append(flows.backward, flows.forward)])
    return [(shut, other) for shut, other in np.unique(ways[:, np.isin(ways[0], closed)], axis=1).T.tolist()]


def _burning_rows(point: Equilibrium) -> sparse.csr_array:
    """A direction may be closed only where burning pays: where F of the two directions adds up to at most 0."""
    pairs = np.array(_closed_and_open(point), dtype=np.intp).reshape(-1, 2)
    places = np.repeat(np.arange(len(pairs)), 2), pairs.ravel()
    return sparse.csr_array((np.ones(pairs.size), places), shape=(len(pairs), len(point.x)))


def _must_be_used(run: Session, point: Equilibrium) -> list[int]:
    """The open directions of one-way lines that may not stand idle.

    One may only where burning would add welfare, and turning the line would not.
    """

    def gains(changed: set[int]) -> bool:
        other = replace(point.restrictions, closed=point.restrictions.closed ^ changed)
        try:
            return run.solver.solve_as_decided(other, point).welfare > point.welfare + _BETTER
        except Infeasible:
            return False

    pairs = _closed_and_open(point)
    return [other for shut, other in pairs if point.values[shut] >= 0 or not gains({shut}) or gains({shut, other})]
