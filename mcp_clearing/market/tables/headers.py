"""Tell which column a header names, in what unit, or which it was probably meant to name."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcp_clearing.market.tables.arrays import Column, Table
from mcp_clearing.market.tables.cells import as_text
from mcp_clearing.market.tables.problems import closest, shown
from mcp_clearing.market.tables.times import zone_in_header

OWN_NAME = 0
SYNONYM = 1
FALLBACK = 2
"""The rank of a word that counts only if nothing better does."""


@dataclass(frozen=True)
class Conversion:
    """From the unit that a header states to MW and EUR."""

    factor: float = 1.0
    is_energy: bool = False
    """Whether the numbers, once scaled, are MWh that still need dividing by the hours of their period."""


@dataclass(frozen=True)
class Naming:
    """How a header names a column."""

    column: Column
    rank: int
    """`OWN_NAME`, `SYNONYM` or `FALLBACK`. The lowest wins."""
    conversion: Conversion
    zone: str | None


_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3}
_MONEY = {"eur": 1.0, "keur": 1e3, "meur": 1e6} | dict.fromkeys(("c", "ct", "cent", "ceur", "eurct", "eurcent"), 0.01)
_POWER = {f"{prefix}{unit}": Conversion(size) for prefix, size in _PREFIXES.items() for unit in ("w", "wh/h")}
_CONVERSIONS = {
    "MW": _POWER | {f"{prefix}wh": Conversion(size, is_energy=True) for prefix, size in _PREFIXES.items()},
    "MW per period": {f"{prefix}w": Conversion(size) for prefix, size in _PREFIXES.items()},
    "MW per minute": {
        f"{prefix}w/{time}": Conversion(size) for prefix, size in _PREFIXES.items() for time in ("min", "minute")
    },
    "EUR/MWh": {
        f"{money}/{prefix}wh": Conversion(worth / size)
        for money, worth in _MONEY.items()
        for prefix, size in _PREFIXES.items()
    },
    "EUR": {money: Conversion(worth) for money, worth in _MONEY.items()},
}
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


def naming(header: object, table: Table) -> Naming | None:
    """Nothing for an unknown header, and for one in a unit that cannot be converted."""
    words = _words(table)
    text = as_text(header)[:200]
    word = _squeezed(plain_name(text))
    if word in words:
        column, rank = words[word]
        # A header may be no more than its unit.
        implied = "MWh" if text.casefold() == "energy" else text
        return Naming(column, rank, conversion(implied, column.unit) or Conversion(), None)
    word, remark = split_header(text)
    if word not in words:
        return None
    column, rank = words[word]
    converted = conversion(remark, column.unit)
    zone = zone_in_header(remark) if column.name == "period" else None
    return Naming(column, rank, converted or Conversion(), zone) if converted or zone else None


def columns_named(headers: Iterable[object], table: Table) -> set[str]:
    namings = (naming(header, table) for header in headers)
    return {found.column.name for found in namings if found}


def conversion(stated: str, unit: str) -> Conversion | None:
    """From the stated unit to a column's own, or nothing where no fixed factor exists."""
    spelt = re.sub(r"€|euros?", "eur", stated.strip().casefold())
    spelt = re.sub(r"[\s_]*(?:/|per)[\s_]*|[\s_]+", "/", spelt)
    return _CONVERSIONS.get(unit, {}).get(spelt)


def scaled(numbers: np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    """The product as someone would have typed it: 0.0123 GW is 12.3 MW, not 12.300000000000001."""
    distinct, codes = np.unique(numbers * factor, return_inverse=True)
    return np.array([float(f"{value:.15g}") for value in distinct.tolist()], dtype=float)[codes]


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
    """Similarity ratios miss a typo in a very short name, such as `pum`."""
    alike = (k for k in known if len(k) == len(name) > 2 and sum(map(str.__ne__, k, name)) == 1)
    return next(alike, None)


def split_header(header: object) -> tuple[str, str]:
    """A header's letters and digits, and the unit or remark that follows them: `Volume [GW]` is `volume` and `GW`."""
    text = as_text(header)[:200]
    stated = _STATED_UNIT.search(text)
    if not stated:
        return _squeezed(text.casefold()), ""
    name = re.sub(r"[ _]in[ _]*$", "", text[: stated.start()].casefold())
    return _squeezed(name), (stated[1] or stated[2]).strip()


def _squeezed(name: str) -> str:
    return re.sub(r"[\s\-_/.,]", "", name)


@lru_cache(maxsize=64)
def _words(table: Table) -> dict[str, tuple[Column, int]]:
    """Each word that names a column, with its rank. Where two columns have one word, the better rank keeps it."""
    words: dict[str, tuple[Column, int]] = {}
    for column in table.columns:
        words |= {_squeezed(word): (column, FALLBACK) for word in column.fallbacks}
    for column in table.columns:
        words |= {_squeezed(word): (column, SYNONYM) for word in column.synonyms}
    return words | {_squeezed(column.name): (column, OWN_NAME) for column in table.columns}


def misnamed(header: str, meant: Column) -> str:
    """Renaming is no cure for a column in another unit: its numbers would be misread."""
    remark = split_header(header)[1]
    unit = meant.unit
    if not unit and (meant.is_fraction or meant.name == "ptdf"):
        unit = "fractions of 1"
    if not remark or not unit:
        return f"unknown column {shown(header)}; did you mean {meant.name!r}?"
    if conversion(remark, unit):
        return f"unknown column {shown(header)}; did you mean {f'{meant.name} ({remark})'!r}?"
    return (
        f"the column {shown(header)} is in {shown(remark)}, but {meant.name} is read in {unit}; "
        f"convert its numbers to {unit}, and then name it {meant.name!r}"
    )
