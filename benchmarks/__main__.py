"""Run the benchmarks and print their tables. docs/benchmarks.md has the method and the current figures."""

import argparse
import os
import platform
import tempfile
from collections.abc import Callable
from pathlib import Path

from mcp_clearing.studies.jobs.threads import ONE_THREAD

if __name__ == "__main__":
    os.environ.update(ONE_THREAD)

    import pandas as pd

    from benchmarks import accuracy, exact, first_release, fuzz_readers, minimum_income, mutation, peers, speed, stress

    def _peers(data: Path) -> pd.DataFrame:
        with tempfile.TemporaryDirectory() as folder:
            return peers.run(data, options.peer_python or peers.create_environment(Path(folder)))

    generated: dict[str, Callable[[], pd.DataFrame]] = {
        "zone14": speed.zone14_seeds,
        "scaling": speed.scaling,
        "large": speed.large,
        "first-release": first_release.europe,
        "today": speed.today,
        "grids": speed.grids,
        "studies": speed.studies,
        "zone14-gaps": minimum_income.gaps,
        "stress": stress.run,
        "unseen": stress.unseen,
        "mutation": mutation.run,
        "fuzz": lambda: pd.DataFrame([fuzz_readers.run()]),
    }
    with_data: dict[str, Callable[[Path], pd.DataFrame]] = {
        "italy": accuracy.italy,
        "italy-errors": accuracy.italy_errors,
        "italy-pun": accuracy.italy_pun,
        "omie": accuracy.omie,
        "omie-curves": accuracy.omie_curves,
        "nord-pool": accuracy.nord_pool,
        "core": accuracy.core,
        "instances": accuracy.instances,
        "hard": speed.hard,
        "hard-like": speed.hard_like,
        "proofs": exact.proofs,
        "master": exact.master,
        "gaps": exact.gaps,
        "peers": _peers,
    }
    known = [*generated, *with_data]
    on_request = (
        "stress",
        "unseen",
        "mutation",
        "fuzz",
        "gaps",
        "zone14-gaps",
        "first-release",
        "hard-like",
        "today",
        "peers",
    )
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"any of {', '.join(known)}; by default all but {', '.join(on_request)}"
    )
    parser.add_argument("--data", type=Path, default=os.environ.get("MCP_CLEARING_DATA"), help="the outside data")
    parser.add_argument("--peer-python", type=Path, help="a Python that has the peers; else they are installed")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"unknown benchmark: {', '.join(sorted(unknown))}")

    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in options.names or [name for name in known if name not in on_request]:
        print(f"\n{name}", flush=True)
        if name in with_data and not options.data:
            print("skipped: set MCP_CLEARING_DATA or --data to the folder of real market data")
            continue
        table = generated[name]() if name in generated else with_data[name](options.data.resolve())
        print(table.to_string(index=False, float_format="{:.4g}".format), flush=True)
