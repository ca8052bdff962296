"""Clear an Italian day with ASSUME's complex clearing, and print the time and prices as JSON.

Runs in the peers' environment, as `python assume_complex_clearing.py DAY`. Only the clearing is timed.
"""

import json
import sys
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from assume.common.market_objects import MarketConfig, MarketProduct, Product
from assume.markets.clearing_algorithms.complex_clearing import ComplexClearingRole
from dateutil.rrule import DAILY, rrule

SIGN = {"supply": 1, "demand": -1}
PRICE_TAKING = {"supply": -500.0, "demand": 4000.0}
HOUR = timedelta(hours=1)
MIDNIGHT = datetime(2025, 1, 1)  # Any date serves: it only labels the periods.

Order = dict[str, Any]


def start_of(period: int) -> datetime:
    return MIDNIGHT + (period - 1) * HOUR


def symmetric_lines(lines: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nearest that ASSUME comes to the lines, and the steps that go with them.

    It has one limit per line, for both directions and all periods. So each line gets its median limits:
    price-taking steps carry the middle of that range, and the line carries the rest.
    """
    limits = lines.groupby(["id", "from_zone", "to_zone"])[["min_flow", "max_flow"]].median()
    limits = limits.reset_index(["from_zone", "to_zone"])
    middle = (limits["min_flow"] + limits["max_flow"]) / 2
    imports = middle.groupby(limits["to_zone"]).sum()
    imports = imports.sub(middle.groupby(limits["from_zone"]).sum(), fill_value=0)
    sides = imports.gt(0).map({True: "supply", False: "demand"})
    steps = pd.DataFrame({"side": sides, "price": sides.map(PRICE_TAKING), "quantity": imports.abs()})
    return (
        pd.DataFrame({"bus0": limits["from_zone"], "bus1": limits["to_zone"], "s_nom": limits["max_flow"] - middle}),
        steps.reset_index(names="zone").merge(lines["period"].drop_duplicates(), how="cross"),
    )


def step_orders(steps: pd.DataFrame) -> Iterator[Order]:
    for number, step in enumerate(steps.to_dict("records")):
        yield {
            "bid_id": f"step {number}",
            "bid_type": "SB",
            "node": step["zone"],
            "start_time": start_of(step["period"]),
            "end_time": start_of(step["period"] + 1),
            "only_hours": None,
            "price": step["price"],
            "volume": SIGN[step["side"]] * step["quantity"],
            "min_acceptance_ratio": None,
        }


def block_orders(blocks: pd.DataFrame) -> Iterator[Order]:
    for name, legs in blocks.groupby("id"):
        first = legs.iloc[0]
        volumes = SIGN[first["side"]] * legs.set_index("period")["quantity"]
        yield {
            "bid_id": name,
            "bid_type": "BB",
            "node": first["zone"],
            "start_time": start_of(legs["period"].min()),
            "end_time": start_of(legs["period"].max() + 1),
            "only_hours": None,
            "price": float(first["price"]),
            "volume": volumes.rename(start_of).to_dict(),
            "min_acceptance_ratio": float(first.get("min_ratio", 1)),
        }


def main(day: Path) -> None:
    steps = pd.read_csv(day / "steps.csv")
    blocks = pd.read_csv(day / "blocks.csv")
    lines, fixed_flows = symmetric_lines(pd.read_csv(day / "lines.csv"))
    orders = [*step_orders(pd.concat([steps, fixed_flows])), *block_orders(blocks)]
    periods = {start_of(period): period for period in range(1, steps["period"].max() + 1)}
    grid = {"buses": pd.DataFrame(index=sorted(set(steps["zone"]))), "lines": lines}
    market = ComplexClearingRole(
        MarketConfig(
            opening_hours=rrule(DAILY, dtstart=MIDNIGHT, until=MIDNIGHT + 48 * HOUR),
            market_products=[MarketProduct(HOUR, len(periods), timedelta(0))],
            additional_fields=["bid_type", "node", "min_acceptance_ratio"],
            param_dict={"solver": "appsi_highs", "grid_data": grid},
        )
    )
    # Price-taking steps make welfare so large that HiGHS's default gap would accept the wrong blocks.
    market.solver_options = {"mip_rel_gap": 0}

    began = time.perf_counter()
    _, _, outcomes, _ = market.clear(orders, [Product(start, start + HOUR) for start in periods])
    seconds = time.perf_counter() - began

    prices = [(row["node"], periods[row["product_start"]], row["price"]) for row in outcomes]
    print(json.dumps({"version": version("assume-framework"), "seconds": seconds, "prices": prices}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
