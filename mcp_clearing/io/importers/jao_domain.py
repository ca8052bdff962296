"""JAO's flow-based domain, the geography of its hubs, and the long-term rights on its borders.

The domain has a row for each limit and time, which says sum(ptdf x net position) <= ram. JAO takes for granted which
hubs are zones or ends of links, and who borders whom, so that is stated here. Long-term allocations (LTA) count net
of what their holders have nominated (LTN).
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.jao_sources import PRESOLVED, Source, Timeline, load, times_of, written
from mcp_clearing.io.importers.sources import Cells
from mcp_clearing.market.tables.arrays import Column
from mcp_clearing.market.tables.cells import as_text
from mcp_clearing.market.tables.problems import listed, shown, warn

_PTDF = re.compile(r"ptdf[_ ](.+)", re.IGNORECASE)
_NO_NAME = ("", "na", "n/a", "basecase", "base case")
_LONGEST_NAME = 80
_NOMINATION_ROUNDING_MW = 0.5

_CORE = "AT-CZ AT-DE AT-HU AT-SI BE-FR BE-NL CZ-DE CZ-PL CZ-SK DE-FR DE-NL DE-PL HR-HU HR-SI HU-RO HU-SI HU-SK PL-SK"
_NORDIC = (
    "DK2-SE4 FI-NO4 FI-SE1 NO1-NO2 NO1-NO3 NO1-NO5 NO1-SE3 NO2-NO5 NO3-NO4 NO3-NO5 NO3-SE2 NO4-SE1 NO4-SE2 "
    "SE1-SE2 SE2-SE3 SE3-SE4"
)
_AC_BORDERS = [tuple(border.split("-")) for border in f"{_CORE} {_NORDIC}".split()]
_OWN_GRID = "DK1"
"""In the Nordic region, but joined to its other zones by DC links alone."""
_ALEGRO = {"ALBE": "BE", "ALDE": "DE"}
_ALEGRO_MW = 1000.0
# The Nordic hubs are named after their zone and their link.
_NORDIC_LINKS = {
    "BC": ("SE4", "DE"),
    "CO": ("DK1", "NL"),
    "EL": ("FI", "EE"),
    "FS": ("FI", "SE3"),
    "KO": ("DK2", "DE"),
    "KS": ("DK1", "SE3"),
    "NB": ("SE4", "LT"),
    "ND": ("NO2", "NL"),
    "NK": ("NO2", "DE"),
    "SB": ("DK1", "DK2"),
    "SK": ("DK1", "NO2"),
    "SP": ("SE4", "PL"),
    "ST": ("DK1", "DK2"),
    "SWL": ("SE3", "SE4"),
}

_PAIR = ["from_zone", "to_zone"]


@dataclass(frozen=True)
class JaoDomain:
    label: str
    limits: pd.DataFrame
    """The time, name and ram of each row that counts."""
    ptdf: pd.DataFrame
    """The same rows, with a column for each hub of the region."""

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.limits["time"]).unique().sort_values()

    def tables(self, timeline: Timeline, periods: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The case's branches and ptdf. A period that spans several of the domain's has the limits of them all."""
        rows = timeline.pairs(self.times, self.label).merge(self.limits.reset_index(names="row"), on="time")
        shape = self.ptdf.groupby(list(self.ptdf.columns)).ngroup().to_numpy()
        rows = rows.assign(shape=shape[rows["row"]]).drop_duplicates(["period", "name", "ram", "shape"])
        repeat = rows.groupby(["period", "name"]).cumcount()
        ids = rows["name"].where(repeat == 0, rows["name"] + " #" + (repeat + 1).astype(str))
        limited = pd.DataFrame({"id": ids, "period": rows["period"], "min_flow": -np.inf, "max_flow": rows["ram"]})
        counts = ids.value_counts(sort=False)
        elsewhere = pd.DataFrame({"id": counts.index[counts < periods], "min_flow": -np.inf, "max_flow": np.inf})
        factors = self.ptdf.iloc[rows["row"]].assign(branch=ids.to_numpy(), period=rows["period"].to_numpy())
        return pd.concat([limited, elsewhere]), factors.melt(["branch", "period"], var_name="zone", value_name="ptdf")


