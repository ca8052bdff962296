"""Real days and research instances against their published results, which are used for scoring only."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing import Case, CaseWarning, clear, import_omie, read_case
from mcp_clearing.approaches.welfare_milp import welfare_milp
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.entry.clear import final_point
from mcp_clearing.entry.result_tables import result_tables
from mcp_clearing.solver.problem import NEVER
from mcp_clearing.ties.prices import price_face, with_income_rules

_SAME_PRICE = 0.005 + 1e-9


def italy(data: Path) -> pd.DataFrame:
    reference = pd.read_csv(data / "italy" / "welfare.csv", index_col="day")["welfare_of_published_blocks"]
    rows = []
    for day, market_welfare in reference.items():
        folder = data / "italy" / str(day)
        case = read_case(folder)
        point, _ = welfare_milp(ClearingRun.of(case, Options()))
        outcomes = {"plain MILP, LP duals": (result_tables(point), point.welfare)}
        for approach in ("1", "2", "3", "exact"):
            result = clear(case, approach, fallback=False)
            outcomes[approach] = vars(result), result.welfare
        for name, (tables, welfare) in outcomes.items():
            rows.append(
                {
                    "approach": name,
                    **_italian_scores(tables, folder),
                    "welfare_above_market": welfare - market_welfare,
                }
            )
    how = {
        "price_error": "mean",
        "largest": "max",
        "matched": "sum",
        "prices": "sum",
        "blocks_right": "sum",
        "blocks": "sum",
    }
    return (
        pd.DataFrame(rows)
        .groupby("approach")
        .agg(how | {"flow_error": "mean", "welfare_above_market": "min"})
        .reset_index()
    )


def italy_errors(data: Path) -> pd.DataFrame:
    """Where the exact clearing's price error lies, by what its accepted orders say of each price."""
    frames = []
    for folder in sorted((data / "italy").glob("*/")):
        point = final_point(ClearingRun.of(read_case(folder), Options("exact")))
        low, high = price_face(point, with_income_rules(point), NEVER).ranges(point.model.price.ravel())
        prices = _beside(result_tables(point)["prices"].assign(low=low, high=high), folder / "published" / "prices.csv")
        within = prices["published"].between(prices["low"] - _SAME_PRICE, prices["high"] + _SAME_PRICE)
        kinds = (
            [~within, prices["high"] - prices["low"] > 1e-6],
            ["published outside our range", "undetermined"],
        )
        frames.append(
            prices.assign(kind=np.select(*kinds, "determined"), error=(prices["price"] - prices["published"]).abs())
        )
    errors = pd.concat(frames)
    table = errors.groupby("kind")["error"].agg(prices="size", mean_error="mean", share_of_error="sum")
    return table.assign(share_of_error=table["share_of_error"] / errors["error"].sum()).reset_index()


def omie(data: Path) -> pd.DataFrame:
    rows = []
    for day, approaches in (("2025-03-18", (1, 2, 3, "ex-post")), ("2025-06-21", (1, 2, 3, "exact"))):
        case, published = _omie_case(data / "omie" / day), omie_prices(data / "omie" / day)
        for approach in approaches:
            result = clear(case, approach, fallback=False)
            scores = _price_scores(_beside(result.prices, published))
            rows.append(
                {
                    "day": day,
                    "approach": approach,
                    **scores,
                    "status": result.status,
                    "seconds": result.seconds,
                }
            )
    return pd.DataFrame(rows)


def instances(data: Path) -> pd.DataFrame:
    """The minimum-profit instances against their listed optima, and the markets that stall interior points."""
    optima = pd.read_csv(data / "minimum-profit" / "welfare.csv", index_col="instance")["optimal_welfare"]
    work = [(f"minimum-profit/{number}", "exact", optimum) for number, optimum in optima.items()]
    work += [(f"hard/{market}", approach, np.nan) for market in (2, 6, 15) for approach in "123"]
    return pd.DataFrame(
        {"case": name, "approach": approach, "above_listed": result.welfare - optimum}
        | {"status": result.status, "residual": result.residual, "seconds": result.seconds}
        for name, approach, optimum in work
        for result in [clear(data / name, approach, fallback=False)]
    )


def _omie_case(folder: Path) -> Case:
    patterns = {"cab": "CAB*", "det": "DET*", "capacity": "capacidad*", "france_prices": "france_prices*"}
    patterns["france_exchange"] = "france_exchange*"
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        return import_omie(**{name: next(folder.glob(pattern), None) for name, pattern in patterns.items()})


def omie_prices(folder: Path) -> pd.DataFrame:
    for table in folder.glob("published*"):
        return pd.read_csv(table)
    columns = ["year", "month", "day", "period", "PT", "ES", "end"]
    wide = pd.read_csv(next(folder.glob("marginalpdbc*")), sep=";", skiprows=1, names=columns).dropna(subset="period")
    return wide.astype({"period": int}).melt("period", ["ES", "PT"], "zone", "price")


def _beside(prices: pd.DataFrame, published: pd.DataFrame | Path) -> pd.DataFrame:
    table = pd.read_csv(published) if isinstance(published, Path) else published
    return prices.merge(table.rename(columns={"price": "published"}), on=["zone", "period"], how="right")


def _price_scores(prices: pd.DataFrame) -> dict[str, Any]:
    error = (prices["price"] - prices["published"]).abs()
    return {
        "price_error": error.mean(),
        "largest": error.max(),
        "matched": (error <= _SAME_PRICE).sum(),
        "prices": len(error),
    }


def _italian_scores(tables: dict[str, pd.DataFrame], folder: Path) -> dict[str, Any]:
    published = folder / "published"
    blocks = tables["blocks"].merge(pd.read_csv(published / "blocks.csv"), on="id", suffixes=("", "_published"))
    flows = tables["flows"].merge(
        pd.read_csv(published / "flows.csv"), on=["id", "period"], suffixes=("", "_published")
    )
    return _price_scores(_beside(tables["prices"], published / "prices.csv")) | {
        "blocks_right": ((blocks["ratio"] > 0) == (blocks["status_published"] == "ACC")).sum(),
        "blocks": len(blocks),
        "flow_error": (flows["flow"] - flows["flow_published"]).abs().mean(),
    }
