"""Who gains: volumes and surplus by zone and by owner."""

from functools import partial

import pandas as pd

from mcp_clearing.pages.chart import Chart, Sheet
from mcp_clearing.pages.page import Part, Row, Table, tables
from mcp_clearing.plots.surplus import NO_OWNER, draw_surplus_by_zone
from mcp_clearing.result import Result

_MEANING = (
    "A seller gains the price less what it asked, and a buyer what it bid less the price. So demand that bids at the "
    "price limit makes consumer surplus large. Both surpluses and the congestion income add up to welfare."
)
_MOST_ZONES = 60


def gain_parts(result: Result, volumes: pd.DataFrame) -> list[Part]:
    gains = result.surplus.groupby("zone")[["consumer", "producer"]].sum().add_suffix("_surplus")
    zones = volumes.join(gains).rename_axis("zone")
    zones = zones.loc[zones[gains.columns].sum(axis=1).sort_values(ascending=False, kind="stable").index].reset_index()
    whole = dict.fromkeys([*zones.columns, "revenue", "surplus"], 0) if abs(result.welfare) >= 1e6 else {}
    by_zone = Table("Volume (MWh) and surplus (EUR) by zone", zones, _MOST_ZONES, len(zones) > 8, whole)
    owners = result.owners.drop(columns="volume").sort_values("surplus", ascending=False, kind="stable")
    owners = owners.assign(owner=owners["owner"].replace("", NO_OWNER))
    by_owner = tables(Table("Volume (MWh), revenue and surplus (EUR) by owner", owners, 25, decimals=whole))
    if len(zones) == 1:
        return [_MEANING, by_zone, *by_owner]
    height = 1.6 + 0.1 * min(len(zones), 15)
    chart = Chart("surplus", "", partial(_draw, result), height, narrow=True)
    return [Row([chart], [_MEANING, by_zone]), *by_owner]


def _draw(result: Result, sheet: Sheet) -> None:
    draw_surplus_by_zone(sheet.canvas(0.75), result)
