"""How quickly `exact` proves real days, and how close it comes on large books."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy import _omie_case
from benchmarks.measure import command, timed
from mcp_clearing import Case, clear, generate, read_case
from mcp_clearing.cases.orders import OrderMaker, numbered


def proofs(data: Path) -> pd.DataFrame:
    """`exact` against approach 3: in process, audit included, and for cases in folders as whole commands too."""
    folders = [*sorted((data / "italy").glob("*/")), data / "faults" / "italy-slow-proof", data / "many-blocks" / "gme"]
    rows = [{"case": "omie/2025-03-18", **_against_the_default(_omie_case(data / "omie" / "2025-03-18"), "exact")}]
    for folder in folders:
        default, exact = (timed(partial(command, "clear", folder, "--approach", name), 3)[0] for name in ("3", "exact"))
        row = _against_the_default(read_case(folder), "exact")
        rows.append({"case": folder.relative_to(data).as_posix(), **row, "command_ratio": exact / default})
    return pd.DataFrame(rows)


def master(data: Path) -> pd.DataFrame:
    """Approach 1 against approach 3, where its master is a large LP."""
    cases = read_case(data / "faults" / "approach1-interpolated-slow"), generate("nodal591")
    return pd.DataFrame([{"case": case.name, **_against_the_default(case, "1")} for case in cases])


def gaps(data: Path) -> pd.DataFrame:
    """What a time limit leaves open. `below_exact` is the welfare by which an approach trails it, in EUR."""
    rows = []
    for case, seconds in (
        (read_case(data / "many-blocks" / "ieee_rts"), 60),
        (linked_book(), 60),
        (generate("zone14"), 30),
    ):
        runs = {approach: _measured(case, approach, seconds) for approach in ("exact", "1", "3")}
        for approach, row in runs.items():
            behind = runs["exact"]["welfare"] - row["welfare"]
            rows.append({"case": case.name, "approach": approach, **row, "below_exact": behind})
    return pd.DataFrame(rows).drop(columns="welfare")


def _against_the_default(case: Case, approach: str) -> dict[str, Any]:
    default, row = _measured(case, "3"), _measured(case, approach)
    return row | {"welfare": f"{row['welfare']:.2f}", "cpu_ratio": row["cpu_seconds"] / default["cpu_seconds"]}


def _measured(case: Case, approach: str, time_limit: float | None = None) -> dict[str, Any]:
    started = time.process_time()
    result = clear(case, approach, time_limit=time_limit, fallback=False)
    seconds = time.process_time() - started
    return {"status": result.status, "welfare": result.welfare, "gap": result.gap, "cpu_seconds": seconds}


def linked_book(seed: int = 1, blocks: int = 11_000) -> Case:
    """Twelve zones in a chain. A third of the blocks are children, and a third stand in exclusive groups of four."""
    random, zones = np.random.default_rng(seed), numbered("Z", 12)
    maker = OrderMaker(random, list(zones), random.uniform(3_000, 15_000, 12), random.uniform(0.7, 1.3, 12), 24)
    legs = maker.blocks(blocks, size=300, supply_share=0.7)
    heads, number = legs.drop_duplicates("id").set_index("id"), np.arange(blocks)
    is_child, is_rival = (number % 12 < 8) & (number % 2 == 1), number % 12 >= 8
    first = np.select([is_child, is_rival], [number - 1, number - number % 4], number)
    terms = pd.DataFrame(
        {
            "zone": heads["zone"].to_numpy()[first],
            "side": heads["side"].to_numpy()[first],
            "parent": np.where(is_child, heads.index[first], ""),
            "exclusive_group": np.where(is_rival, "G" + heads.index[first], ""),
        },
        index=heads.index,
    )
    lines = {
        "id": numbered("L", 11),
        "from_zone": zones[:-1],
        "to_zone": zones[1:],
        "min_flow": -1000,
        "max_flow": 1000,
    }
    return Case(
        pd.concat([maker.supply(40), maker.demand(20)], ignore_index=True),
        blocks=legs.drop(columns=["zone", "side"]).join(terms, on="id"),
        lines=pd.DataFrame(lines),
        name=f"linked blocks (synthetic, seed {seed})",
        period_minutes=60,
        synthetic=True,
    )
