"""An order for zones, orders and network elements that follows from their content, not from names or rows.

A heuristic's path depends on the order of its variables, so this is what makes renaming harmless. It is colour
refinement: each item's fingerprint takes in its rows and, round by round, the fingerprints of what those name.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcp_clearing.case import Case
from mcp_clearing.conditions.indices import Texts
from mcp_clearing.market.schema import ORDER_TABLES, TABLES
from mcp_clearing.market.tables.arrays import ArrayTable, CodedText, Column, positions, sorted_names
from mcp_clearing.solver.problem import Floats, Ints

Prints = NDArray[np.uint64]
Ordering = dict[str, Texts]
"""The names of each kind of item, in the order in which the model holds them."""

_ENDS = {"from_zone": "zones", "to_zone": "zones"}
_REFERENCES = {
    "zones": {"zone": "zones"},
    "lines": {"id": "lines", **_ENDS},
    "branches": {"id": "branches", **_ENDS},
    "line_sets": {"id": "line_sets", "line": "lines"},
    "complex": {"id": "complex"},
    "blocks": {"id": "blocks", "zone": "zones", "parent": "blocks", "exclusive_group": "groups", "loop": "loops"},
    "flexible": {"id": "flexible", "zone": "zones"},
    "ptdf": {"branch": "branches", "zone": "zones"},
    "borders": _ENDS,
    "steps": {"zone": "zones", "order": "complex"},
    "lta": _ENDS,
    "position_limits": {"zone": "zones"},
    "links": {"child": "blocks", "parent": "blocks"},
}
"""For each table, the columns that hold a name, and the kind of item that they name."""
_KINDS = ["zones", "lines", "branches", "line_sets", "complex", "groups", "blocks", "flexible", "loops"]

# Any further order type has ids and zones. Fingerprints depend on the places in both lists, so it comes last.
_FURTHER_ORDERS = [table for table in ORDER_TABLES if table not in _REFERENCES]
_REFERENCES |= {table: {"id": table, "zone": "zones"} for table in _FURTHER_ORDERS}
_KINDS += _FURTHER_ORDERS

_NAMED_IN = {"zones": ("zones", "zone"), "groups": ("blocks", "exclusive_group"), "loops": ("blocks", "loop")}

# A long chain of equal zones needs a round for each, so the rounds are limited by the work that they take.
_WORK = 5_000_000
_FEWEST_ROUNDS = 8
_MOST_ROUNDS = 200


@dataclass(frozen=True)
class _Rows:
    """A table's rows: the fingerprint of their values, and by column the items that they name, or -1."""

    content: Prints
    items: list[Ints]
    roles: list[int]


def order_by_content(case: Case) -> Ordering:
    """Names decide only between identical items: those with equal content, joined in the same way to equal items."""
    tables = {table: case._arrays[table] for table in _REFERENCES}
    names = {kind: _names(tables, kind) for kind in _KINDS}
    ends = np.cumsum([len(found) for found in names.values()])
    spans = {kind: slice(end - len(names[kind]), end) for kind, end in zip(names, ends, strict=True)}
    rows = [_rows(name, table, names, spans) for name, table in tables.items() if len(table)]
    kinds = np.repeat(np.arange(len(names), dtype=np.uint64), [len(found) for found in names.values()])
    prints = _distinguished(_mixed(kinds), rows, list(spans.values()))
    return {kind: names[kind][np.argsort(prints[span], kind="stable")] for kind, span in spans.items()}


def _names(tables: dict[str, ArrayTable], kind: str) -> Texts:
    table, column = _NAMED_IN.get(kind, (kind, "id"))
    return sorted_names(tables[table][column])


def _rows(name: str, table: ArrayTable, names: dict[str, Texts], spans: dict[str, slice]) -> _Rows:
    # A column that a case does not use leaves its order as it is, whichever columns later releases add.
    used = [c for c in TABLES[name].columns if not _is_unused(c, table[c.name])]
    references = {c.name: _REFERENCES[name][c.name] for c in used if c.name in _REFERENCES[name]}
    items = []
    for column, kind in references.items():
        position = positions(names[kind], table[column])
        items.append(np.where(position < 0, -1, position + spans[kind].start))
    values = {c.name: _numbers(c, table[c.name]) for c in used if c.kind != "text"}
    salt = list(_REFERENCES).index(name)
    content = _step_prints(values) if name == "steps" else _prints(values, salt, len(table))

    # Rows that name the same items act as one, which makes a round cheap however many steps there are.
    group = np.zeros(len(table), dtype=np.intp)
    for named in items:
        group = pd.factorize(group * (named.max() + 2) + named + 1)[0]
    total = np.zeros(group.max() + 1, dtype=np.uint64)
    member = np.zeros(group.max() + 1, dtype=np.intp)
    np.add.at(total, group, content)
    member[group] = np.arange(len(table))
    # A border has no direction.
    roles = [1, 1] if name == "borders" else list(range(1, len(items) + 1))
    return _Rows(total[total != 0], [named[member[total != 0]] for named in items], roles)


