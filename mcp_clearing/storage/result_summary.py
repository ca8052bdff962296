"""The fields of a result that its summary holds."""

from math import inf, isfinite, nan
from typing import Any

from mcp_clearing.errors import InputError
from mcp_clearing.market.settings import NETWORKS, SETTINGS_TABLE, read_settings
from mcp_clearing.storage.result_schema import RESULT_FORMAT
from mcp_clearing.tables.problems import Origin, Problems, shown

# Each key of the summary that is a field of a result, with its value when absent; None if it must be there.
_SUMMARY_DEFAULTS: dict[str, Any] = {
    "approach": None,
    "solver": "",
    "status": "feasible",
    "case": "",
    "mic": "whole",
    "network": "intuitive",
    "synthetic": False,
    "welfare": None,
    "welfare_bound": inf,
    "residual": nan,
    "seconds": nan,
    "threshold": 100.0,
    "route": "",
}
_NUMBERS = ("welfare", "welfare_bound", "residual", "seconds", "threshold")
_CHOICES = {"mic": ("whole", "partial", "endogenous"), "network": NETWORKS, "status": ("optimal", "feasible")}
CLOCK_KEYS = ("period_minutes", "start", "timezone")


def summary_fields(summary: dict[str, Any], label: str, problems: Problems) -> dict[str, Any]:
    version = summary.get("format", RESULT_FORMAT)
    if version not in (RESULT_FORMAT, str(RESULT_FORMAT)):
        known = f"this version of mcp-clearing reads format {RESULT_FORMAT}"
        raise InputError(f"{label}: format is {shown(version)}, but {known}")
    fields = {}
    for key, default in _SUMMARY_DEFAULTS.items():
        value = default if summary.get(key) is None else summary[key]
        if value is None:
            problems.add(label, f"{key!r} is missing")
        elif expected := _mismatch(key, value):
            problems.add(label, f"{key} is {shown(value)}, not {expected}")
        else:
            convert = float if key in _NUMBERS else bool if key == "synthetic" else str
            fields["case_name" if key == "case" else key] = convert(value)
    problems.origins[SETTINGS_TABLE] = Origin(label)
    clock = read_settings({key: summary.get(key) for key in CLOCK_KEYS}, problems)
    return fields | {key: getattr(clock, key) for key in CLOCK_KEYS}


def _mismatch(key: str, value: Any) -> str | None:
    """What the value should have been, if it is not."""
    if key in _NUMBERS:
        is_number = type(value) is float or (type(value) is int and abs(value) < 1e300)
        return None if is_number and (key != "welfare" or isfinite(value)) else "a number"
    if key in _CHOICES:
        return None if value in _CHOICES[key] else " or ".join(_CHOICES[key])
    if key == "synthetic":
        return None if isinstance(value, bool) else "true or false"
    return None if isinstance(value, str | int) else "text"
