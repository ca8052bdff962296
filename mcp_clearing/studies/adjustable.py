"""The comparison of Vlachos, Dourbois and Biskas (2016): adjustable orders as an MCP and as an LP."""

import time
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.adjustable import adjustable
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.entry.clear import cleared
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.errors import ClearingError
from mcp_clearing.solver.complementarity import solve

_CENT = 0.01


def study(seed: int = 1, sizes: Iterable[int] = (25, 50, 100, 200, 400)) -> dict[str, pd.DataFrame]:
    rows = [
        {"orders_per_product": size, "weights": "load" if weighted else "quantities", **_compare(case)}
        for weighted in (False, True)
        for size in sizes
        for case in [adjustable(seed, orders=size, weighted=weighted)]
    ]
    return {"mcp_and_lp": pd.DataFrame(rows).assign(data="synthetic")}


def _compare(case: Case) -> dict[str, float]:
    """The MCP starts from zero here, so that it owes nothing to the LP."""
    run = ClearingRun.of(case, Options())
    model = run.model
    started = time.perf_counter()
    linear = run.relaxation
    halfway = time.perf_counter()
    solution = solve(model.system.problem(model.bounds(Restrictions())), np.zeros(len(linear.x)))
    finished = time.perf_counter()
    if not solution.converged:
        raise ClearingError(f"the complementarity solver stopped at residual {solution.residual:.1e}")
    complementary = run.settled(Equilibrium(model, Restrictions(), solution.x, None))
    if model.is_optimisation:
        linear = run.settled(linear)
    return {
        "lp_seconds": halfway - started,
        "mcp_seconds": finished - halfway,
        "lp_welfare": linear.welfare,
        "mcp_welfare": complementary.welfare,
        "largest_price_difference": np.abs(linear.prices - complementary.prices).max(),
        "lp_paradoxical": _paradoxical(linear),
        "mcp_paradoxical": _paradoxical(complementary),
        "audited_welfare": cleared(run.again(100)).welfare,
    }


def _paradoxical(point: Equilibrium) -> int:
    """Orders that earn less than their best response to the prices would."""
    model, count = point.model, 0
    blocks, flexible = model.book.blocks, model.book.flexible
    for profiles, variables, order in (
        (blocks, model.block, np.arange(len(model.block))),
        (flexible, model.flexible, flexible.group),
    ):
        surplus = profiles.surplus(point.prices)
        earned = np.bincount(order, surplus * model.ratio(point.x, variables))
        best = np.zeros(len(earned))
        np.maximum.at(best, order, surplus)
        count += int((earned < best - _CENT).sum())
    return count
