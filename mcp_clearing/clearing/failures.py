"""Why a clearing failed, in words."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.lazy_limits import with_violated_limits
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.size import OUT_OF_MEMORY
from mcp_clearing.conditions.system import Family, Role
from mcp_clearing.errors import ClearingError
from mcp_clearing.solver.problem import Deadline, Floats, OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved, solve_linear

_SHOWN = 5


@contextmanager
def failures_explained(session: Session) -> Iterator[None]:
    try:
        try:
            yield
        except Infeasible:
            proof = proof_of_infeasibility(session.model, session.limit.end)
            raise ClearingError(proof or no_result_found(session.model)) from None
    except OutOfTime:
        raise ClearingError(
            f"the time limit passed after {len(session.iterations)} iterations, before any result was valid"
        ) from None
    except MemoryError:
        raise ClearingError(OUT_OF_MEMORY) from None
    except Unsolved as error:
        raise ClearingError(f"no valid result was found: {error}{likely_causes(session.model)}") from None


def proof_of_infeasibility(model: MarketModel, deadline: Deadline) -> str:
    """The constraints that have to give way even with every order divisible. Empty if none has to."""
    overloads = 1
    while overloads:
        system = model.system
        x, missing = _least_violation(model, deadline)
        limited, overloads = with_violated_limits(Equilibrium(model, model.no_fixings, x, None), deadline)
        model = limited.model
    broken = [
        _describe(family, member - family.members.start, missing[member])
        for family in system.families
        if family.role == Role.MULTIPLIER
        for member in family.members.start + np.flatnonzero(np.abs(missing[family.members]) > 1e-6)
    ]
    more = f"; and {len(broken) - _SHOWN} more" if len(broken) > _SHOWN else ""
    return f"the network is infeasible with these orders: {'; '.join(broken[:_SHOWN])}{more}" if broken else ""


def no_result_found(model: MarketModel) -> str:
    hint = "; network 'plain' drops the rule on direction" if len(model.limits.ordinary) else ""
    return (
        "no valid result was found: divisible orders could meet the network's limits, but no schedule that was tried"
        f" also keeps the rules on whole orders, income and direction{hint}"
    )


def likely_causes(model: MarketModel) -> str:
    """What to add when the solver fails on a market of a kind that may have no valid result."""
    forced = "; a negative capacity may force a flow against the prices, which only network 'plain' allows"
    return (forced if (model.limits.capacity < 0).any() else "") + _weights_hint(model)


def _weights_hint(model: MarketModel) -> str:
    """An order that cannot be switched off, and is judged on other prices than it trades at, can leave no result."""
    orders = model.orders
    names = set(orders.label[(orders.min_ratio == 0) & (orders.misweighted > 0)])
    if not names:
        return ""
    return (
        f"; an adjustable order with weights ({', '.join(sorted(names)[:_SHOWN])}) can leave a market with no"
        " equilibrium, and a min_ratio above 0 would let it be rejected"
    )


def _least_violation(model: MarketModel, deadline: Deadline) -> tuple[Floats, Floats]:
    system = model.system
    program = system.welfare_program(model.bounds(model.no_fixings.with_free_ratios()))
    rows, columns = program.matrix.shape
    # A zone's balance gives way last, so that a limit is named where a limit is the cause.
    penalty = np.where(program.row_lower == program.row_upper, 1000.0, 1.0)
    elastic = replace(
        program,
        cost=np.concatenate([np.zeros(columns), penalty, penalty]),
        lower=np.append(program.lower, np.zeros(2 * rows)),
        upper=np.append(program.upper, np.full(2 * rows, np.inf)),
        matrix=sparse.csr_array(sparse.hstack([program.matrix, sparse.eye_array(rows), -sparse.eye_array(rows)])),
    )
    try:
        solution = solve_linear(elastic, deadline=deadline).x
    except Infeasible:
        solution = np.zeros(len(elastic.cost))
    x = np.zeros(len(system.role))
    missing = np.zeros(len(system.role))
    x[system.quantities] = solution[:columns]
    too_little, too_much = np.split(solution[columns:], 2)
    missing[system.multipliers] = too_little - too_much
    return x, missing


def _describe(family: Family, position: int, missing: float) -> str:
    labels = [str(label.flat[position]) for label in family.labels]
    if family.missed:
        return family.missed(labels, missing)
    name = family.names.condition.replace("_", " ")
    when = f" in period {labels[-1]}" if len(labels) > 1 else ""
    return f"{name} of {labels[0]} is missed by {abs(missing):g} MW{when}"
