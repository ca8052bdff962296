"""Published prices, loads and net positions, as tables with a row per zone and a column per period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.jao.hubs import zone_key
from mcp_clearing.importers.jao.sources import Source, load, times_of
from mcp_clearing.importers.jao.timeline import Timeline, written
from mcp_clearing.tables.problems import listed
from mcp_clearing.tables.schema import Column

_ZONE = "(bidding)?(zone|area)|hub"


@dataclass(frozen=True)
class Figures:
    label: str
    table: pd.DataFrame
    """time, zone, value and, where a long table has it, load."""

    @classmethod
    def read(cls, source: Source, role: str, value_header: str, zones: list[str]) -> "Figures":
        """From a row per time and zone, or a row per time and a column per zone."""
        cells, names = load(source, role), {zone_key(zone): zone for zone in zones}
        times = times_of(cells, cells.header(_ZONE))
        if cells.header(_ZONE):
            wanted = {_ZONE: Column("zone", "text"), value_header: Column(role, "number")}
            columns = cells.read(wanted | {"load(mw)?": Column("load", "number", np.nan, low=0)})
            table = pd.DataFrame(columns).rename(columns={role: "value"}).assign(time=times)
            repeated = table.duplicated(["time", "zone"]).to_numpy()
        else:
            headers = [name for name in cells.frame.columns if zone_key(name) in names]
            if role == "prices" and any(name.lower().startswith("hub_") for name in headers):
                raise InputError(f"{cells.label}: these are net positions, not prices")
            columns = cells.read_headers({name: Column(name, "number", np.nan) for name in headers})
            table = pd.DataFrame(columns, index=times).rename_axis("time").reset_index().melt("time", var_name="zone")
            repeated = times.duplicated()
        problems = cells.problems()
        problems.rows(cells.label, repeated, lambda i: f"repeats an earlier row of {written(times[i])}")
        problems.settle()
        table["zone"] = table["zone"].map(lambda name: names.get(zone_key(name)))
        table = table.dropna(subset=["zone", "value"])
        if table.empty:
            raise InputError(f"{cells.label}: has no {role} of the domain's zones, {listed(zones)}")
        return cls(cells.label, table)

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table["time"]).unique()

    def by_period(self, timeline: Timeline, required: list[str], column: str = "value") -> pd.DataFrame:
        """The zones that have a figure in every period, among which all the `required` must be."""
        when = timeline.pairs(self.times, self.label)
        rows = when.merge(self.table.reindex(columns=["time", "zone", column]), on="time")
        wide = rows.groupby(["zone", "period"])[column].mean().unstack().reindex(columns=timeline.starts.index)
        gaps = wide.reindex(required).isna()
        if len(lacking := gaps.index[gaps.any(axis=1)]):
            first = timeline.starts[gaps.any()].iloc[0]
            raise InputError(
                f"{self.label}: nothing for {listed(lacking)}, first at {written(first)}; is it cut short?"
            )
        return wide.dropna()
