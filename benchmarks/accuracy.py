"""Real days and research instances against their published results, which are used for scoring only."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing import Case, CaseWarning, clear, import_curves, import_jao, import_omie, read_case
from mcp_clearing.approaches.welfare_milp import welfare_milp
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.result_tables import result_tables
from mcp_clearing.clearing.session import Session

_SAME_PRICE = 0.005 + 1e-9


def italy(data: Path) -> pd.DataFrame:
    reference = pd.read_csv(data / "italy" / "welfare.csv", index_col="day")["welfare_of_published_blocks"]
    rows = []
    for day, market_welfare in reference.items():
        folder = data / "italy" / str(day)
        case = read_case(folder)
        point, _ = welfare_milp(Session.of(case, Options()))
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
        result = clear(folder, "exact", fallback=False)
        ranged = result.prices.merge(result.price_ranges).rename(columns={"lowest": "low", "highest": "high"})
        prices = _beside(ranged, folder / "published" / "prices.csv")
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
    for day, approaches in (("2025-03-18", (1, 2, 3, "ex-post", "exact")), ("2025-06-21", (1, 2, 3, "exact"))):
        case = _omie_case(data / "omie" / day)
        published = omie_prices(data / "omie" / day)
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


def omie_curves(data: Path) -> pd.DataFrame:
    """The aggregate curves as offered, and without the orders that the market withdrew, which uses its result."""
    folder = data / "omie" / "2025-03-18"
    rows = []
    modes: dict[str, dict[str, Any]] = {
        "as offered": {"france_exchange": folder / "france_exchange_20250318.csv"},
        "withdrawn orders dropped": {"drop_withdrawn": True},
    }
    for name, mode in modes.items():
        with warnings.catch_warnings(action="ignore", category=CaseWarning):
            case = import_omie(curves=folder / "curva_pbc_20250318.1", **mode)
        rows.append({"curves": name, **_price_scores(_beside(clear(case, fallback=False).prices, omie_prices(folder)))})
    return pd.DataFrame(rows)


def italy_pun(data: Path) -> pd.DataFrame:
    """Two days with PUN orders. Which zones share a price, and the flows on the coupled borders, are taken as given."""
    rows = []
    for folder in sorted((data / "italy-pun").glob("*/")):
        result = clear(folder, fallback=False)
        published = folder / "published"
        pun = pd.read_csv(published / "pun_prices.csv").assign(zone="PUN")
        beside = {
            "zonal": _beside(result.prices, published / "prices.csv"),
            "PUN": _beside(result.pun_prices.assign(zone="PUN"), pun),
        }
        rows += [{"day": folder.name, "kind": kind, **_price_scores(prices)} for kind, prices in beside.items()]
    return pd.DataFrame(rows)


def nord_pool(data: Path) -> pd.DataFrame:
    """A day of system price curves. The accepted blocks and the net import are taken as given."""
    case = import_curves(next((data / "nord-pool").glob("*.xlsx")))
    published = pd.read_csv(next((data / "nord-pool").glob("published*"))).assign(zone="SP1")
    return pd.DataFrame([{"day": case.name, **_price_scores(_beside(clear(case, fallback=False).prices, published))}])


def core(data: Path) -> pd.DataFrame:
    """Five Core hours, whose curves run through the published prices and positions.

    This tests the network model and predicts nothing. Poland is held at its position, and is not scored.
    """
    domain, lta, ltn = (data / "core" / "jao" / f"{name}.csv" for name in ("finalComputation", "lta", "ltn"))
    beside: dict[str, list[pd.DataFrame]] = {}
    for folder in sorted((data / "core").glob("2*/")):
        case = read_case(folder)
        orders = Case(case.steps, position_limits=case.position_limits, start=f"{folder.name}:00Z", timezone="UTC")
        cases = {
            "as they stand": case,
            "imported": import_jao(domain, lta=lta, ltn=ltn, orders=orders),
            "without long-term rights": case.replace(lta=None),
        }
        for name, variant in cases.items():
            prices = _beside(clear(variant, fallback=False).prices, folder / "published" / "prices.csv")
            beside.setdefault(name, []).append(prices[prices["zone"] != "PL"])
    return pd.DataFrame({"hours": name, **_price_scores(pd.concat(hours))} for name, hours in beside.items())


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
        "price_error": error.mean(skipna=False),
        "largest": error.max(skipna=False),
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
