"""The two scenarios of Gill et al., on a synthetic Cyprus-like market."""

import time
from collections.abc import Sequence

import pandas as pd

from mcp_clearing.approaches.welfare_milp import welfare_milp
from mcp_clearing.case import Case
from mcp_clearing.cases.cyprus import cyprus
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.paradoxes import losses
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.entry.clear import clear
from mcp_clearing.entry.result_tables import result_tables
from mcp_clearing.result import Result

_PRINTED = (("no dual information", 0.01, 0.72, 8, 0, 0, 95.39), ("full bilevel model", 0.02, 2.36, 0, 3, 1, 97.00))
_COLUMNS = [
    *("scenario", "gap_percent", "seconds"),
    *("paradoxically_accepted", "paradoxically_rejected", "partially_cleared", "average_price"),
]


def study(seed: int = 1, levels: Sequence[float] = (200, 0, 400, 600, 800)) -> dict[str, pd.DataFrame]:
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
    point, bound = welfare_milp(ClearingRun.of(case, Options()))
    seconds, tables = time.perf_counter() - started, result_tables(point)
    at_loss = int((losses(point)[point.model.block] > 0).sum())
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
