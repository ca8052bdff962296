"""Warn of input that is valid, but may not be what its author meant.

Zones may be misspelt, cut off or merged into one region. An owner may be spelt in two ways. Periods may have the wrong
length or numbering, or no orders.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
import pandas as pd

from mcp_clearing.market.normalise import NormalisedCase
from mcp_clearing.market.periods import Coverage, end_positions, groups
from mcp_clearing.market.schema import ALL_PERIODS, MAX_ZONES, ZONE_COLUMNS, order_tables_with
from mcp_clearing.market.settings import ASSUMED_MINUTES, SETTINGS_TABLE, Settings, times_after
from mcp_clearing.market.tables.arrays import Columns, row_count
from mcp_clearing.market.tables.problems import SHOWN_PER_KIND, Problems, first_rows, listed, positions_in, shown
from mcp_clearing.market.tables.times import changes_clock

_MOST_TYPOS = 1_000
_TELLING_LENGTH = 6
"""Names this long are seldom one letter apart by design."""
_MINUTES_BY_PERIODS = {
    **{96 * days: 15 for days in range(2, 11)},
    **{hours * 60 // minutes: minutes for minutes in (5, 10, 15, 30) for hours in (23, 24, 25)},
}
"""The counts that make whole days of shorter periods, those with a clock change included."""
_ELEMENT_KEYS = {
    "lines": ("id",),
    "branches": ("id",),
    "ptdf": ("branch", "zone"),
    "lta": ("from_zone", "to_zone"),
    "position_limits": ("zone",),
}
"""By table, the columns that name the element whose rows may differ by period."""
_MOST_LETTERS = 40
"""Longer names are not searched for typos."""
# Cyrillic and Greek letters that are drawn like Latin ones, and Latin ones that have no plain form in Unicode.
_AS_LATIN = str.maketrans(
    "АВЕКМНОРСТУХІЈЅаеорсухіјѕΑΒΕΖΗΙΚΜΝΟΡΤΥΧονØøŁłıĐđ", "ABEKMHOPCTYXIJSaeopcyxijsABEZHIKMNOPTYXovOoLliDd"
)
_AS_DIGITS = str.maketrans("OoIl", "0011")

Pair = tuple[str, str]


def add_input_warnings(market: NormalisedCase, coverage: Coverage, problems: Problems) -> None:
    """Note the warnings on a case that has no faults."""
    _warn_of_zones(market.tables, coverage, market.inferred, problems)
    _warn_of_owners(market.tables, problems)
    _warn_of_periods(market.tables, coverage, market.settings, problems)


def _warn_of_zones(tables: dict[str, Columns], coverage: Coverage, inferred: set[str], problems: Problems) -> None:
    in_ptdf = positions_in(pd.unique(tables["ptdf"]["zone"]), coverage.zones) >= 0
    if "zones" in inferred:
        _warn_of_spellings(tables, coverage, in_ptdf, problems)
    _warn_of_isolated(tables, coverage, in_ptdf, problems)
    if "borders" in inferred and in_ptdf.any() and (tables["branches"]["from_zone"] == "").all():
        _warn_of_region(tables, coverage, in_ptdf, problems)


def _dead_ends(tables: dict[str, Columns], coverage: Coverage, in_ptdf: np.ndarray) -> np.ndarray:
    """The zones without orders that only lines name, and those to a single neighbour."""
    count = len(coverage.zones)
    start, end = end_positions(coverage.zones, tables["lines"])
    directed_pairs = np.unique(np.r_[start * count + end, end * count + start])
    neighbours = np.bincount(directed_pairs // count, minlength=count)
    on_border = np.isin(np.arange(count), end_positions(coverage.zones, tables["borders"]))
    return (neighbours == 1) & ~coverage.trades & ~in_ptdf & ~on_border


def _warn_of_spellings(tables: dict[str, Columns], coverage: Coverage, in_ptdf: np.ndarray, problems: Problems) -> None:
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
    suspects = zones[lacking]
    doubtful = set(zones[lacking | ~coverage.trades])
    pairs = list(_same_but_for_form(zones))
    if doubtful:
        pairs += [pair for pair in _same_to_the_eye(zones) if doubtful.intersection(pair)]
    if len(suspects):
        pairs += islice(_typos(suspects, zones[coverage.trades]), _MOST_TYPOS)
    if dead_ends.any():
        pairs += islice(_typos(zones[dead_ends], zones[coverage.trades], any_letter=True), _MOST_TYPOS)
    if not pairs:
        return
    # Whoever draws a line between two zones knows that they are two.
    links = (tables["lines"], tables["branches"])
    joined = {frozenset(ends) for link in links for ends in zip(link["from_zone"], link["to_zone"], strict=True)}
    found = sorted({tuple(sorted(pair)) for pair in pairs if frozenset(pair) not in joined})
    for first, second in found[:SHOWN_PER_KIND]:
        named = " and ".join(f"{_spelt_out(zone)} (in {_first_table(tables, zone)})" for zone in (first, second))
        advice = "spell them alike or, if they are two zones, list all zones in a zones table"
        problems.add_warning("steps", f"{named} look like one zone, but are cleared as two; {advice}")
    if len(found) > SHOWN_PER_KIND:
        problems.add_warning("steps", "and more pairs of zones like the last")


def _is_one_sided(tables: dict[str, Columns], coverage: Coverage) -> np.ndarray:
    sides = np.zeros((2, len(coverage.zones)), dtype=bool)
    for name in order_tables_with("zone"):
        zone = positions_in(coverage.zones, tables[name]["zone"])
        if name in order_tables_with("side"):
            sells = tables[name]["side"] == "supply"
            sides[sells.astype(int), zone] = True
        else:  # An order without a side may both buy and sell.
            sides[:, zone] = True
    return ~(sides[0] & sides[1])


def _spelt_out(zone: str) -> str:
    """A letter of another alphabet cannot be seen in print."""
    return shown(zone) if zone.isascii() else f"{shown(zone)}, written {zone[:40]!a}"


def _first_table(tables: dict[str, Columns], zone: str) -> str:
    return next(table for table, column in ZONE_COLUMNS if (tables[table][column] == zone).any())


def _warn_of_isolated(tables: dict[str, Columns], coverage: Coverage, in_ptdf: np.ndarray, problems: Problems) -> None:
    """A case with no network at all is separate markets by design. `normalise` names the zones of ptdf."""
    network = next((name for name in ("ptdf", "branches", "lines", "borders") if row_count(tables[name])), None)
    isolated = coverage.zones[coverage.trades & ~coverage.is_linked & ~in_ptdf]
    if network and len(isolated):
        remedy = "add a line or a border"
        if network == "ptdf":
            remedy = "give a reference zone a row with ptdf 0 and its borders, if those are listed, or add a line"
        problems.add_warning(
            network,
            f"zone {listed(map(shown, isolated))}: on no line or border, so cut off and cleared alone; "
            f"{remedy} (one with limits of 0, if this is meant)",
        )


def _warn_of_region(tables: dict[str, Columns], coverage: Coverage, in_ptdf: np.ndarray, problems: Problems) -> None:
    """Without borders, the zones of ptdf are taken for one whole region. Name the signs that they are not."""
    ptdf = tables["ptdf"]
    count = len(coverage.zones)
    zone = positions_in(coverage.zones, ptdf["zone"])
    branch = count + pd.factorize(ptdf["branch"])[0]
    loads = ptdf["ptdf"] != 0
    is_loading = np.bincount(zone[loads], minlength=count) > 0
    references = int((in_ptdf & ~is_loading).sum())

    def regions(rows: np.ndarray, least: int) -> list[np.ndarray]:
        group = groups(branch.max() + 1, zone[rows], branch[rows])[:count]
        members = np.unique(zone[rows])
        labels, sizes = np.unique(group[members], return_counts=True)
        return [coverage.zones[members[group[members] == label]] for label in labels[sizes >= least]]

    # Where zeros are written out for the other region's zones, only the factors that are not 0 tell.
    by_rows = regions(np.ones_like(loads), 2)
    by_factors = regions(loads, 1 if references > 1 else 2)
    for found in (by_rows, by_factors):
        if len(found) > 1:
            named = listed(f"({listed(members)})" for members in found)
            problems.add_warning(
                "ptdf",
                f"the groups of zones {named} share no branch, but are cleared as one flow-based region, in which "
                "any two zones may exchange; add a borders table with the pairs that may",
            )
            return
    outside = coverage.zones[coverage.trades & coverage.is_linked & ~in_ptdf]
    if not references and len(outside):
        problems.add_warning(
            "ptdf",
            f"zone {listed(map(shown, outside))}: not in this table, so outside the flow-based region and joined "
            "by lines only; give a reference zone a row with ptdf 0 or, if this is meant, add a borders table",
        )


def _warn_of_periods(tables: dict[str, Columns], coverage: Coverage, settings: Settings, problems: Problems) -> None:
    periods = coverage.periods
    minutes = _MINUTES_BY_PERIODS.get(periods)
    if settings.period_minutes is None and minutes:
        problems.add_warning(
            "steps",
            f"{periods} periods and no period_minutes, so each is taken to last {ASSUMED_MINUTES} minutes; "
            f"set period_minutes = {minutes} in the case's settings or, if they are hours, {ASSUMED_MINUTES}",
        )
    _warn_of_clock(settings, periods, problems)
    for name, keys in _ELEMENT_KEYS.items():
        _warn_of_numbering(name, tables[name], keys, periods // coverage.spans[name], problems)
    _warn_of_empty_periods(coverage, problems)


def _warn_of_clock(settings: Settings, periods: int, problems: Problems) -> None:
    if settings.start and settings.timezone:
        minutes = settings.period_minutes or ASSUMED_MINUTES
        _warn_of_day_length(settings.start, settings.timezone, periods, minutes, problems)
    elif settings.timezone:
        problems.add_warning(SETTINGS_TABLE, 'timezone has no effect without a start, such as start = "2025-03-30"')
    elif settings.start:
        first = pd.Timestamp(settings.start)
        if not first.tz and changes_clock(first) and first.hour < 3:
            advice = 'set the timezone, such as "Europe/Berlin" or "UTC"'
            problems.add_warning(
                SETTINGS_TABLE, f"Europe's clocks change on {first:%Y-%m-%d}, which times ignore; {advice}"
            )


def _warn_of_day_length(start: str, timezone: str, periods: int, minutes: int, problems: Problems) -> None:
    """A case that starts at midnight and ends an hour from it has probably the wrong day's number of periods."""
    first, end = times_after(start, timezone, np.array([0, periods * minutes]))
    midnight = (end.tz_localize(None) + pd.Timedelta(hours=12)).normalize()
    midnight = midnight.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    if first.hour or first.minute or midnight <= first:
        return
    hours_off = abs((end - midnight).total_seconds()) / 3600
    changes = midnight.utcoffset() != first.utcoffset()
    if hours_off == 1 or (changes and 0 < hours_off <= 2):
        problems.add_warning(
            SETTINGS_TABLE,
            f"the case has {periods} periods, but the clock {'changes' if changes else 'does not change'} in "
            f"{timezone} after {first:%Y-%m-%d %H:%M}, so that "
            f"{(midnight - first).total_seconds() / 60 / minutes:g} reach to midnight; "
            f"the last one ends at {end:%Y-%m-%d %H:%M}",
        )


