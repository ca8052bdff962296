"""A way back for paradoxically rejected orders, kept only when the result stays valid and welfare rises."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.iteration import check, patch, solve
from mcp_clearing.clearing.paradoxes import ThresholdRule, removing, would_be_gain
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.restrictions import as_indices
from mcp_clearing.solver.problem import OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_REPAIRS = 4
_WORTHWHILE = 1e-3


def reinserted(run: Session, point: Equilibrium) -> Equilibrium:
    """Each order has one try, the one that misses the most surplus first. The time limit ends the tries."""
    choices = point.model.choices
    tried = np.zeros(len(choices.variable), dtype=bool)
    run.settled(point)
    run.limit.expect_interrupt()
    with run.limit.ending_early(run.solver.deadline):
        while True:
            shut = np.isin(choices.variable, as_indices(point.restrictions.closed | point.restrictions.unselected))
            missed = np.where(shut & ~tried, would_be_gain(point), 0.0)
            if missed.max(initial=0) <= _WORTHWHILE:
                break
            choice = int(missed.argmax())
            tried[choice] = True
            with suppress(Infeasible, Unsolved):
                if (trial := _with_order(run, point, choice)) is not None:
                    point = trial
                    _log_return(run, point, choice)
    return point


def with_groups_refilled(run: Session, point: Equilibrium) -> Equilibrium:
    """An exclusive group that ends empty takes the best of the blocks that its other members crowded out."""
    choices = point.model.choices
    crowded_out = as_indices(frozenset(run.rule.crowded_out))
    for group in np.unique(choices.rivals[crowded_out]):
        if point.x[choices.variable[choices.rivals == group]].max() > NEGLIGIBLE_MW:
            continue
        members = crowded_out[choices.rivals[crowded_out] == group]
        gain = would_be_gain(point) * point.model.book.case.hours
        best = point
        chosen = None
        for choice in members[np.argsort(-gain[members], kind="stable")].tolist():
            # A block adds no more welfare than it would earn at the prices without it.
            if point.welfare + gain[choice] <= best.welfare + _WORTHWHILE:
                break
            try:
                trial = _with_order(run, point, choice)
            except (Infeasible, Unsolved):
                continue
            except OutOfTime:
                break
            if trial is not None and trial.welfare > best.welfare:
                best = trial
                chosen = choice
        if chosen is not None:
            point = best
            _log_return(run, point, chosen)
    return point


def _log_return(run: Session, point: Equilibrium, choice: int) -> None:
    run.log(point, check(run, point))
    run.note(point, choice, np.nan, "reinserted")


def _with_order(run: Session, point: Equilibrium, choice: int) -> Equilibrium | None:
    choices = point.model.choices
    before = point.restrictions
    opened = {int(choices.variable[choice])}
    if choices.kind[choice] == "block":
        leader = point.model.book.blocks.leader
        opened |= set(point.model.block[leader == leader[choices.position[choice]]].tolist())
    # The blocks of its loop come with it, and its rivals make way for it.
    rivals = set(choices.variable[choices.rivals == choices.rivals[choice]].tolist()) - opened
    restrictions = replace(
        before, closed=(before.closed | rivals) - opened, unselected=before.unselected - opened, forced=frozenset()
    )
    trial = point
    strict = ThresholdRule(100, 100)
    for _ in range(_REPAIRS):
        trial = solve(run, restrictions, trial)
        faults = check(run, trial)
        if trial.welfare <= point.welfare + _WORTHWHILE or any(p.choice == choice for p in faults.paradoxes):
            return None
        if not faults:
            return trial if run.settled(trial).welfare > run.settled(point).welfare else None
        closing = np.append(strict.judge(trial.model, faults.paradoxes)[0], faults.at_loss)
        restrictions = patch(removing(trial.model, trial.restrictions, closing), trial, faults.counterflows)
    return None