@dataclass(frozen=True)
class Hubs:
    zones: list[str]
    """The region's bidding zones."""
    homes: dict[str, str]
    """The zone in which each virtual hub stands."""
    far_ends: dict[str, str]
    """Where its link leads: to another virtual hub, or to a zone."""

    @classmethod
    def of(cls, names: Iterable[str]) -> "Hubs":
        names = list(names)
        homes = {}
        far_ends = {}
        for name in names:
            home, _, rest = name.partition("_")
            if _ALEGRO.get(name) in names:
                (other,) = _ALEGRO.keys() - {name}
                homes[name] = _ALEGRO[name]
                far_ends[name] = other if other in names else _ALEGRO[other]
            elif home in names and rest:
                ends = _NORDIC_LINKS.get(rest, ())
                far = ends[1 - ends.index(home)] if home in ends else rest.partition("_")[0]
                homes[name] = home
                far_ends[name] = f"{far}_{rest}" if f"{far}_{rest}" in names else far
        return cls([name for name in names if name not in homes], homes, far_ends)

    @property
    def outside(self) -> list[str]:
        """The zones beyond the region that its links reach."""
        return sorted(set(self.far_ends.values()) - {*self.zones, *self.homes})

    def lines(self) -> pd.DataFrame:
        """A line for each link. The domain's rows limit it, through its hubs."""
        rows = []
        for hub, far in self.far_ends.items():
            if far not in self.homes or far > hub:
                name = "ALEGrO" if hub in _ALEGRO else f"{far}-{hub}"
                limit = _ALEGRO_MW if hub in _ALEGRO else np.inf
                rows.append((name, far, hub, -limit, limit))
        return pd.DataFrame(rows, columns=["id", "from_zone", "to_zone", "min_flow", "max_flow"])

    def borders(self) -> pd.DataFrame:
        """The AC borders or, where those that we know do not join the zones, all pairs of them."""
        is_nordic = _OWN_GRID in self.homes.values()
        zones = [zone for zone in self.zones if not (is_nordic and zone == _OWN_GRID)]
        pairs = [(start, end) for start, end in _AC_BORDERS if start in zones and end in zones]
        joined = DisjointSet(zones)
        for pair in pairs:
            joined.merge(*pair)
        if joined.n_subsets > 1:
            pairs = list(combinations(zones, 2))
        return pd.DataFrame([*pairs, *self.homes.items()], columns=["from_zone", "to_zone"])


def read_domain(source: Source) -> JaoDomain:
    cells = load(source, "the domain")
    matches = filter(None, map(_PTDF.fullmatch, cells.frame.columns))
    hubs = {match[0]: match[1].strip() for match in matches}
    if not hubs or not cells.header("ram(mw)?"):
        found = listed(map(shown, cells.frame.columns))
        raise InputError(
            f"{cells.label}: not a flow-based domain, with columns ram and ptdf_AT; the header has {found}"
        )
    if flag := cells.header(PRESOLVED):
        cells = cells.where(cells.read_headers({flag: Column("presolved", "flag", False)})["presolved"])
    if cells.frame.empty:
        raise InputError(f"{cells.label}: no row is presolved; is the file cut short?")
    times = times_of(cells)
    names = _names(cells)
    is_equality = names.str.casefold().str.startswith("equality constraint").to_numpy()
    _check_end(times, is_equality, cells.label)
    if is_equality.all():
        raise InputError(f"{cells.label}: has only equality constraints; is the file cut short?")
    cells = cells.where(~is_equality)
    times = times[~is_equality]
    names = names[~is_equality]
    wanted = {name: Column(f"ptdf_{hub}", "number", np.nan) for name, hub in hubs.items()}
    columns = cells.read_headers(wanted | {str(cells.header("ram(mw)?")): Column("ram", "number")})
    limits = pd.DataFrame({"time": times, "name": names.to_numpy(), "ram": columns["ram"]})
    ptdf = pd.DataFrame({_hub_name(hub): columns[f"ptdf_{hub}"] for hub in hubs.values()})
    return JaoDomain(cells.label, limits, _of_the_region(ptdf, cells))


def _hub_name(name: str) -> str:
    """jao-py's older frames have the hubs in lower case."""
    return name.upper() if name.islower() else name


def _names(cells: Cells) -> pd.Series:
    """The element, its direction and the outage under which it is monitored."""

    def part(pattern: str, form: str) -> pd.Series:
        header = cells.header(pattern)
        texts = cells.frame[header].map(as_text) if header else pd.Series("", index=cells.frame.index)
        parts = {}
        for text in texts.unique():
            name = " ".join(text.split())[:_LONGEST_NAME].strip()
            parts[text] = "" if name.casefold() in _NO_NAME else form.format(name)
        return texts.map(parts)

    element = part("cnec?name", "{}").replace("", "limit")
    return element + part("direction", " ({})").str.lower() + part("contname", " / {}")