def _warn_of_numbering(
    name: str, table: Columns, keys: tuple[str, ...], periods: np.ndarray, problems: Problems
) -> None:
    """A row for all periods with a few exceptions is as intended. Rows from 0 to one short of the end are not."""
    period = table["period"]
    is_general = period == ALL_PERIODS
    if is_general.all() or not is_general.any():
        return
    key = first_rows(*(table[column] for column in keys))
    own_rows = np.bincount(key, ~is_general)[key]
    has_last = np.bincount(key, period == periods)[key] > 0
    shifted = is_general & np.where(has_last, own_rows == periods, (own_rows > 0) & (2 * own_rows >= periods - 1))
    if not shifted.any() and np.array_equal(np.unique(period), np.arange(periods.max())):
        shifted = is_general  # Each period's rows have ids of their own.
    if shifted.any():
        message = (
            f"{listed(dict.fromkeys(table[keys[0]][shifted]))}: period 0 stands among rows for single periods, but "
            "periods count from 1, and 0 means every period without a row of its own; if these count from 0, "
            "add 1 to each, and if not, leave the cell empty in place of 0"
        )
        problems.add_warning(name, message)
        if name not in problems.with_period_0:
            # Noted but not shown, so that a copy of the case, whose tables have 0 for empty, stays silent too.
            problems.already_told.add(message)


