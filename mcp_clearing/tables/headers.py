"""Tell which column a header names, in what unit, or which it was probably meant to name."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from mcp_clearing.tables.cells import as_text
from mcp_clearing.tables.problems import closest, shown
from mcp_clearing.tables.schema import Column, Table
from mcp_clearing.tables.values.times import zone_in_header
from mcp_clearing.tables.values.units import Conversion, conversion

_UNIT = re.compile(r"\s*[(\[]\s*(?:mw|eur|€|(?:eur|€)/mwh)\s*[)\]]$")
_STATED_UNIT = re.compile(
    r"[(\[]([^()\[\]]{1,40})[)\]]$"
    r"|[ _/-]((?:[kmgt]wh?|[km]?(?:eur|€)|utc|ces?t|gbp|usd|chf|[dns][eko]k|pln|ct|pct|percent|%)(?:[ _/].*)?)$",
    re.IGNORECASE,
)
# Words that are not near a column's name in spelling, but whose loss would change the market unnoticed.
SYNONYMS = {
    "area": "zone",
    "qty": "quantity",
    "volume": "quantity",
    "hour": "period",
    "losses": "loss",
    "mar": "min_ratio",
    "min_acceptance_ratio": "min_ratio",
    "minimum_acceptance_ratio": "min_ratio",
    "group": "exclusive_group",
    "end_price": "price_end",
    "min_volume": "min_quantity",
    "complex": "order",
    "ramp": "ramp_up",
    "from": "from_zone",
    "to": "to_zone",
    "x": "reactance",
}


def plain_name(header: object) -> str:
    """A header, table or setting name without regard to case and spacing: `From Zone` is `from_zone`."""
    return re.sub(r"[\s\-_]+", "_", _UNIT.sub("", as_text(header)[:200].casefold()))


def meant_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that an unknown one was probably meant to be."""
    known = list(known)
    if SYNONYMS.get(name) in known:
        return SYNONYMS[name]
    bare = re.sub(r"_?[(\[].*|^is_|_id$", "", name)
    same_letters = [other for other in known if sorted(other) == sorted(bare)]
    return same_letters[0] if same_letters else closest(name, known) or _one_letter_off(name, known)


def _one_letter_off(name: str, known: list[str]) -> str | None:
    """Similarity ratios miss a slip in a very short name, such as `pum`."""
    alike = (k for k in known if len(k) == len(name) > 2 and sum(map(str.__ne__, k, name)) == 1)
    return next(alike, None)


@dataclass(frozen=True)
class Naming:
    """How a header names a column."""

    column: Column
    rank: int
    """0 for its own name, 1 for a synonym, and 2 for a word that counts only if nothing better does."""
    conversion: Conversion
    zone: str | None


def split_header(header: object) -> tuple[str, str]:
    """A header's letters and digits, and the unit or remark that follows them: `Volume [GW]` is `volume` and `GW`."""
    text = as_text(header)[:200]
    stated = _STATED_UNIT.search(text)
    name = re.sub(r"[ _]in[ _]*$", "", text[: stated.start()].casefold()) if stated else text.casefold()
    return _squeezed(name), (stated[1] or stated[2]).strip() if stated else ""


def _squeezed(name: str) -> str:
    return re.sub(r"[\s\-_/.,]", "", name)


@lru_cache(maxsize=64)
def _words(table: Table) -> dict[str, tuple[Column, int]]:
    ranked = [
        (c, rank, (c.name,) if not rank else (c.synonyms, c.fallbacks)[rank - 1])
        for rank in (2, 1, 0)
        for c in table.columns
    ]
    return {_squeezed(word): (column, rank) for column, rank, words in ranked for word in words}


def naming(header: object, table: Table) -> Naming | None:
    """Nothing for an unknown header, and for one in a unit that cannot be converted."""
    words, text = _words(table), as_text(header)[:200]
    if found := words.get(_squeezed(plain_name(text))):
        # A header may be no more than its unit.
        implied = "MWh" if text.casefold() == "energy" else text
        return Naming(*found, conversion(implied, found[0].unit) or Conversion(), None)
    name, remark = split_header(text)
    if not (found := words.get(name)):
        return None
    converted, zone = conversion(remark, found[0].unit), zone_in_header(remark) if found[0].name == "period" else None
    return Naming(*found, converted or Conversion(), zone) if converted or zone else None


def columns_named(headers: Iterable[object], table: Table) -> set[str]:
    return {found.column.name for header in headers if (found := naming(header, table))}


def misnamed(header: str, meant: Column) -> str:
    """Renaming is no cure for a column in another unit: its numbers would be misread."""
    remark, unit = split_header(header)[1], meant.unit or "fractions of 1" * (meant.is_fraction or meant.name == "ptdf")
    if not remark or not unit:
        return f"unknown column {shown(header)}; did you mean {meant.name!r}?"
    if conversion(remark, unit):
        return f"unknown column {shown(header)}; did you mean {f'{meant.name} ({remark})'!r}?"
    return (
        f"the column {shown(header)} is in {shown(remark)}, but {meant.name} is read in {unit}; "
        f"convert its numbers to {unit}, and then name it {meant.name!r}"
    )
