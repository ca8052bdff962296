"""The tables of Sun et al. (2021), on a synthetic grid of that paper's size."""

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.nodal591 import nodal591
from mcp_clearing.entry.clear import clear
from mcp_clearing.result import Result


def study(seed: int = 1) -> dict[str, pd.DataFrame]:
    return tables(nodal591(seed))


def tables(case: Case) -> dict[str, pd.DataFrame]:
    results = {network: clear(case, network=network, fallback=False) for network in ("plain", "n-1")}

    def stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, names=["network"]).reset_index(level=0).reset_index(drop=True)

    return {
        "summary": pd.DataFrame([_summary(result) for result in results.values()]),
        "inner_iterations": stacked({name: r.details["security_iterations"] for name, r in results.items()}),
        "outer_iterations": stacked(
            {name: r.iterations[["iteration", "welfare", "paradoxical"]] for name, r in results.items()}
        ),
        "paradoxical_blocks": stacked(
            {name: r.paradoxical.drop(columns=["kind", "threshold"]) for name, r in results.items()}
        ),
        "splitting_outages": results["n-1"].details["splitting_outages"],
    }


def _summary(result: Result) -> dict[str, object]:
    congestion = result.details["price_components"]["congestion"]
    return {
        "case": result.case_name,
        "network": result.network,
        "welfare": result.welfare,
        "gap": result.gap,
        "seconds": result.seconds,
        "limits_added": result.details["security_iterations"]["limits"].max(),
        "limits_binding": len(result.details["binding_limits"]),
        "congestion_price_range": congestion.max() - congestion.min(),
    }