def _warn_of_empty_periods(coverage: Coverage, problems: Problems) -> None:
    is_empty = coverage.priced.sum(axis=0) == 0
    if is_empty.any():
        problems.add_warning(
            "steps",
            f"no orders in {_periods(is_empty)}, where prices mean nothing and are left out of statistics; "
            "add the missing orders, or number the periods from 1 without gaps",
        )
    # A zone that only ends lines has no orders to miss.
    gaps = ~coverage.priced & ~is_empty & (coverage.trades | ~coverage.is_linked)[:, None]
    zones = np.flatnonzero(gaps.any(axis=1))
    if len(zones):
        places = listed(f"{shown(coverage.zones[zone])} ({_periods(gaps[zone])})" for zone in zones)
        problems.add_warning(
            "steps",
            f"no orders in zone {places} or in any that it can trade with, so those prices are left out of statistics; "
            "check for missing rows, and for a zone spelt in two ways",
        )


def _periods(chosen: np.ndarray) -> str:
    """Such as `periods 2, 5-9`."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    runs = (str(last) if last == before + 1 else f"{before + 1}-{last}" for before, last in edges)
    noun = "periods" if chosen.sum() > 1 else "period"
    return f"{noun} {listed(runs)}"


def _warn_of_owners(tables: dict[str, Columns], problems: Problems) -> None:
    """An owner who is spelt in two ways would be counted as two."""
    table_of: dict[str, str] = {}
    for name in order_tables_with("owner"):
        table_of |= dict.fromkeys(pd.unique(tables[name]["owner"]), name)
    pairs = list(_same_but_for_form(table_of))
    if pairs:
        named = listed(f"{shown(first)} and {shown(second)}" for first, second in pairs)
        problems.add_warning(table_of[pairs[0][1]], f"the owners {named} look like one, but are counted as two")


def _same_but_for_form(names: Iterable[str]) -> Iterator[Pair]:
    """Pairs that differ in spacing, punctuation, accents, alphabet or leading zeros: `DE-LU` and `DE_LU`."""
    return _sharing(names, _plain)


def _same_to_the_eye(names: Iterable[str]) -> Iterator[Pair]:
    """Pairs in which a letter stands for a digit: `NO1` and `N01`."""
    return _sharing(names, lambda name: _plain(name.translate(_AS_DIGITS)))


def _typos(suspects: Iterable[str], known: Iterable[str], *, any_letter: bool = False) -> Iterator[Pair]:
    """Each suspect with the known names that are one letter from it. Numbers must agree: `NO1` is not `NO2`.

    A changed letter in a short code or a closing label counts only with `any_letter`.
    """
    by_remnant = defaultdict(list)
    for name in known:
        for remnant in _remnants(name):
            by_remnant[remnant].append(name)
    for suspect in suspects:
        near = {name for remnant in _remnants(suspect) for name in by_remnant.get(remnant, ())}
        yield from ((suspect, name) for name in sorted(near) if _is_typo(suspect, name, any_letter))


def _sharing(names: Iterable[str], form: Callable[[str], str]) -> Iterator[Pair]:
    first: dict[str, str] = {}
    for name in names:
        key = form(name)
        first.setdefault(key, name)
        if key and first[key] != name:
            yield first[key], name


def _plain(name: str) -> str:
    """Letters and numbers only. Numbers stay apart, as node 1-11 is not node 11-1."""
    letters = unicodedata.normalize("NFKD", name).translate(_AS_LATIN).casefold()
    return "".join(
        f"<{word.lstrip('0')}>" if word.isdecimal() else word for word in re.findall(r"\d+|[^\W\d_]+", letters)
    )


@lru_cache(maxsize=MAX_ZONES)
def _letters_and_numbers(name: str) -> tuple[str, str]:
    plain = _plain(name)
    return re.sub(r"<\d*>", "", plain), "".join(re.findall(r"<\d*>", plain))


def _remnants(name: str) -> set[tuple[str, str]]:
    """The name less any one letter. Two names that are a typo apart have one of these in common."""
    letters, numbers = _letters_and_numbers(name)
    if not 2 <= len(letters) <= _MOST_LETTERS:
        return set()
    return {(letters[:place] + letters[place + 1 :], numbers) for place in range(len(letters) + 1)}


def _is_typo(first: str, second: str, any_letter: bool) -> bool:
    one = _letters_and_numbers(first)[0]
    other = _letters_and_numbers(second)[0]
    if len(one) != len(other):
        return True
    places = [place for place in range(len(one)) if one[place] != other[place]]
    if len(places) == 2:
        return places[1] == places[0] + 1 and sorted(one) == sorted(other)
    # One letter is all that tells DE from DK, or Zone A from Zone B.
    is_label = places == [len(one) - 1] and all(re.search(r"[A-Z]$|[\W_][a-z]$", name) for name in (first, second))
    return len(places) == 1 and (any_letter or (len(one) > 3 and not is_label))
