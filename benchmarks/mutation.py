"""Count how many spoilt results the audit catches. tests/mutants.py makes them."""

import sys
from itertools import product
from pathlib import Path

import pandas as pd

from mcp_clearing import verify


def run(seeds: range = range(700_000, 700_400)) -> pd.DataFrame:
    """By rules and kind of result: how many there were, and how many passed, with all tables and with the fewest."""
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from mutants import bare, results

    rows = []
    for rules, seed in product(("paper's", "today's"), seeds):
        for kind, case, result in results(seed, today=rules == "today's"):
            passed = verify(case, result).ok, verify(case, bare(case, result)).ok
            if passed != (kind == "valid",) * 2:
                print(rules, seed, kind, passed, file=sys.stderr, flush=True)
            rows.append((rules, kind, 1, *passed))
    table = pd.DataFrame(rows, columns=["rules", "kind", "results", "passed", "passed_bare"])
    return table.groupby(["rules", "kind"], sort=False).sum().reset_index()
