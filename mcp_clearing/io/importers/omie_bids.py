"""OMIE's bid files: CAB has a line per offer, DET a line per step or block leg of an offer."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.text import FixedWidthFile, Layout
from mcp_clearing.io.importers.sources import parse_date
from mcp_clearing.market.tables.problems import Problems, first_rows, listed, warn

# By line length. The new layout came with scalable orders and blocks, on 19 March 2025.
_CAB: dict[int, Layout] = {
    169: {
        "offer": (0, 7),
        "version": (7, 10),
        "unit": (10, 17),
        "side": (47, 48),
        "ramp_up": (84, 91),
        "ramp_down": (91, 98),
        "fixed_term": (98, 115),
        "variable_term": (115, 132),
        "zone": (153, 155),
        "submitted": (155, 163),
    },
    94: {
        "offer": (0, 10),
        "version": (10, 15),
        "unit": (15, 22),
        "side": (52, 53),
        "fixed_term": (54, 71),
        "zone": (78, 80),
        "submitted": (80, 88),
    },
}
_DET: dict[int, Layout] = {
    57: {
        "offer": (0, 7),
        "version": (7, 10),
        "period": (10, 12),
        "step": (12, 14),
        "price": (31, 48),
        "quantity": (48, 55),
        "divisible": (55, 56),
        "withdrawable": (56, 57),
    },
    60: {
        "offer": (0, 10),
        "version": (10, 15),
        "period": (15, 18),
        "block": (18, 20),
        "step": (20, 22),
        "group": (22, 24),
        "price": (24, 41),
        "quantity": (41, 48),
        "min_quantity": (48, 55),
        "min_ratio": (55, 60),
    },
}
_VERSIONS_PER_OFFER = 100_000
"""More than the five digits of a version can hold, so that an offer and its version make one number."""
_ZONES = {1: "ES", 2: "PT", 3: "ES", 4: "ES", 5: "ES"}
"""Offers at the French, Andorran and Moroccan borders clear in Spain."""


@dataclass(frozen=True)
class Bids:
    """The orders of a day, as tables of a case."""

    steps: pd.DataFrame
    blocks: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"period": [], "price": []}))
    complex: pd.DataFrame | None = None
    last_submitted: date | None = None

    @property
    def periods(self) -> np.ndarray:
        """The period of every row."""
        return np.concatenate([self.steps["period"], self.blocks["period"]]).astype(np.int64)

    def until(self, last: int) -> "Bids":
        """Without the rows that standing offers hold for a longer day."""
        steps = self.steps[self.steps["period"] <= last]
        blocks = self.blocks[self.blocks["period"] <= last]
        orders = None if self.complex is None else self.complex[self.complex["id"].isin(steps["order"].unique())]
        return Bids(steps, blocks, orders, self.last_submitted)


def read_bids(cab: Path, det: Path) -> Bids:
    problems = Problems()
    heads = FixedWidthFile(cab, "CAB", _CAB, problems)
    details = FixedWidthFile(det, "DET", _DET, problems)
    is_new = "block" in details.layout
    if is_new == ("variable_term" in heads.layout):
        raise InputError(f"{cab} and {det}: one has the old layout and one the new, so they are of different days")
    offers = _offers(heads)
    rows = _rows(details)
    if len(problems.errors) == 1:
        _hint_at_cut(heads, details)
    problems.raise_or_warn()
    offer = pd.Index(offers["key"]).get_indexer(pd.Index(rows["key"]))
    problems.rows(
        details.label, offer < 0, f"this offer and version is not in {cab}; is that of the same day, and whole?"
    )
    _check_rows(rows, details)
    problems.raise_or_warn()
    _check_every_offer_has_rows(offers["name"], offer, cab, det)

    # Object arrays, because pandas would check its text type again at every step.
    name = offers["name"][offer]
    common = {column: offers[column][offer] for column in ("zone", "side", "owner")}
    common |= {column: rows[column] for column in ("period", "price", "quantity")}
    is_block = rows["block"] > 0
    orders, is_complex, has_income = _complex_orders(offers, offer[~is_block & (rows["min_quantity"] > 0)], is_new)
    steps = common | {
        "id": _numbered(_numbered(name, "-", rows["period"]), "-", rows["step"]),
        "order": np.where(is_complex[offer], name, ""),
        "min_quantity": rows["min_quantity"],
        "indivisible": rows["indivisible"],
        "scheduled_stop": rows["stays"] & has_income[offer],
    }
    legs = {column: values[is_block] for column, values in (rows | common).items()}
    blocks = {column: legs[column] for column in (*common, "min_ratio")} | {
        "id": _numbered(name[is_block], "-B", legs["block"]),
        "exclusive_group": np.where(legs["group"] > 0, _numbered(name[is_block], "-G", legs["group"]), ""),
    }
    steps = {column: values[~is_block] for column, values in steps.items()}
    submitted = [parse_date(text) for text in set(heads.texts("submitted"))]
    last_submitted = max(filter(None, submitted), default=None)
    return Bids(_frame(steps), _frame(blocks), orders, last_submitted)


def _hint_at_cut(*files: FixedWidthFile) -> None:
    """A lone line of another length, after all the sound ones, is where a download broke off."""
    for file in files:
        after_last = file.problems.row_number(file.label, len(file.lines) - 1) + 1
        if file.problems.errors[0].startswith(f"{file.label}, row {after_last}:"):
            file.problems.add(file.label, "ends within a line; the file is cut short")


def _check_every_offer_has_rows(names: np.ndarray, offer_of_row: np.ndarray, cab: Path, det: Path) -> None:
    """Both files list the offers in one order, so a DET file that is cut short lacks the last ones."""
    bare = np.setdiff1d(np.arange(len(names)), offer_of_row)
    if len(bare) > 1 and bare[0] > offer_of_row.max():
        raise InputError(f"{det}: has no rows for the last {len(bare):,} offers of {cab}; the file is cut short")
    if len(bare):
        warn(f"{det}: no rows for the offer {listed(names[bare])} of {cab}; is the file cut short?")


def _frame(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(v, dtype=v.dtype, copy=False) for name, v in columns.items()}, copy=False)


def _numbered(names: np.ndarray, joint: str, numbers: np.ndarray) -> np.ndarray:
    endings = np.array([f"{joint}{number}" for number in range(numbers.max(initial=0) + 1)], dtype=object)
    return names + endings[numbers]


def _key(file: FixedWidthFile) -> np.ndarray:
    return file.whole_numbers("offer") * _VERSIONS_PER_OFFER + file.whole_numbers("version")


def _offers(file: FixedWidthFile) -> dict[str, np.ndarray]:
    key = _key(file)
    zone = file.whole_numbers("zone")
    number = key // _VERSIONS_PER_OFFER
    file.refuse("zone", ~np.isin(zone, list(_ZONES)), "1 (ES), 2 (PT) or a border (3 to 5)")
    file.refuse("offer", first_rows(number) != np.arange(len(key)), "a new offer: an earlier line has it")
    # An offer goes by its unit's code, with its own number where the code alone could be mistaken.
    units = pd.Index(file.texts("unit"))
    is_clear = ~units.duplicated(keep=False) & units.str.isalnum()
    names = [unit if clear else f"{unit}#{n}" for unit, clear, n in zip(units, is_clear, number, strict=True)]
    return {
        "key": key,
        "name": np.array(names, dtype=object),
        "owner": units.to_numpy(dtype=object),
        "zone": np.array([_ZONES.get(code, "") for code in zone], dtype=object),
        "side": np.array(["demand", "supply"], dtype=object)[file.is_letter("side", "V", "C").astype(int)],
        "variable_term": file.numbers("variable_term"),
        **{name: file.amounts(name) for name in ("fixed_term", "ramp_up", "ramp_down")},
    }


def _rows(file: FixedWidthFile) -> dict[str, np.ndarray]:
    return {
        "key": _key(file),
        "price": file.numbers("price"),
        **{name: file.whole_numbers(name) for name in ("period", "step", "block", "group")},
        **{name: file.amounts(name) for name in ("quantity", "min_quantity", "min_ratio")},
        "indivisible": file.is_letter("divisible", "N", "S"),
        "stays": file.is_letter("withdrawable", "N", "S"),
    }


def _check_rows(rows: dict[str, np.ndarray], file: FixedWidthFile) -> None:
    """What the case would refuse anyway, but here with the line of the file."""
    is_block = rows["block"] > 0
    file.refuse("period", rows["period"] < 1, "1 or more")
    file.refuse("min_ratio", is_block & (rows["min_ratio"] > 1), "at most 1")
    file.refuse("min_quantity", ~is_block & (rows["min_quantity"] > rows["quantity"]), "within the quantity")
    # Block and step have two digits each. A block has one leg in a period, whatever its step.
    step = np.where(is_block, 0, rows["step"])
    first = first_rows(rows["key"], rows["period"] * 10_000 + rows["block"] * 100 + step)
    file.problems.rows(
        file.label,
        first != np.arange(len(first)),
        lambda i: f"repeats the offer, period and step of row {file.problems.row_number(file.label, first[i])}",
    )


def _complex_orders(
    offers: dict[str, np.ndarray], with_minimum: np.ndarray, is_new: bool
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The complex table, which offers are in it, and which of them have a minimum income."""
    terms = {name: offers[name] for name in ("fixed_term", "variable_term")}
    has_terms = (terms["fixed_term"] != 0) | (terms["variable_term"] != 0)
    buyers = has_terms & (offers["side"] == "demand")
    if not is_new and buyers.any():
        warn(f"{listed(offers['name'][buyers])}: the minimum income of an offer to buy is ignored")
        has_terms &= ~buyers
    is_complex = has_terms | (offers["ramp_up"] > 0) | (offers["ramp_down"] > 0)
    is_complex[with_minimum] = True
    orders = pd.DataFrame(
        {"id": offers["name"], "owner": offers["owner"], "kind": "scalable" if is_new else "mic"}
        | {name: values * has_terms for name, values in terms.items()}
        | {name: np.where(offers[name] > 0, offers[name], np.inf) for name in ("ramp_up", "ramp_down")}
    )
    return orders[is_complex], is_complex, has_terms & (not is_new)
