"""The paper's claims on real flow-based domains, with seeded order books.

python -m benchmarks.real_domains DATA              # the verdicts
python -m benchmarks.real_domains DATA --domains    # the domains' statistics, beside those of core12
python -m benchmarks.real_domains DATA --write DIR  # the cases, for `mcp-clearing reproduce`
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing import Case, generate
from mcp_clearing.cases.core12 import seeded_book
from mcp_clearing.studies.paper import claims as verdicts
from mcp_clearing.studies.paper.experiments import claim_jobs, perform
from mcp_clearing.studies.paper.tables import Runs

# Round figures for a day's peak load, in MW.
_LOADS = {"AT": 8e3, "BE": 11e3, "CZ": 9e3, "DE": 65e3, "FR": 55e3, "HR": 2.5e3}
_LOADS |= {"HU": 6e3, "NL": 15e3, "PL": 20e3, "RO": 7e3, "SI": 2e3, "SK": 3e3}
_CWE_BORDERS = [("BE", "FR"), ("BE", "NL"), ("DE", "FR"), ("DE", "NL")]


def cwe_days(data: Path) -> Iterator[Case]:
    """Days of 2016, each with its 24 hourly domains."""
    zones = ["BE", "DE", "FR", "NL"]
    table = pd.read_csv(data / "cwe" / "ptdf_example.csv", sep=";").rename(columns={"Period": "period"})
    for seed, (day, rows) in enumerate(table.groupby("Date", sort=False), 1):
        rows = rows.assign(id="CB" + (rows.groupby("period").cumcount() + 1).astype(str))
        yield Case(
            **seeded_book(np.random.default_rng(seed), {zone: _LOADS[zone] for zone in zones}),
            branches=rows[["id", "period"]].assign(min_flow=-np.inf, max_flow=rows["RAM"]),
            ptdf=rows.melt(["id", "period"], zones, "zone", "ptdf").rename(columns={"id": "branch"}),
            borders=pd.DataFrame(_CWE_BORDERS, columns=["from_zone", "to_zone"]),
            name=f"CWE domains of {day} (synthetic orders, seed {seed})",
            synthetic=True,
        )


def core_days(data: Path) -> Iterator[Case]:
    """Each hour's domain holds for a whole day. Long-term rights and allocation limits are left out."""
    for seed, folder in enumerate(sorted((data / "core").glob("20*")), 1):
        network = {name: pd.read_csv(folder / f"{name}.csv") for name in ("branches", "ptdf", "borders", "lines")}
        yield Case(
            **seeded_book(np.random.default_rng(seed), _LOADS),
            **network,
            name=f"Core domain of {folder.name} (synthetic orders, seed {seed})",
            synthetic=True,
        )


def claims(cases: Iterable[Case]) -> pd.DataFrame:
    """The verdicts, with each case as a seed."""
    rows = []
    seeds = []
    for seed, case in enumerate(cases, 1):
        seeds.append(seed)
        rows += [row for job in claim_jobs([seed]) for row in perform(case, job)]
    runs = Runs(rows, with_mic=False)
    print(f"{runs.table['welfare'].count()} of {len(runs.table)} clearings passed the audit")
    found = verdicts.verdicts(verdicts.evidence(runs, seeds))
    return verdicts.in_words(found).drop(columns="mic").assign(median_size=found["median"].round(2))


def character(cases: Iterable[Case]) -> pd.Series:
    """Medians over the cases, of the domain of the first period and the zones with orders."""
    rows = []
    for case in cases:
        factors = case.ptdf.query("period <= 1").pivot(index="branch", columns="zone", values="ptdf").fillna(0)
        factors = factors.loc[:, factors.columns.isin(case.steps["zone"])]
        factors = factors[factors.max(axis=1) > factors.min(axis=1)]
        margin = case.branches.query("period <= 1").set_index("id")["max_flow"][factors.index]
        centred = factors.sub(factors.mean(axis=1), axis=0).to_numpy()
        normal = centred / np.linalg.norm(centred, axis=1, keepdims=True)
        nearest = (normal @ normal.T - 2 * np.eye(len(normal))).max(axis=1)
        rows.append(
            {
                "limits": len(normal),
                **{f"% with a cosine above {least}": 100 * (nearest > least).mean() for least in (0.95, 0.99)},
                "median largest factor": np.median(np.ptp(centred, axis=1)),
                **{f"margin, percentile {level}": np.percentile(margin, level) for level in (10, 50, 90)},
            }
        )
    return pd.DataFrame(rows).median()


if __name__ == "__main__":
    families: dict[str, Callable[[Path], Iterator[Case]]] = {
        "cwe": cwe_days,
        "core": core_days,
        "core12": lambda _: (generate("core12", seed) for seed in range(1, 6)),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of outside data, with cwe/ and core/")
    parser.add_argument("--only", choices=list(families), help="one family of domains")
    parser.add_argument("--days", type=int, default=10, help="the most days of each family")
    parser.add_argument("--domains", action="store_true", help="describe the domains, and clear nothing")
    parser.add_argument("--write", type=Path, help="write the cases to this folder, and clear nothing")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*no limit in the periods without a row")  # The real limits differ by hour.
    for name in [options.only] if options.only else families:
        days = islice(families[name](options.data), options.days)
        print(f"\n{name}", flush=True)
        if options.write:
            for number, day in enumerate(days, 1):
                day.write(options.write / f"{name}-{number}")
        elif options.domains:
            print(character(days).round(2).to_string())
        else:
            print(claims(days).to_string(index=False), flush=True)