def _check_end(times: pd.DatetimeIndex, is_equality: np.ndarray, label: str) -> None:
    """Every time has about as many rows as the others, and the same equality constraints."""
    rows = pd.Series(is_equality).groupby(times).agg(["size", "sum"])
    last = rows.loc[times[-1]]
    others = rows.drop(index=times[-1])
    if others.empty:
        return
    least = others.min()
    lacks_equalities = last["sum"] < least["sum"]
    lacks_rows = least["size"] >= 20 and last["size"] < least["size"] / 2
    if lacks_equalities or lacks_rows:
        raise InputError(
            f"{label}: has {last['size']} presolved rows for {written(times[-1])}, {last['sum']} of them equality "
            f"constraints, and at least {least['size']} and {least['sum']} for every other time; the file is cut short"
        )


def _of_the_region(ptdf: pd.DataFrame, cells: Cells) -> pd.DataFrame:
    """Without the hubs outside the region, whose columns are empty."""
    ptdf = ptdf.dropna(axis="columns", how="all")
    if not len(ptdf.columns):
        raise InputError(f"{cells.label}: every ptdf column is empty")
    problems = cells.problems()
    empty = ptdf.isna().to_numpy()
    problems.rows(cells.label, np.asarray(empty.any(axis=1)), lambda i: f"no ptdf for {listed(ptdf.columns[empty[i]])}")
    problems.raise_or_warn()
    return ptdf


def zone_key(name: str) -> str:
    """One spelling for JAO's DE and others' DE_LU or DE-LU, and for NO1 and NO_1."""
    bare = re.sub(r"^(hub[_ ]|bzn\|)", "", name, flags=re.IGNORECASE)
    key = re.sub(r"[\W_]", "", bare).upper()
    return "DE" if key == "DELU" else key


def long_term_rights(lta: Source, ltn: Source | None, hubs: Hubs, timeline: Timeline) -> pd.DataFrame:
    """The case's lta table. A nomination uses up its own direction, and frees as much in the other."""
    label, capacity = _by_period(lta, "the long-term allocations", hubs, timeline, "min")
    if ltn is not None:
        ltn_label, nominated = _by_period(ltn, "the long-term nominations", hubs, timeline, "mean")
        opposite = nominated.swaplevel(0, 1).rename_axis([*_PAIR, "period"])
        capacity = capacity.sub(nominated, fill_value=0).add(opposite, fill_value=0).round(6)
        over = capacity[capacity < -_NOMINATION_ROUNDING_MW]
        if len(over):
            start, end, period = over.index[0]
            raise InputError(
                f"{ltn_label}: the nominations from {start} to {end} in period {period} exceed the allocation in "
                f"{label} by {-over.iloc[0]:g} MW; are the two files swapped?"
            )
    return capacity.clip(lower=0).rename("capacity").reset_index()


def _by_period(source: Source, role: str, hubs: Hubs, timeline: Timeline, how: str) -> tuple[str, pd.Series]:
    """MW by border and period. `how` makes one figure of the several that a long period has."""
    cells = load(source, role)
    borders = {name: _border(name, hubs) for name in cells.frame.columns}
    pairs = {name: pair for name, pair in borders.items() if pair}
    if not pairs:
        found = listed(map(shown, cells.frame.columns))
        raise InputError(f"{cells.label}: not {role} of this region, with columns like border_AT_CZ; it has {found}")
    foreign = [name for name in cells.frame.columns if name.lower().startswith("border") and name not in pairs]
    wanted = {name: Column(name, "number", np.nan, low=0) for name in (*pairs, *foreign)}
    times = times_of(cells)
    wide = pd.DataFrame(cells.read_headers(wanted), index=times)
    problems = cells.problems()
    problems.rows(cells.label, times.duplicated(), lambda i: f"an earlier row is of {written(times[i])} too")
    problems.raise_or_warn()
    if unused := [name for name in foreign if wide[name].fillna(0).any()]:
        warn(f"{cells.label}: {listed(unused)}: not within the domain's region, and left out")
    when = timeline.pairs(times, cells.label)
    wide = wide.loc[when["time"], list(pairs)].dropna(axis="columns", how="all")
    gaps = wide.columns[wide.isna().any()]
    if len(gaps):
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
        start = names.get(zone_key("".join(words[:cut])))
        end = names.get(zone_key("".join(words[cut:])))
        if start and end and start != end:
            return start, end
    return None
