"""Warn of zones that may not be what their author meant: misspelt, cut off, or merged into one region."""

from itertools import islice

import numpy as np
import pandas as pd

from mcp_clearing.market.coverage import Coverage, groups
from mcp_clearing.market.doubts import spelling
from mcp_clearing.market.keys import positions_in
from mcp_clearing.market.schema import ZONE_COLUMNS
from mcp_clearing.tables.problems import SHOWN_PER_KIND, Problems, listed, shown
from mcp_clearing.tables.schema import Columns, row_count

_MOST_SLIPS = 1_000
_TELLING_LENGTH = 6
"""Names this long are seldom one letter apart by design."""


def doubt_zones(tables: dict[str, Columns], coverage: Coverage, inferred: set[str], problems: Problems) -> None:
    in_ptdf = positions_in(pd.unique(tables["ptdf"]["zone"]), coverage.zones) >= 0
    if "zones" in inferred:
        _doubt_spellings(tables, coverage, in_ptdf, problems)
    _doubt_isolated(tables, coverage, in_ptdf, problems)
    if "borders" in inferred and in_ptdf.any() and (tables["branches"]["from_zone"] == "").all():
        _doubt_region(tables, coverage, in_ptdf, problems)


def _dead_ends(tables: dict[str, Columns], coverage: Coverage, in_ptdf: np.ndarray) -> np.ndarray:
    """The zones without orders that only lines name, and those to a single neighbour."""
    count = len(coverage.zones)
    start, end = coverage.ends(tables["lines"])
    neighbours = np.bincount(np.unique(np.r_[start * count + end, end * count + start]) // count, minlength=count)
    on_border = np.isin(np.arange(count), coverage.ends(tables["borders"]))
    return (neighbours == 1) & ~coverage.trades & ~in_ptdf & ~on_border


def _doubt_spellings(tables: dict[str, Columns], coverage: Coverage, in_ptdf: np.ndarray, problems: Problems) -> None:
    """A mere likeness counts only if one of the two zones lacks something, as a misspelt one does."""
    zones = coverage.zones
    is_long = np.array([len(zone) >= _TELLING_LENGTH for zone in zones])
    has_gaps = coverage.trades & (coverage.has_orders != coverage.has_orders.any(axis=0)).any(axis=1)
    dead_ends = _dead_ends(tables, coverage, in_ptdf)
    lacking = dead_ends | (~coverage.trades & (in_ptdf | is_long))
    if coverage.is_linked.any():
        lacking |= ~coverage.is_linked
    elif len(zones) > 1:
        lacking |= has_gaps | is_long | _is_one_sided(tables, coverage)
    suspects, doubtful = zones[lacking], set(zones[lacking | ~coverage.trades])
    pairs = list(spelling.same_but_for_form(zones))
    if doubtful:
        pairs += [pair for pair in spelling.same_to_the_eye(zones) if doubtful.intersection(pair)]
    if len(suspects):
        pairs += islice(spelling.slips(suspects, zones[coverage.trades]), _MOST_SLIPS)
    if dead_ends.any():
        pairs += islice(spelling.slips(zones[dead_ends], zones[coverage.trades], any_letter=True), _MOST_SLIPS)
    if not pairs:
        return
    # Whoever draws a line between two zones knows that they are two.
    links = (tables["lines"], tables["branches"])
    joined = {frozenset(ends) for link in links for ends in zip(link["from_zone"], link["to_zone"], strict=True)}
    found = sorted({tuple(sorted(pair)) for pair in pairs if frozenset(pair) not in joined})
    for first, second in found[:SHOWN_PER_KIND]:
        named = " and ".join(f"{_spelt_out(zone)} (in {_first_table(tables, zone)})" for zone in (first, second))
        advice = "spell them alike or, if they are two zones, list all zones in a zones table"
        problems.doubt("steps", f"{named} look like one zone, but are cleared as two; {advice}")
    if len(found) > SHOWN_PER_KIND:
        problems.doubt("steps", "and more pairs of zones like the last")


def _is_one_sided(tables: dict[str, Columns], coverage: Coverage) -> np.ndarray:
    sides = np.zeros((2, len(coverage.zones)), dtype=bool)
    for orders in (tables["steps"], tables["blocks"], tables["flexible"]):
        sides[(orders["side"] == "supply").astype(int), positions_in(coverage.zones, orders["zone"])] = True
    return ~(sides[0] & sides[1])


def _spelt_out(zone: str) -> str:
    """A letter of another alphabet cannot be seen in print."""
    return shown(zone) if zone.isascii() else f"{shown(zone)}, written {zone[:40]!a}"


def _first_table(tables: dict[str, Columns], zone: str) -> str:
    return next(table for table, column in ZONE_COLUMNS if (tables[table][column] == zone).any())


def _doubt_isolated(tables: dict[str, Columns], coverage: Coverage, in_ptdf: np.ndarray, problems: Problems) -> None:
    """A case with no network at all is separate markets by design. `settle_borders` names the zones of ptdf."""
    network = next((name for name in ("ptdf", "branches", "lines", "borders") if row_count(tables[name])), None)
    isolated = coverage.zones[coverage.trades & ~coverage.is_linked & ~in_ptdf]
    if network and len(isolated):
        remedy = "add a line or a border"
        if network == "ptdf":
            remedy = "give a reference zone a row with ptdf 0 and its borders, if those are listed, or add a line"
        problems.doubt(
            network,
            f"zone {listed(map(shown, isolated))}: on no line or border, so cut off and cleared alone; "
            f"{remedy} (one with limits of 0, if this is meant)",
        )


def _doubt_region(tables: dict[str, Columns], coverage: Coverage, in_ptdf: np.ndarray, problems: Problems) -> None:
    """Without borders, the zones of ptdf are taken for one whole region. Name the signs that they are not."""
    ptdf, count = tables["ptdf"], len(coverage.zones)
    zone, branch = positions_in(coverage.zones, ptdf["zone"]), count + pd.factorize(ptdf["branch"])[0]
    loads = ptdf["ptdf"] != 0
    is_loading = np.bincount(zone[loads], minlength=count) > 0
    references = int((in_ptdf & ~is_loading).sum())

    def regions(rows: np.ndarray, least: int) -> list[np.ndarray]:
        group = groups(branch.max() + 1, zone[rows], branch[rows])[:count]
        members = np.unique(zone[rows])
        labels, sizes = np.unique(group[members], return_counts=True)
        return [coverage.zones[members[group[members] == label]] for label in labels[sizes >= least]]

    # Where zeros are written out for the other region's zones, only the factors that are not 0 tell.
    for found in (regions(np.ones_like(loads), 2), regions(loads, 1 if references > 1 else 2)):
        if len(found) > 1:
            named = listed(f"({listed(members)})" for members in found)
            problems.doubt(
                "ptdf",
                f"the groups of zones {named} share no branch, but are cleared as one flow-based region, in which "
                "any two zones may exchange; add a borders table with the pairs that may",
            )
            return
    outside = coverage.zones[coverage.trades & coverage.is_linked & ~in_ptdf]
    if not references and len(outside):
        problems.doubt(
            "ptdf",
            f"zone {listed(map(shown, outside))}: not in this table, so outside the flow-based region and joined "
            "by lines only; give a reference zone a row with ptdf 0 or, if this is meant, add a borders table",
        )
