"""Lines and transformers as branches, and links as lines."""

from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.pypsa.network import Components
from mcp_clearing.importers.pypsa.orders import name_ramps, with_set_points
from mcp_clearing.tables.problems import listed, warn

BASE_MVA = 100.0
"""PyPSA's reactances are per unit of 1 MVA, and a case's usually of this."""


def branches(parts: Components, buses: Any) -> pd.DataFrame:
    share = parts.values("s_max_pu", 1)
    low, high = parts.range("s_nom", -share, share)
    is_dc = (parts.static["bus0"].map(buses["carrier"]) == "DC").to_numpy()
    reactance = np.where(is_dc, parts.values("r_pu_eff"), parts.values("x_pu_eff")) * BASE_MVA
    if (unusable := ((reactance == 0) | ~np.isfinite(reactance)).any(axis=0)).any():
        raise InputError(f"{parts.plural} {listed(parts.names[unusable])}: no reactance, which a linear flow needs")
    angles = np.minimum(parts.values("v_ang_max", np.inf), -parts.values("v_ang_min", -np.inf))
    parts.name_left_out(np.isfinite(angles), "the angle limits")
    shift = parts.values("phase_shift")
    is_free = parts.values("phase_shift_min") < parts.values("phase_shift_max")
    parts.name_left_out(is_free | (shift != shift[0]), "changes of the phase shift (it stays at its first value)")
    return _rows(parts, min_flow=low, max_flow=high, reactance=reactance, phase_shift=shift[[0] * len(shift)])


def lines(links: Components) -> pd.DataFrame:
    is_committable, least = links.values("committable") > 0, links.values("p_min_pu")
    links.name_left_out(is_committable, "commitment, and with it the minimum flow and the start-up costs")
    name_ramps(links)
    low, high = links.range("p_nom", np.where(is_committable, least.clip(max=0), least), links.values("p_max_pu", 1))
    low, high = with_set_points(links, low, high)
    efficiency, cost = links.values("efficiency", 1), links.values("marginal_cost")
    links.name_left_out(cost < 0, "the negative marginal cost")
    links.name_left_out(links.values("marginal_cost_quadratic") != 0, "the quadratic cost")
    links.name_left_out(links.values("delay") != 0, "the delay")
    gains = (low < 0) & ((efficiency < 1) | (cost > 0))
    links.name_left_out(gains, "what PyPSA lets a backward flow gain (here it bears the same loss and cost)")
    further_ends = links.static.filter(regex=r"^bus([2-9]|\d\d)$").fillna("")
    is_unfit = (further_ends != "").any(axis=1).to_numpy() | ((efficiency <= 0) | (efficiency > 1)).any(axis=0)
    if is_unfit.any():
        warn(f"left out: the links {listed(links.names[is_unfit])}, with a third bus or an efficiency outside 0 to 1")
    rows = _rows(links, min_flow=low, max_flow=high, loss=(1 - efficiency).round(12), tariff=cost.clip(min=0))
    return rows[~rows["id"].isin(links.names[is_unfit])]


def _rows(parts: Components, **columns: np.ndarray) -> pd.DataFrame:
    """One row for a component that never changes, and else a row per period."""
    varies = np.any([(values != values[0]).any(axis=0) for values in columns.values()], axis=0)
    wanted = np.tile(varies, (len(columns["min_flow"]), 1))
    wanted[0] = True
    part, snapshot = np.nonzero(wanted.T)
    ends = {"id": parts.names, "from_zone": parts.static["bus0"], "to_zone": parts.static["bus1"]}
    return pd.DataFrame(
        {name: values.to_numpy(object)[part] for name, values in ends.items()}
        | {"period": np.where(varies[part], snapshot + 1, np.nan)}
        | {name: values[snapshot, part] for name, values in columns.items()}
    )
