"""What the network earns by carrying power between prices, after its losses and tariffs."""

from itertools import product

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.economics.tables import as_array, as_columns
from mcp_clearing.market.coverage import groups
from mcp_clearing.market.in_force import rows_in_force, values_at
from mcp_clearing.result import Result
from mcp_clearing.tables.arrays import positions
from mcp_clearing.tables.schema import Columns, row_count, stacked, to_frame

_ENDS = ("from_zone", "to_zone")


def congestion_parts(case: Case, result: Result) -> Columns:
    """In EUR, for each line, and for each flow-based region under the first of its zones' names."""
    zones = case._arrays["zones"]["zone"].distinct
    prices = as_array(result.prices, "zone", "price", zones, case.periods)
    lines, on_lines, line_exports = _lines(case, result, zones, prices)

    ends = [positions(zones, case._arrays["borders"][end]) for end in _ENDS]
    inside = np.unique(ends)
    regions, region = np.unique(groups(len(zones), *ends)[inside], return_inverse=True)
    by_name = np.argsort(zones[inside])
    names = zones[inside[by_name[np.unique(region[by_name], return_index=True)[1]]]]
    in_regions = np.zeros((len(regions), case.periods))
    if len(regions):
        earned = -prices * _region_exports(case, result, zones, line_exports) * case.hours
        np.add.at(in_regions, region, earned[inside])

    parts = as_columns("id", lines, income=on_lines), as_columns("id", names, income=in_regions)
    table, kind = stacked(*parts), np.array(["line", "region"], dtype=object).repeat(list(map(row_count, parts)))
    return {"id": table["id"], "kind": kind} | table


def congestion_income(case: Case, parts: Columns) -> pd.DataFrame:
    on_lines, in_regions = (
        np.bincount(parts["period"] - 1, parts["income"] * (parts["kind"] == kind), case.periods).astype(float)
        for kind in ("line", "region")
    )
    amounts = {"income": on_lines + in_regions, "on_lines": on_lines, "in_regions": in_regions}
    return to_frame({"period": np.arange(1, case.periods + 1)} | {name: a.round(9) for name, a in amounts.items()})


def _lines(case: Case, result: Result, zones: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, ...]:
    """The lines, their income by period, and what they take out of each zone."""
    table = case._arrays["lines"]
    ids, heads = table["id"].distinct, table["id"].first_rows()
    source, sink = (positions(zones, table[end])[heads] for end in _ENDS)
    rows = rows_in_force(table, table["id"].codes, (len(ids), case.periods), case._spans("lines")[heads])
    loss, loss_backward, tariff = (values_at(rows, table[name], 0.0) for name in ("loss", "loss_backward", "tariff"))
    loss_backward = np.where(np.isnan(loss_backward), loss, loss_backward)

    flow = as_array(result.flows, "id", "flow", ids, case.periods)
    forward, backward = np.maximum(flow, 0), np.maximum(-flow, 0)
    from_source, from_sink = forward - (1 - loss_backward) * backward, backward - (1 - loss) * forward
    exports = np.zeros(prices.shape)
    np.add.at(exports, source, from_source)
    np.add.at(exports, sink, from_sink)
    income = -(prices[source] * from_source + prices[sink] * from_sink + tariff * np.abs(flow)) * case.hours
    return ids, income, exports


def _region_exports(case: Case, result: Result, zones: np.ndarray, line_exports: np.ndarray) -> np.ndarray:
    """A coarse zone's net position is only a mean, so the exchanges and rights tell its sub-periods apart."""
    by_position = as_array(result.net_positions, "zone", "net_position", zones, case.periods) - line_exports
    if not (is_coarse := case._spans("zones") > 1).any():
        return by_position
    exports = np.zeros(line_exports.shape)
    sent = [
        result.exchanges,
        *(t.rename(columns={"flow": "quantity"}) for n, t in result.details.items() if n == "lta_flows"),
    ]
    for table, (end, sign) in product(sent, (("from_zone", 1), ("to_zone", -1))):
        places = positions(zones, table[end]), table["period"].to_numpy(dtype=int) - 1
        np.add.at(exports, places, sign * table["quantity"].to_numpy(dtype=float))
    return np.where(is_coarse[:, None], exports, by_position)
