"""Turn a PyPSA network into a nodal market: the market form of its linear optimal power flow."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.importers.price_limits import with_price_limits
from mcp_clearing.importers.pypsa.grid import BASE_MVA, branches, lines
from mcp_clearing.importers.pypsa.network import Components, open_network
from mcp_clearing.importers.pypsa.orders import generator_steps, load_steps
from mcp_clearing.market.schema import MAX_PERIODS
from mcp_clearing.tables.problems import listed, warn

_WITHOUT_ORDERS = ("storage_units", "stores", "processes", "shunt_impedances", "global_constraints")


def import_pypsa(network: Any) -> Case:
    """A case with a zone per bus and a period per snapshot, from a `pypsa.Network` or the path of a saved one.

    Loads take any price, and generators bid their marginal costs. A warning names all that is left out.
    """
    is_path = isinstance(network, str | PathLike)
    opened = open_network(network)
    if len(opened.snapshots) > MAX_PERIODS:
        raise InputError(
            f"the network has {len(opened.snapshots):,} snapshots, and a case at most {MAX_PERIODS:,} periods; "
            "take a day of it, as in network.copy(snapshots=network.snapshots[:24])"
        )
    for kind in _WITHOUT_ORDERS:
        if len(names := getattr(opened, kind, pd.DataFrame()).index):
            warn(f"left out: the {kind.replace('_', ' ')} {listed(names)}")
    loads = load_steps(Components(opened, "Load"))
    peak = loads.groupby("period")["quantity"].sum().to_numpy().max(initial=0)
    offers = generator_steps(Components(opened, "Generator"), peak)
    steps, limits = with_price_limits(pd.concat([loads, offers], ignore_index=True))
    tables = {kind: branches(Components(opened, kind), opened.buses) for kind in ("Line", "Transformer")}
    tables = _with_distinct_ids(tables | {"Link": lines(Components(opened, "Link"))})
    grid = [tables[kind] for kind in ("Line", "Transformer") if len(tables[kind])]
    return Case(
        steps,
        zones=pd.DataFrame({"zone": opened.buses.index.to_numpy(object)}),
        branches=pd.concat(grid) if grid else None,
        lines=tables["Link"],
        name=Path(network).stem if is_path else opened.name or "PyPSA",
        periods=len(opened.snapshots),
        network="plain",
        base_mva=BASE_MVA,
        **limits,
        **_clock(opened),
    )


def _with_distinct_ids(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """PyPSA lets a line, a transformer and a link share a name. Those get their kind before it."""
    names = pd.Index(np.concatenate([table["id"].unique() for table in tables.values()]))
    shared = set(names[names.duplicated()])
    return {
        kind: table.assign(id=[f"{kind} {name}" if name in shared else name for name in table["id"]])
        for kind, table in tables.items()
    }


def _clock(network: Any) -> dict[str, Any]:
    """The length of a period and, for evenly spaced times, the start. PyPSA's times have no zone, and count as UTC."""
    snapshots, weights = network.snapshots, network.snapshot_weightings["objective"].to_numpy(float) * 60
    is_timed = isinstance(snapshots, pd.DatetimeIndex)
    gaps = np.unique(np.diff(snapshots) / pd.Timedelta(minutes=1)) if is_timed and len(snapshots) > 1 else weights[:1]
    is_even = len(gaps) == 1 and 1 <= gaps[0] <= 24 * 60 and np.isclose(gaps[0], round(gaps[0]))
    minutes = round(gaps[0]) if is_even else 60
    if not np.allclose(weights, minutes):
        warn(f"left out: the snapshot weightings; each period lasts {minutes} minutes, which changes welfare only")
    if not (is_timed and is_even):
        return {"period_minutes": minutes}
    return {"period_minutes": minutes, "start": pd.to_datetime(snapshots[0], utc=True).isoformat(), "timezone": "UTC"}
