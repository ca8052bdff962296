"""How quickly `exact` proves real days, and how close it comes on large books."""

import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy import _omie_case
from benchmarks.measure import command, timed
from mcp_clearing import Case, ClearingError, clear, generate, read_case
from mcp_clearing.cases.orders import OrderMaker, numbered
from mcp_clearing.clearing.exact.benders import master_with_cuts
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.selection import select
from mcp_clearing.clearing.session import Session
from mcp_clearing.solver.problem import Deadline
from mcp_clearing.solver.programs.mixed import Search

LINKED_BOOKS: dict[str, dict[str, Any]] = {
    "10 MW": {"size": 10},
    "30 MW": {"size": 30},
    "100 MW": {"size": 100},
    "200 MW": {"size": 200},
    "300 MW": {"size": 300},
    "10 MW, one zone": {"size": 10, "zones": 1},
    "100 MW, one zone": {"size": 100, "zones": 1},
    "30 MW, three zones": {"size": 30, "zones": 3},
    "30 MW, fine curves": {"size": 30, "steps": 200},
    "100 MW, three zones, fine curves": {"size": 100, "zones": 3, "steps": 400},
    "30 MW, four generations": {"size": 30, "generations": 4},
    "30 MW, a third curtailable": {"size": 30, "curtailable": 1 / 3},
    "300 MW, one zone": {"size": 300, "zones": 1},
    "300 MW, wide lines": {"size": 300, "line_mw": 5000},
}


def proofs(data: Path) -> pd.DataFrame:
    """`exact` against approach 3: in process, audit included, and for cases in folders as whole commands too."""
    folders = [*sorted((data / "italy").glob("*/")), data / "faults" / "italy-slow-proof", data / "many-blocks" / "gme"]
    rows = [{"case": "omie/2025-03-18", **_against_the_default(_omie_case(data / "omie" / "2025-03-18"), "exact")}]
    for folder in folders:
        default = timed(partial(command, "clear", folder, "--approach", "3"), 3)[0]
        exact = timed(partial(command, "clear", folder, "--approach", "exact"), 3)[0]
        row = _against_the_default(read_case(folder), "exact")
        rows.append({"case": folder.relative_to(data).as_posix(), **row, "command_ratio": exact / default})
    return pd.DataFrame(rows)


def master(data: Path) -> pd.DataFrame:
    """Approach 1 against approach 3, where its master is a large LP."""
    cases = read_case(data / "faults" / "approach1-interpolated-slow"), generate("nodal591")
    return pd.DataFrame([{"case": case.name, **_against_the_default(case, "1")} for case in cases])


def gaps(data: Path) -> pd.DataFrame:
    """What a time limit leaves open. `below_exact` is the welfare by which an approach trails it, in EUR."""
    cases = {"many-blocks/ieee_rts": read_case(data / "many-blocks" / "ieee_rts"), "zone14": generate("zone14")}
    rows = []
    for name, case in (cases | {name: linked_book(**terms) for name, terms in LINKED_BOOKS.items()}).items():
        runs = {}
        for approach in ("exact", "1", "3", "ex-post"):
            with suppress(ClearingError):
                runs[approach] = _measured(case, approach, 30 if name == "zone14" else 60)
        for approach, row in runs.items():
            behind = runs["exact"]["welfare"] - row["welfare"]
            rows.append({"case": name, "approach": approach, **row, "below_exact": behind})
    for size in (200, 300):
        rows.append({"case": f"{size} MW", "approach": "welfare MILP", "gap": welfare_milp_gap(linked_book(size), 60)})
    return pd.DataFrame(rows).drop(columns="welfare")


def welfare_milp_gap(case: Case, seconds: float) -> float:
    """What HiGHS leaves open in that time with no rule on prices at all, in EUR."""
    relaxed = Session.of(case, Options("1")).relaxation
    search = Search(gap=1.0, first_margin=np.inf)
    deadline = Deadline.after(seconds)
    found = select(relaxed.model, master_with_cuts, search, deadline, basis=relaxed.vertex)
    return np.inf if found.x is None else found.welfare_bound - found.model.welfare(found.x)


def _against_the_default(case: Case, approach: str) -> dict[str, Any]:
    default = _measured(case, "3")
    row = _measured(case, approach)
    return row | {"welfare": f"{row['welfare']:.2f}", "cpu_ratio": row["cpu_seconds"] / default["cpu_seconds"]}


def _measured(case: Case, approach: str, time_limit: float | None = None) -> dict[str, Any]:
    started = time.process_time()
    result = clear(case, approach, time_limit=time_limit, fallback=False)
    seconds = time.process_time() - started
    return {"status": result.status, "welfare": result.welfare, "gap": result.gap, "cpu_seconds": seconds}


def linked_book(
    size: float = 300,
    zones: int = 12,
    steps: int = 40,
    generations: int = 2,
    curtailable: float = 0.0,
    line_mw: float = 1000,
    seed: int = 1,
    blocks: int = 11_000,
) -> Case:
    """Zones in a chain, with blocks of about `size` MW and `steps` supply steps in each period.

    Two thirds of the blocks stand in lines of 2, 4 or 8 `generations`, and a third in exclusive groups of four.
    A `curtailable` share has a minimum ratio below 1.
    """
    random = np.random.default_rng(seed)
    names = numbered("Z", zones)
    maker = OrderMaker(random, list(names), random.uniform(3_000, 15_000, zones), random.uniform(0.7, 1.3, zones), 24)
    legs = maker.blocks(blocks, size=size, supply_share=0.7)
    curves = pd.concat([maker.supply(steps), maker.demand(steps // 2)], ignore_index=True)
    heads = legs.drop_duplicates("id").set_index("id")
    number = np.arange(blocks)
    is_rival = number % 12 >= 8
    rank = np.where(is_rival, number % 4, number % 12 % generations)
    first = number - rank
    terms = pd.DataFrame(
        {
            "zone": heads["zone"].to_numpy()[first],
            "side": heads["side"].to_numpy()[first],
            "parent": np.where(~is_rival & (rank > 0), heads.index[number - 1], ""),
            "exclusive_group": np.where(is_rival, "G" + heads.index[first], ""),
            "min_ratio": np.where(random.random(blocks) < curtailable, random.uniform(0.2, 0.9, blocks).round(2), 1),
        },
        index=heads.index,
    )
    lines = {"id": numbered("L", zones - 1), "from_zone": names[:-1], "to_zone": names[1:]}
    return Case(
        curves,
        blocks=legs.drop(columns=["zone", "side"]).join(terms, on="id"),
        lines=pd.DataFrame(lines).assign(min_flow=-line_mw, max_flow=line_mw),
        name=f"linked blocks (synthetic, seed {seed})",
        period_minutes=60,
        synthetic=True,
    )
