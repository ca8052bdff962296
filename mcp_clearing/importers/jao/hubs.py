"""The geography that JAO takes for granted: which hubs are zones or ends of links, and who borders whom."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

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


def zone_key(name: str) -> str:
    """One spelling for JAO's DE and others' DE_LU or DE-LU, and for NO1 and NO_1."""
    key = re.sub(r"[\W_]", "", re.sub(r"^(hub[_ ]|bzn\|)", "", name, flags=re.IGNORECASE)).upper()
    return "DE" if key == "DELU" else key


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
        names, homes, far_ends = list(names), {}, {}
        for name in names:
            home, _, rest = name.partition("_")
            if _ALEGRO.get(name) in names:
                (other,) = _ALEGRO.keys() - {name}
                homes[name], far_ends[name] = _ALEGRO[name], other if other in names else _ALEGRO[other]
            elif home in names and rest:
                ends = _NORDIC_LINKS.get(rest, ())
                far = ends[1 - ends.index(home)] if home in ends else rest.partition("_")[0]
                homes[name], far_ends[name] = home, f"{far}_{rest}" if f"{far}_{rest}" in names else far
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
                name, limit = ("ALEGrO", _ALEGRO_MW) if hub in _ALEGRO else (f"{far}-{hub}", np.inf)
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
