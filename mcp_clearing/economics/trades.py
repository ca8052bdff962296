"""What each order sells or buys in each period, for how much, and what it gains."""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.economics.tables import as_array, as_table
from mcp_clearing.result import Result
from mcp_clearing.tables.arrays import CodedText, positions, sorted_names
from mcp_clearing.tables.schema import Columns, rows_of, stacked, to_frame


def trades(case: Case, result: Result) -> Columns:
    """A row for each accepted step or leg and each of the case's periods that it covers, in MWh and EUR.

    `revenue` is negative for a buyer. `zone` is a position in the case's table, and `period` counts from 0.
    `owner` is a position among the sorted owners, of whom the first has no name.
    """
    readers = {"steps": _steps, "blocks": _blocks, "flexible": _flexible}
    present = (name for name in readers if name == "steps" or len(case._arrays[name]))
    rows = stacked(*(_trading(case, name, readers[name](case, result)) for name in present))
    if (rows["span"] > 1).any():
        row, period = _ranges((rows["period"] - 1) * rows["span"], rows["span"])
        rows = rows_of(rows, row)
    else:
        period = rows["period"] - 1

    paid = as_array(result.prices, "zone", "price", _zones(case), case.periods)[rows["zone"], period]
    if rows["pun"].any():
        pun = np.zeros(case.periods)
        pun[result.pun_prices["period"].to_numpy(dtype=int) - 1] = result.pun_prices["price"]
        paid = np.where(rows["pun"], pun[period], paid)
    energy = rows["power"] * case.hours
    sold = np.where(rows["sells"], energy, -energy)
    surplus = sold * (paid - rows["asked"]) - rows["fixed"] / rows["span"]
    amounts = {"period": period, "energy": energy, "revenue": sold * paid, "surplus": surplus}
    return {name: rows[name] for name in ("zone", "owner", "sells")} | amounts


def by_zone(case: Case, traded: Columns) -> pd.DataFrame:
    zones = _zones(case)
    cell, size = traded["zone"] * case.periods + traded["period"], len(zones) * case.periods
    consumer, producer = (
        np.bincount(cell, traded["surplus"] * (traded["sells"] == sells), size).reshape(-1, case.periods)
        for sells in (False, True)
    )
    return as_table("zone", zones, consumer=consumer, producer=producer)


def by_owner(case: Case, traded: Columns) -> pd.DataFrame:
    """Orders without an owner share the row with an empty name."""
    energy, sells = traded["energy"], traded["sells"]
    amounts = {"sold": energy * sells, "bought": energy * ~sells, "volume": energy}
    amounts |= {name: traded[name] for name in ("revenue", "surplus")}
    # Unlike `np.bincount`, pandas makes up for the rounding errors of a long sum.
    totals = pd.DataFrame(amounts).groupby(traded["owner"]).sum()
    rounded = {name: totals[name].to_numpy().round(9) + 0.0 for name in amounts}
    return to_frame({"owner": _owners(case)[totals.index]} | rounded)


def _zones(case: Case) -> np.ndarray:
    zones: CodedText = case._arrays["zones"]["zone"]
    return zones.distinct


def _owners(case: Case) -> np.ndarray:
    named = sorted_names(*(case._arrays[name]["owner"] for name in ("steps", "blocks", "flexible", "complex")))
    return np.insert(named, 0, "")


def _ranges(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row as often as its count, with the numbers from its first on."""
    row = np.repeat(np.arange(len(count)), count)
    return row, np.arange(len(row)) + (first - (np.cumsum(count) - count))[row]


def _ratios(decided: pd.DataFrame, ids: CodedText) -> np.ndarray:
    """The result's ratio for each row of the case's table."""
    ratio = np.zeros(len(ids.distinct) + 1)
    ratio[positions(ids.distinct, decided["id"])] = decided["ratio"].to_numpy()
    return ratio[ids.codes]


def _steps(case: Case, result: Result) -> Columns:
    steps, orders = case._arrays["steps"], case._arrays["complex"]
    accepted, quantity, owners = result.steps["accepted"].to_numpy(dtype=float), steps["quantity"], _owners(case)
    share = np.divide(accepted, quantity, out=np.zeros(len(steps)), where=quantity > 0)
    asked = steps["price"] + (steps["price_end"] - steps["price"]) * share / 2
    owner, fixed = positions(owners, steps["owner"]), np.zeros(len(steps))
    if len(orders):
        order = positions(orders["id"].distinct, steps["order"])
        member = np.flatnonzero(order >= 0)
        order = order[member]
        owner[member] = np.where(owner[member] > 0, owner[member], positions(owners, orders["owner"])[order])
        # A scalable order's fixed term falls on its steps by their volume, or evenly if it trades nothing.
        term = orders["fixed_term"] * orders["kind"].matches("scalable") * (_ratios(result.complex, orders["id"]) > 0)
        weight = np.where(np.bincount(order, accepted[member])[order] > 0, accepted[member], 1.0)
        fixed[member] = term[order] * weight / np.bincount(order, weight)[order]
    own = {"owner": owner, "period": steps["period"], "pun": steps["pun"]}
    return {"row": np.arange(len(steps)), **own, "power": accepted, "asked": asked, "fixed": fixed}


def _blocks(case: Case, result: Result) -> Columns:
    legs = case._arrays["blocks"]
    return _legs(case, "blocks", np.arange(len(legs)), legs["period"], _ratios(result.blocks, legs["id"]))


def _flexible(case: Case, result: Result) -> Columns:
    """Each leg, once for each of the starts that the result lists for its order."""
    legs, starts = case._arrays["flexible"], result.flexible
    order = positions(legs["id"].distinct, starts["id"])
    by_order = np.argsort(order, kind="stable")
    first, end = (np.searchsorted(order[by_order], legs["id"].codes + past) for past in (0, 1))
    leg, place = _ranges(first, end - first)
    period, ratio = (starts[name].to_numpy(kind)[by_order[place]] for name, kind in (("period", int), ("ratio", float)))
    return _legs(case, "flexible", leg, period + legs["offset"][leg], ratio)


def _legs(case: Case, name: str, row: np.ndarray, period: np.ndarray, ratio: np.ndarray) -> Columns:
    table = case._arrays[name]
    own = {"owner": positions(_owners(case), table["owner"])[row], "period": period, "pun": np.zeros(len(row), bool)}
    amounts = {"power": table["quantity"][row] * ratio, "asked": table["price"][row], "fixed": np.zeros(len(row))}
    return {"row": row, **own, **amounts}


def _trading(case: Case, name: str, offers: Columns) -> Columns:
    """The offers that trade or pay a fixed term, with more of what their `row` in the named table says."""
    idle, owned = (offers["power"] == 0) & (offers["fixed"] == 0), np.flatnonzero(offers["owner"])
    # An owner who trades nothing keeps a row, and so a place among the owners.
    is_kept = ~idle
    is_kept[owned[np.unique(offers["owner"][owned], return_index=True)[1]]] = True
    kept = np.flatnonzero(is_kept)
    offers, table = rows_of(offers, kept), case._arrays[name]
    offers["period"][idle[kept]] = 1
    row = offers.pop("row")
    zone, sells = positions(_zones(case), table["zone"]), table["side"].matches("supply")
    return offers | {"zone": zone[row], "sells": sells[row], "span": case._spans(name)[row]}
