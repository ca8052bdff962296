"""The options of a solve, under the names that Pyomo and PATH give them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from math import inf, nan
from pathlib import Path
from typing import Any

from mcp_clearing.errors import InputError

NAME = "mcp_clearing"
logger = logging.getLogger("mcp_clearing.pyomo_solver")

_LIMITS = "time_limit", "major_iteration_limit", "minor_iteration_limit", "cumulative_iteration_limit"
_KNOWN = *_LIMITS, "convergence_tolerance", "output", "logfile", "optfile"
# Pyomo's name for the time limit, and the keywords of PATH's AMPL driver.
_SYNONYMS = {"timelimit": "time_limit", "option_file": "optfile"}
_ANSWERS = dict.fromkeys(("yes", "true", "on", "1"), True) | dict.fromkeys(("no", "false", "off", "0"), False)


@dataclass(frozen=True)
class Settings:
    convergence_tolerance: float = 1e-6
    time_limit: float = inf
    major_iteration_limit: float = inf
    minor_iteration_limit: float = inf
    cumulative_iteration_limit: float = inf
    output: bool = True
    logfile: Path | None = None


def read_settings(*sources: Mapping[str, Any]) -> Settings:
    """Later sources win, and all win over an option file. Warns of the options that mean nothing here."""
    given = _merged(*sources)
    if "optfile" in given:
        given = _merged(_option_file(Path(given.pop("optfile"))), given)
    read: dict[str, Any] = {}
    for name, setting in given.items():
        if name in _LIMITS or name == "convergence_tolerance":
            read[name] = _number(name, setting)
        elif name == "output":
            if str(setting).lower() not in _ANSWERS:
                raise InputError(f"output must be yes or no, not {setting!r}")
            read[name] = _ANSWERS[str(setting).lower()]
        elif name == "logfile":
            read[name] = Path(setting)
        else:
            hint = "".join(f"; did you mean {near}?" for near in get_close_matches(name, _KNOWN, 1, 0.85))
            logger.warning("%s: the option %s has no meaning here and is ignored%s", NAME, name, hint)
    return Settings(**read)


def _merged(*sources: Mapping[str, Any]) -> dict[str, Any]:
    named = [(str(name).lower(), setting) for source in sources for name, setting in source.items()]
    return {_SYNONYMS.get(name, name): setting for name, setting in named if setting is not None}


def _number(name: str, setting: Any) -> float:
    try:
        number = float(setting)
    except (TypeError, ValueError):
        number = nan
    if name == "convergence_tolerance" and not 0 < number < inf:
        raise InputError(f"{name} must be a number above 0, not {setting!r}")
    if not number >= 0:
        raise InputError(f"{name} must be a number of 0 or more, not {setting!r}")
    return number


def _option_file(file: Path) -> dict[str, str]:
    """PATH's format: a name and a value on each line, and comments that start with * or #."""
    try:
        lines = file.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError(f"the option file {file} cannot be read: {error}") from None
    options = {}
    for number, line in enumerate(lines, 1):
        words = line.partition("#")[0].replace("=", " ").replace(";", " ").split()
        if not words or words[0].startswith("*"):
            continue
        if len(words) != 2:
            raise InputError(f"{file}, line {number}: expected a name and a value, not {line.strip()!r}")
        options[words[0]] = words[1]
    return options
