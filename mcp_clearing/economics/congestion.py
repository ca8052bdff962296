"""What the network earns by carrying power between prices, after its losses and tariffs."""

from itertools import product

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.economics.tables import as_array, as_table, positions
from mcp_clearing.market.coverage import groups
from mcp_clearing.market.in_force import in_force
from mcp_clearing.result import Result
from mcp_clearing.tables.schema import TEXT


def congestion_parts(case: Case, result: Result) -> pd.DataFrame:
    """In EUR, for each line, and for each flow-based region under the first of its zones' names."""
    zones = case.zones["zone"]
    prices = as_array(result.prices, "zone", "price", zones, case.periods)
    lines, on_lines, line_exports = _lines(case, result, prices)

    ends = [positions(zones, case.borders[end]) for end in ("from_zone", "to_zone")]
    region, inside = groups(len(zones), *ends), np.unique(ends).astype(int)
    names = zones.iloc[inside].groupby(region[inside]).min()
    in_regions = np.zeros((len(names), case.periods))
    earned = -prices * _region_exports(case, result, line_exports) * case.hours
    np.add.at(in_regions, names.index.get_indexer(pd.Index(region[inside])), earned[inside])

    parts = as_table("id", lines, income=on_lines), as_table("id", names, income=in_regions)
    table = pd.concat(parts, ignore_index=True)
    table.insert(1, "kind", pd.array(np.repeat(["line", "region"], list(map(len, parts))), dtype=TEXT))
    return table


def congestion_income(case: Case, parts: pd.DataFrame) -> pd.DataFrame:
    on_lines, in_regions = (
        np.bincount(parts["period"] - 1, parts["income"] * (parts["kind"] == kind), case.periods).astype(float)
        for kind in ("line", "region")
    )
    columns = {"income": on_lines + in_regions, "on_lines": on_lines, "in_regions": in_regions}
    return pd.DataFrame({"period": np.arange(1, case.periods + 1), **columns}).round(9)


def _lines(case: Case, result: Result, prices: np.ndarray) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    """The lines, their income by period, and what they take out of each zone."""
    table = case.lines.assign(span=case._spans("lines"))
    table["loss_backward"] = table["loss_backward"].fillna(table["loss"])
    heads = table.drop_duplicates("id")
    source, sink = (positions(case.zones["zone"], heads[end]) for end in ("from_zone", "to_zone"))
    loss, loss_backward, tariff = (
        in_force(table, pd.Index(heads["id"]), column, case.periods, 0.0, heads["span"].to_numpy())
        for column in ("loss", "loss_backward", "tariff")
    )

    flow = as_array(result.flows, "id", "flow", heads["id"], case.periods)
    forward, backward = np.maximum(flow, 0), np.maximum(-flow, 0)
    from_source, from_sink = forward - (1 - loss_backward) * backward, backward - (1 - loss) * forward
    exports = np.zeros(prices.shape)
    np.add.at(exports, source, from_source)
    np.add.at(exports, sink, from_sink)
    income = -(prices[source] * from_source + prices[sink] * from_sink + tariff * np.abs(flow)) * case.hours
    return heads["id"], income, exports


def _region_exports(case: Case, result: Result, line_exports: np.ndarray) -> np.ndarray:
    """A coarse zone's net position is only a mean, so exchanges tell its sub-periods apart where a result has them."""
    zones = case.zones["zone"]
    if result.exchanges.empty or (case._spans("zones") == 1).all():
        return as_array(result.net_positions, "zone", "net_position", zones, case.periods) - line_exports
    exports = np.zeros(line_exports.shape)
    sent = [
        result.exchanges,
        *(t.rename(columns={"flow": "quantity"}) for n, t in result.details.items() if n == "lta_flows"),
    ]
    for table, (end, sign) in product(sent, (("from_zone", 1), ("to_zone", -1))):
        places = positions(zones, table[end]), table["period"].to_numpy(dtype=int) - 1
        np.add.at(exports, places, sign * table["quantity"].to_numpy(dtype=float))
    return exports