def _is_unused(column: Column, cells: CodedText | NDArray[Any]) -> bool:
    if column.required:
        return False
    values = cells.distinct if isinstance(cells, CodedText) else cells
    return bool((pd.isna(values) | (values == column.default)).all())


def _numbers(column: Column, cells: CodedText | NDArray[Any]) -> Floats:
    if isinstance(cells, CodedText):
        return positions(np.array(column.choices), cells).astype(float)
    return cells.astype(float, copy=False)


def _step_prints(steps: dict[str, Floats]) -> Prints:
    """Linear in the quantities, so that splitting a divisible step in two changes nothing either."""
    quantity = steps["quantity"]
    minimum = steps.pop("min_quantity", np.zeros(1))
    terms = _prints(steps | {"quantity": quantity * steps.get("indivisible", 0)}, 0, len(quantity))
    watts = np.rint(quantity * 1000000.0).astype(np.uint64)
    least = np.rint(minimum * 1000000.0).astype(np.uint64)
    return terms * watts + _mixed(terms) * least


def _prints(values: dict[str, Floats], salt: int, count: int) -> Prints:
    prints = _mixed(np.full(count, salt, dtype=np.uint64))
    for numbers in values.values():
        # Zero and NaN each have more than one pattern of bits.
        bits = np.where(np.isnan(numbers), 1e300, numbers + 0.0).view(np.uint64)
        prints = _mixed(prints ^ bits)
    return prints


def _mixed(prints: Prints) -> Prints:
    """SplitMix64's scrambling, under which sums of fingerprints tell multisets apart."""
    prints = prints + np.uint64(0x9E3779B97F4A7C15)
    prints ^= prints >> np.uint64(30)
    prints *= np.uint64(0xBF58476D1CE4E5B9)
    prints ^= prints >> np.uint64(27)
    prints *= np.uint64(0x94D049BB133111EB)
    prints ^= prints >> np.uint64(31)
    return prints


def _distinguished(prints: Prints, rows: list[_Rows], spans: list[slice]) -> Prints:
    """Refine, then mark the first identical item by name and refine again, so that what is joined to it follows."""
    work = len(prints) + sum(len(table.content) * len(table.items) for table in rows)
    rounds = iter(range(int(np.clip(_WORK // max(work, 1), _FEWEST_ROUNDS, _MOST_ROUNDS))))
    prints = _stable(prints, rows, rounds)
    for span in spans:
        while True:
            identical = span.start + _repeated(prints[span])
            if not len(identical):
                break
            if next(rounds, None) is None:
                prints[identical] += identical.astype(np.uint64)
                prints = _refined(prints, rows)
                break
            prints[identical[prints[identical].argmin()]] ^= np.uint64(1)
            prints = _stable(prints, rows, rounds)
    return prints


def _repeated(prints: Prints) -> Ints:
    """Where a fingerprint stands that is not the only one of its value."""
    value = np.searchsorted(np.sort(prints), prints)
    return np.flatnonzero(np.bincount(value)[value] > 1)


def _stable(prints: Prints, rows: list[_Rows], rounds: Iterator[int]) -> Prints:
    classes = len(pd.unique(prints))
    for _ in rounds:
        prints = _refined(prints, rows)
        before = classes
        classes = len(pd.unique(prints))
        if classes in (before, len(prints)):
            break
    return prints


def _refined(prints: Prints, rows: list[_Rows]) -> Prints:
    # The extra last item stands for "none".
    known = np.append(prints, np.uint64(0))
    received = _mixed(known)
    for table in rows:
        whole = table.content.copy()
        for named, role in zip(table.items, table.roles, strict=True):
            whole += _mixed(known[named] + np.uint64(role << 8))
        for named, role in zip(table.items, table.roles, strict=True):
            np.add.at(received, named, _mixed(whole + np.uint64(role)))
    return received[:-1]
