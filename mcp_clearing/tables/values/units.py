"""The units that a header may state, and their conversion to MW and EUR."""

import re
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Conversion:
    factor: float = 1.0
    is_energy: bool = False
    """Whether the numbers, once scaled, are MWh that still need dividing by the hours of their period."""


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


def conversion(stated: str, unit: str) -> Conversion | None:
    """From the stated unit to a column's own, or nothing where no fixed factor exists."""
    spelt = re.sub(r"€|euros?", "eur", stated.strip().casefold())
    spelt = re.sub(r"[\s_]*(?:/|per)[\s_]*|[\s_]+", "/", spelt)
    return _CONVERSIONS.get(unit, {}).get(spelt)


def scaled(numbers: np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    """The product as someone would have typed it: 0.0123 GW is 12.3 MW, not 12.300000000000001."""
    distinct, codes = np.unique(numbers * factor, return_inverse=True)
    return np.array([float(f"{value:.15g}") for value in distinct.tolist()], dtype=float)[codes]
