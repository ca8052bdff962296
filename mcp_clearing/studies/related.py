"""The studies of three related papers, each on synthetic data.

- `adjustable`: Vlachos, Dourbois and Biskas (2016), adjustable orders as an MCP and as an LP.
- `cyprus`: the two scenarios of Gill et al., on a Cyprus-like market.
- `nodal`: the tables of Sun et al. (2021), on a grid of that paper's size.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from mcp_clearing.approaches.clear import clear, cleared
from mcp_clearing.approaches.welfare_milp import welfare_milp
from mcp_clearing.case import Case
from mcp_clearing.cases.adjustable import adjustable
from mcp_clearing.cases.cyprus import cyprus
from mcp_clearing.cases.nodal591 import nodal591
from mcp_clearing.clearing.equilibrium.no_loss import losses
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.result_tables import result_tables
from mcp_clearing.clearing.session import Session
from mcp_clearing.errors import ClearingError
from mcp_clearing.result import Result
from mcp_clearing.solver.complementarity import solve

_CENT = 0.01


def adjustable_study(seed: int = 1, sizes: Iterable[int] = (25, 50, 100, 200, 400)) -> dict[str, pd.DataFrame]:
    rows = []
    for weights, size in product(("quantities", "load"), sizes):
        case = adjustable(seed, orders=size, weighted=weights == "load")
        rows.append({"orders_per_product": size, "weights": weights, **_compare(case)})
    return {"mcp_and_lp": pd.DataFrame(rows).assign(data="synthetic")}


def _compare(case: Case) -> dict[str, float]:
    """The MCP starts from zero here, so that it owes nothing to the LP."""
    session = Session.of(case, Options())
    model = session.model
    started = time.perf_counter()
    linear = session.relaxation
    halfway = time.perf_counter()
    solution = solve(model.system.problem(model.bounds(model.no_fixings)), np.zeros(len(linear.x)))
    finished = time.perf_counter()
    if not solution.converged:
        raise ClearingError(f"the complementarity solver stopped at residual {solution.residual:.1e}")
    complementary = session.with_ties_broken(Equilibrium(model, model.no_fixings, solution.x, None))
    if model.is_optimisation:
        linear = session.with_ties_broken(linear)
    return {
        "lp_seconds": halfway - started,
        "mcp_seconds": finished - halfway,
        "lp_welfare": linear.welfare,
        "mcp_welfare": complementary.welfare,
        "largest_price_difference": np.abs(linear.prices - complementary.prices).max(),
        "lp_paradoxical": _paradoxical(linear),
        "mcp_paradoxical": _paradoxical(complementary),
        "audited_welfare": cleared(session.again(100)).welfare,
    }


def _paradoxical(point: Equilibrium) -> int:
    """Orders that earn less than their best response to the prices would."""
    orders = point.model.orders
    own = np.flatnonzero(orders.is_profile)
    # The starts of a flexible order count as one.
    order = np.unique(np.where(orders.is_start, -orders.start_row, orders.ratio)[own], return_inverse=True)[1]
    earned = np.bincount(order, orders.surplus(point.prices, point.x[orders.column])[own])
    best = np.zeros(len(earned))
    np.maximum.at(best, order, orders.would_earn(point.prices)[own])
    return int((earned < best - _CENT).sum())


_PRINTED = (("no dual information", 0.01, 0.72, 8, 0, 0, 95.39), ("full bilevel model", 0.02, 2.36, 0, 3, 1, 97.00))
_COLUMNS = [
    "scenario",
    "gap_percent",
    "seconds",
    "paradoxically_accepted",
    "paradoxically_rejected",
    "partially_cleared",
    "average_price",
]


def cyprus_study(seed: int = 1, levels: Sequence[float] = (200, 0, 400, 600, 800)) -> dict[str, pd.DataFrame]:
    """`levels` are the peaks of solar output, in MW. The first is the base case."""
    results = {
        solar: clear(cyprus(seed, solar=solar), "exact", exact_method="primal-dual", fallback=False) for solar in levels
    }
    base = results[levels[0]]
    with_duals = (
        "full bilevel model",
        100 * base.gap / base.welfare,
        base.seconds,
        0,
        *_counts(base.blocks, base.prices),
    )
    without_duals, welfare = _without_duals(cyprus(seed, solar=levels[0]))
    ours = pd.DataFrame([without_duals, with_duals], columns=_COLUMNS).assign(welfare=[welfare, base.welfare])
    printed = pd.DataFrame(_PRINTED, columns=_COLUMNS)
    table = pd.concat(
        [ours.assign(data="synthetic"), printed.assign(data="the paper's, other data")], ignore_index=True
    )
    return {
        "dual_information": table,
        "renewables": pd.DataFrame([_renewables_row(solar, result) for solar, result in sorted(results.items())]),
    }


def _without_duals(case: Case) -> tuple[tuple[object, ...], float]:
    started = time.perf_counter()
    point, bound = welfare_milp(Session.of(case, Options()))
    seconds = time.perf_counter() - started
    tables = result_tables(point)
    at_loss = int((losses(point)[point.model.orders.is_profile] > 0).sum())
    gap = 100 * max(bound - point.welfare, 0) / point.welfare
    return ("no dual information", gap, seconds, at_loss, *_counts(tables["blocks"], tables["prices"])), point.welfare


def _counts(blocks: pd.DataFrame, prices: pd.DataFrame) -> tuple[int, int, float]:
    rejected = int((blocks["status"] == "paradoxically rejected").sum())
    return (rejected, int(blocks["ratio"].between(0, 1, inclusive="neither").sum()), float(prices["price"].mean()))


def _renewables_row(solar: float, result: Result) -> dict[str, object]:
    prices = result.prices.set_index("period")["price"]
    return {
        "solar_peak": solar,
        "average_price": prices.mean(),
        "midday_price": prices.loc[21:30].mean(),
        "evening_price": prices.loc[39:44].mean(),
        "accepted_blocks": int((result.blocks["ratio"] > 0).sum()),
        "welfare": result.welfare,
        "status": result.status,
        "data": "synthetic",
    }


def nodal_study(seed: int = 1) -> dict[str, pd.DataFrame]:
    return security_tables(nodal591(seed))


def security_tables(case: Case) -> dict[str, pd.DataFrame]:
    results = {network: clear(case, network=network, fallback=False) for network in ("plain", "n-1")}

    def stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, names=["network"]).reset_index(level=0).reset_index(drop=True)

    return {
        "summary": pd.DataFrame([_summary(result) for result in results.values()]),
        "inner_iterations": stacked({name: r.details["security_iterations"] for name, r in results.items()}),
        "outer_iterations": stacked(
            {name: r.iterations[["iteration", "welfare", "paradoxical"]] for name, r in results.items()}
        ),
        "paradoxical_blocks": stacked(
            {name: r.paradoxical.drop(columns=["kind", "threshold"]) for name, r in results.items()}
        ),
        "splitting_outages": results["n-1"].details["splitting_outages"],
    }


def _summary(result: Result) -> dict[str, object]:
    congestion = result.details["price_components"]["congestion"]
    return {
        "case": result.case_name,
        "network": result.network,
        "welfare": result.welfare,
        "gap": result.gap,
        "seconds": result.seconds,
        "limits_added": result.details["security_iterations"]["limits"].max(),
        "limits_binding": len(result.details["binding_limits"]),
        "congestion_price_range": congestion.max() - congestion.min(),
    }


STUDIES: dict[str, Callable[..., dict[str, pd.DataFrame]]] = {
    "cyprus": cyprus_study,
    "nodal": nodal_study,
    "adjustable": adjustable_study,
}
