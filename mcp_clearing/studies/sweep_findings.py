"""What a sweep's thresholds did, in words. The command prints this too, so it needs no matplotlib."""

import pandas as pd

from mcp_clearing.market.tables.problems import counted

FATES = {"paradoxical_accepted": "once partial, then accepted", "paradoxical_rejected": "once partial, then removed"}
"""Headings for the orders that some iteration found paradoxical. None of them ends accepted at a loss."""

_CHANGES = {
    "welfare": ("Welfare", ",.2f", " EUR"),
    "iterations": ("The number of iterations", ",.0f", ""),
    "paradoxical_rejected": ("The number of orders removed", ",.0f", ""),
    "paradoxically_rejected": ("The number of orders rejected though in the money", ",.0f", ""),
}
"""For each column: the subject of its sentence, the format of its numbers, and their unit."""
_CENT = 0.01


def findings(cleared: pd.DataFrame) -> list[str]:
    """A paragraph for each approach and step, from the scenarios that have a result."""
    paragraphs = []
    for (approach, step), rows in cleared.groupby(["approach", "step"], sort=False):
        name = f"Approach {approach}"
        if cleared["step"].nunique() > 1:
            name += f" with a step of {step:g}"
        paragraphs.append(f"{name}: {_compared(rows)}")
    return paragraphs


def _compared(rows: pd.DataFrame) -> str:
    rows = rows.assign(seed=rows["seed"].fillna(0)).set_index("seed")
    lowest = rows["threshold"].min()
    highest = rows["threshold"].max()
    low = rows[rows["threshold"] == lowest][list(_CHANGES)].astype(float)
    high = rows[rows["threshold"] == highest][list(_CHANGES)].astype(float)
    changes = (low - high).dropna()
    if lowest == highest or changes.empty:
        return "there are no two thresholds with a result to compare."
    seeds = f", on {counted(len(changes), 'seed')}" if rows.index.nunique() > 1 else ""
    sentences = [f"the first threshold was lowered from {highest:g}% to {lowest:g}%{seeds}."]
    for column, (subject, form, unit) in _CHANGES.items():
        sentences.append(f"{subject} {_moved(changes[column], form, unit)}.")
    spread = rows.groupby("seed")["welfare"].max() - rows.groupby("seed")["welfare"].min()
    if spread.max() <= _CENT:
        return " ".join([*sentences, "No threshold changed welfare."])
    best = rows["threshold"][rows["welfare"] >= rows["welfare"].max() - _CENT].max()
    where = "" if seeds else f", and {best:g}% is the highest that gives the most"
    return " ".join([*sentences, f"Over all thresholds, welfare varies by up to {spread.max():,.2f} EUR{where}."])


def _moved(changes: pd.Series, form: str, unit: str) -> str:
    parts = []
    for verb, sizes in (("rose", changes[changes > _CENT]), ("fell", -changes[changes < -_CENT])):
        if len(sizes):
            least = format(sizes.min(), form)
            most = format(sizes.max(), form)
            amounts = least if least == most else f"between {least} and {most}"
            parts.append((f"{verb} by {amounts}{unit}", len(sizes)))
    same = int((changes.abs() <= _CENT).sum())
    if same:
        parts.append(("stayed the same", same))
    if len(parts) == 1:
        return parts[0][0]
    return ", and ".join(f"{text} on {counted(count, 'seed')}" for text, count in parts)
