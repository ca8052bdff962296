"""Record what many markets clear to, and compare two records. A change that should move no number is held to this.

python -m benchmarks.recording record FILE [GROUP ...]
python -m benchmarks.recording compare FILE FILE
"""

import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing import Case, ClearingError, clear, generate, import_omie, read_case
from mcp_clearing.cases.awkward import ALL_FEATURES, FEATURES, awkward

sys.path.append(str(Path(__file__).parents[1] / "tests"))

Job = tuple[str, Callable[[], Case], dict[str, Any]]
"""A market's name, how to get it, and the options to clear it with."""

APPROACHES = ("1", "2", "3", "exact", "ex-post")
SETTINGS: list[dict[str, Any]] = [
    *({"approach": approach} for approach in APPROACHES),
    {"approach": "1", "mic": "partial", "threshold": 50},
    {"approach": "2", "mic": "endogenous"},
    {"approach": "3", "mic": "partial", "reinsert": True},
    {"approach": "2", "threshold": 30, "reinsert": True},
]
SAME_NUMBER = 1e-6
EXACT_SECONDS = 20


def hand_cleared_markets() -> Iterator[Job]:
    import hand_cleared
    import worked_examples

    for approach in APPROACHES:
        for example in hand_cleared.EXAMPLES:
            yield example.__name__, lambda example=example: example()[0], {"approach": approach}
        for name, worked in worked_examples.EXAMPLES.items():
            yield name, worked.case, {"approach": approach}


def awkward_markets() -> Iterator[Job]:
    for seed in range(5_000_000, 5_000_450):
        features = ALL_FEATURES if seed % 2 else FEATURES
        yield f"awkward {seed}", partial(awkward, seed, features), SETTINGS[seed % len(SETTINGS)]


def enumerable_markets() -> Iterator[Job]:
    from oracle.markets import BOUND_ONLY_FAMILIES, FAMILIES, small_market

    methods = ("auto", "auto", "auto", "primal-dual", "decomposition")
    for family in FAMILIES | BOUND_ONLY_FAMILIES:
        for seed, method in enumerate(methods, 50_000):
            options = {"approach": "exact", "exact_method": method}
            yield f"{family} {seed}", partial(small_market, family, seed), options
        for seed, approach in enumerate(("1", "3", "ex-post"), 50_010):
            yield f"{family} {seed}", partial(small_market, family, seed), {"approach": approach}


def bundled_markets() -> Iterator[Job]:
    """Without `exact`, which its time limit would stop."""
    for options in SETTINGS:
        if options["approach"] != "exact":
            yield "zone14", partial(generate, "zone14"), options
    for name, seed in (("zone14", 2), ("zone14", 3), ("core12", 1), ("cyprus", 1), ("adjustable", 1)):
        for approach in "123":
            yield f"{name} {seed}", partial(generate, name, seed), {"approach": approach}
    yield "nodal591", partial(generate, "nodal591"), {"approach": "3"}


def real_days() -> Iterator[Job]:
    data = Path(os.environ["MCP_CLEARING_DATA"])
    for folder in ("italy", "italy-pun", "core", "minimum-profit", "hard"):
        for day in sorted(path.parent for path in (data / folder).glob("*/steps.csv")):
            for approach in ("1", "3", "exact") if folder in ("italy", "core") else ("1", "3"):
                yield f"{folder} {day.name}", partial(read_case, day), {"approach": approach}
    for day in ("2025-03-18", "2025-06-21"):
        for approach in ("1", "3", "exact"):
            yield f"omie {day}", partial(_iberian_day, data / "omie" / day), {"approach": approach}


def _iberian_day(folder: Path) -> Case:
    patterns = {"cab": "CAB*", "det": "DET*", "capacity": "capacidad*"}
    patterns |= {"france_prices": "france_prices*", "france_exchange": "france_exchange*"}
    return import_omie(**{name: next(folder.glob(pattern), None) for name, pattern in patterns.items()})


GROUPS = {
    "hand": hand_cleared_markets,
    "awkward": awkward_markets,
    "enumerable": enumerable_markets,
    "bundled": bundled_markets,
    "real": real_days,
}


def record(groups: list[str]) -> dict[str, dict[str, Any]]:
    records = {}
    for group in groups:
        started = time.process_time()
        for name, make_case, options in GROUPS[group]():
            with warnings.catch_warnings(action="ignore"):
                records[f"{name} {options}"] = _outcome(make_case(), options)
        print(f"{group}: {time.process_time() - started:.1f} CPU seconds", flush=True)
    return records


def _outcome(case: Case, options: dict[str, Any]) -> dict[str, Any]:
    try:
        result = clear(case, time_limit=EXACT_SECONDS if options["approach"] == "exact" else None, **options)
    except ClearingError as error:
        return {"error": str(error)}
    tables = {name: value for name, value in vars(result).items() if isinstance(value, pd.DataFrame)}
    tables |= result.details
    tables["summary"] = pd.DataFrame([result.summary]).drop(columns="residual")
    return {name: table.drop(columns="seconds", errors="ignore") for name, table in tables.items()}


def differences(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """The names of the tables that differ."""
    return [name for name in sorted(before.keys() | after.keys()) if not _same(before.get(name), after.get(name))]


def _same(before: Any, after: Any) -> bool:
    if not (isinstance(before, pd.DataFrame) and isinstance(after, pd.DataFrame)):
        return type(before) is type(after) and before == after
    try:
        pd.testing.assert_frame_equal(before, after, rtol=1e-12, atol=SAME_NUMBER)
    except AssertionError:
        return False
    return True


def compare(before: dict[str, dict[str, Any]], after: dict[str, dict[str, Any]]) -> int:
    """Prints each clearing that differs, and returns their number."""
    shared = [name for name in before if name in after]
    changed = {name: tables for name in shared if (tables := differences(before[name], after[name]))}
    for name, tables in changed.items():
        print(f"{name}: {', '.join(tables)}")
    print(f"{len(changed)} of {len(shared)} clearings differ")
    return len(changed)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["record", file, *groups]:
            Path(file).write_bytes(pickle.dumps(record(groups or list(GROUPS))))
        case ["compare", first, second]:
            sys.exit(bool(compare(*(pickle.loads(Path(file).read_bytes()) for file in (first, second)))))
        case _:
            sys.exit(__doc__)
