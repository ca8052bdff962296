"""Compare the product with the oracle on a range of seeds. For example: python -m tests.oracle 0 50"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from .comparison import EXACT_METHODS, ROUTES, faults, run_trial
from .markets import BOUND_ONLY_FAMILIES, FAMILIES, small_market
from .program import Undecided


def main():
    families = [*FAMILIES, *BOUND_ONLY_FAMILIES]
    parser = argparse.ArgumentParser(prog="python -m tests.oracle", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="one more than the last seed")
    parser.add_argument("--families", nargs="+", choices=families, default=families)
    parser.add_argument("--routes", nargs="*", choices=ROUTES, default=list(ROUTES), help="none: only the audit")
    parser.add_argument("--keep", type=Path, help="a folder for the cases with faults, and the oracle's results")
    options = parser.parse_args()

    counts, failed = Counter(), False
    try:
        for seed in range(options.first, options.stop):
            for family in options.families:
                failed |= not try_market(small_market(family, seed), options, counts)
    finally:  # a run that is cut short still has its counts
        for name, count in sorted(counts.items()):
            print(f"{count:6}  {name}")
    return int(failed)


def try_market(case, options, counts):
    try:
        trial = run_trial(case, options.routes)
    except Undecided as error:
        counts["markets that the oracle left undecided"] += 1
        print(f"{case.name}: undecided: {error}", flush=True)
        return False
    kind = "outside the oracle" if trial.valid is None else "with a valid result" if trial.valid else "with none valid"
    counts[f"markets {kind}"] += 1
    counts["oracle results audited"] += len(trial.valid or [])
    for route in set(EXACT_METHODS) & set(trial.results):
        counts[f"{route}: {trial.results[route].status}, on markets {kind}"] += 1
    found = faults(trial)
    counts.update(f"markets with the fault {check}" for check in {check for check, _ in found})
    for _, message in found:
        print(f"{case.name}: {message}", flush=True)
    if found and options.keep and not (options.keep / case.name).exists():
        case.write(options.keep / case.name)
        for rank, result in enumerate(trial.valid or [], 1):
            result.write(options.keep / case.name / f"oracle-{rank}")
    return not found


if __name__ == "__main__":
    sys.exit(main())
