"""Long-term allocations (LTA), net of what their holders have nominated (LTN)."""

import re

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.jao.hubs import Hubs, zone_key
from mcp_clearing.importers.jao.sources import Source, load, times_of
from mcp_clearing.importers.jao.timeline import Timeline, written
from mcp_clearing.tables.problems import listed, shown, warn
from mcp_clearing.tables.schema import Column

_PAIR = ["from_zone", "to_zone"]


def long_term_rights(lta: Source, ltn: Source | None, hubs: Hubs, timeline: Timeline) -> pd.DataFrame:
    """The case's lta table. A nomination uses up its own direction, and frees as much in the other."""
    label, capacity = _by_period(lta, "the long-term allocations", hubs, timeline, "min")
    if ltn is not None:
        ltn_label, nominated = _by_period(ltn, "the long-term nominations", hubs, timeline, "mean")
        opposite = nominated.swaplevel(0, 1).rename_axis([*_PAIR, "period"])
        capacity = capacity.sub(nominated, fill_value=0).add(opposite, fill_value=0).round(6)
        if len(over := capacity[capacity < -0.5]):
            start, end, period = over.index[0]
            raise InputError(
                f"{ltn_label}: the nominations from {start} to {end} in period {period} exceed the allocation in "
                f"{label} by {-over.iloc[0]:g} MW; are the two files swapped?"
            )
    return capacity.clip(lower=0).rename("capacity").reset_index()


def _by_period(source: Source, role: str, hubs: Hubs, timeline: Timeline, how: str) -> tuple[str, pd.Series]:
    """MW by border and period. `how` makes one figure of the several that a long period has."""
    cells = load(source, role)
    pairs = {name: pair for name in cells.frame.columns if (pair := _border(name, hubs))}
    if not pairs:
        found = listed(map(shown, cells.frame.columns))
        raise InputError(f"{cells.label}: not {role} of this region, with columns like border_AT_CZ; it has {found}")
    foreign = [name for name in cells.frame.columns if name.lower().startswith("border") and name not in pairs]
    wanted = {name: Column(name, "number", np.nan, low=0) for name in (*pairs, *foreign)}
    times = times_of(cells)
    wide, problems = pd.DataFrame(cells.read_headers(wanted), index=times), cells.problems()
    problems.rows(cells.label, times.duplicated(), lambda i: f"an earlier row is of {written(times[i])} too")
    problems.settle()
    if unused := [name for name in foreign if wide[name].fillna(0).any()]:
        warn(f"{cells.label}: {listed(unused)}: not within the domain's region, and left out")
    when = timeline.pairs(times, cells.label)
    wide = wide.loc[when["time"], list(pairs)].dropna(axis="columns", how="all")
    if len(gaps := wide.columns[wide.isna().any()]):
        warn(f"{cells.label}: empty cells of {listed(gaps)} are read as 0 MW")
    by_period = wide.fillna(0).groupby(when["period"].to_numpy()).agg(how)
    rows = [(*pairs[name], period, mw) for name in wide.columns for period, mw in by_period[name].items()]
    table = pd.DataFrame(rows, columns=[*_PAIR, "period", "mw"])
    return cells.label, table.groupby([*_PAIR, "period"])["mw"].sum()


def _border(header: str, hubs: Hubs) -> tuple[str, str] | None:
    """The two hubs of a header like `border_AT_CZ` or `AT>CZ`."""
    names = {zone_key(name): name for name in (*hubs.zones, *hubs.homes)}
    words = re.split(r"[\W_]+", re.sub(r"^border[_ ]?", "", header, flags=re.IGNORECASE))
    for cut in range(1, len(words)):
        start, end = (names.get(zone_key("".join(part))) for part in (words[:cut], words[cut:]))
        if start and end and start != end:
            return start, end
    return None
