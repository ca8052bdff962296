"""What the headers of a price table mean, and which of a case's zones a published name is."""

import re
from collections.abc import Iterable, Mapping

from mcp_clearing.importers.sheets import header_key
from mcp_clearing.market.schema import TABLES
from mcp_clearing.tables.headers import split_header


def _words(column: str, more: str) -> re.Pattern[str]:
    """The headers that a case's own tables take for this column, and more."""
    known = next(each for each in TABLES["steps"].columns if each.name == column)
    return re.compile("|".join([*map(header_key, (column, *known.synonyms)), more]))


WHEN = _words(
    "period",
    r"(delivery|market|trading)?(date|day|time|datetime|timestamp|start|starttime|hour|period|quarter)(utc|cet|local)?"
    r"|mtu|fecha|datum|data|hora|ora|periodo|stunde|heure|unnamed0|",
)
ZONE = _words("zone", "area|areaname|mapcode|country|node")
PRICE = _words("price", "(dayahead|da|spot|published|clearing|marginal|market)price|mcp|precio|prezzo|preis|prix")
_ABOUT_PRICE = re.compile(r"^(?:bzn|ba|mba)\||(?<![a-z])(?:day.?ahead|prices?)(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"wh|€|eur|gbp|usd|chf|pln|nok|sek|dkk", re.IGNORECASE)
# ENTSO-E's names, and those of the exchanges' own files.
_SAME_ZONE = (
    ("delu", "de"),
    ("itnorth", "nord"),
    ("itcentrenorth", "cnor"),
    ("itcentresouth", "csud"),
    ("itsouth", "sud"),
    ("itcalabria", "cala"),
    ("itsicily", "sici"),
    ("itsardinia", "sard"),
    ("spain", "es"),
    ("portugal", "pt"),
)
_OTHER_NAME = dict(_SAME_ZONE) | {short: long for long, short in _SAME_ZONE}


def name_of(header: str) -> str:
    """A header's letters and digits, without its unit or time zone."""
    return header_key(split_header(header)[0])


def unit_of(header: str) -> str:
    remark = split_header(header)[1]
    return remark if _UNIT.search(remark) else ""


def zone_in(header: str) -> str:
    """`BZN|ES`, `price_ES` and `ES [EUR/MWh]` all name ES."""
    bare = header[: header.rindex(unit)] if (unit := unit_of(header)) else header
    return _ABOUT_PRICE.sub("", bare).strip(" _-/()[]")


def case_zone(name: str, zones: Iterable[str], renamed: Mapping[str, str]) -> str | None:
    zones = list(zones)
    for spelling in (name, zone_in(name)):
        if (meant := renamed.get(spelling, spelling)) in zones:
            return meant
    key = header_key(zone_in(name))
    for wanted in (key, _OTHER_NAME.get(key)):
        if wanted and len(alike := [zone for zone in zones if header_key(zone) == wanted]) == 1:
            return alike[0]
    return None
