"""What each order sells or buys in each period, for how much, and what it gains."""

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.economics.tables import as_array, as_table, positions
from mcp_clearing.result import Result
from mcp_clearing.tables.schema import TEXT


def trades(case: Case, result: Result) -> pd.DataFrame:
    """A row for each accepted step or leg and each of the case's periods that it covers, in MWh and EUR.

    `revenue` is negative for a buyer. `zone` is a position in the case's table, and `period` counts from 0.
    """
    rows = pd.concat([_steps(case, result), _blocks(case, result), _flexible(case, result)], ignore_index=True)
    span = rows.pop("span").to_numpy()
    rows = rows.iloc[np.repeat(np.arange(len(rows)), span)].reset_index(drop=True)
    within = np.arange(len(rows)) - np.repeat(np.cumsum(span) - span, span)
    zone, period = rows["zone"].to_numpy(), (rows["period"].to_numpy() - 1) * np.repeat(span, span) + within

    paid = as_array(result.prices, "zone", "price", case.zones["zone"], case.periods)[zone, period]
    pun = np.zeros(case.periods)
    pun[result.pun_prices["period"].to_numpy(dtype=int) - 1] = result.pun_prices["price"]
    paid = np.where(rows["pun"], pun[period], paid)
    energy = rows["power"] * case.hours
    sold = np.where(rows["sells"], energy, -energy)
    surplus = sold * (paid - rows["asked"]) - rows["fixed"] / np.repeat(span, span)
    return rows[["zone", "owner", "sells"]].assign(period=period, energy=energy, revenue=sold * paid, surplus=surplus)


def by_zone(case: Case, traded: pd.DataFrame) -> pd.DataFrame:
    zones = case.zones["zone"]
    cell, size = (traded["zone"] * case.periods + traded["period"]).to_numpy(), len(zones) * case.periods
    consumer, producer = (
        np.bincount(cell, traded["surplus"] * (traded["sells"] == sells), size).reshape(-1, case.periods)
        for sells in (False, True)
    )
    return as_table("zone", zones, consumer=consumer, producer=producer)


def by_owner(traded: pd.DataFrame) -> pd.DataFrame:
    """Orders without an owner share the row with an empty name."""
    energy, sells = traded["energy"], traded["sells"]
    amounts = traded.assign(sold=energy * sells, bought=energy * ~sells, volume=energy)
    totals = amounts.groupby("owner")[["sold", "bought", "volume", "revenue", "surplus"]].sum().round(9) + 0.0
    return totals.reset_index().astype({"owner": TEXT})


def _steps(case: Case, result: Result) -> pd.DataFrame:
    steps, orders, accepted = case.steps, case.complex, result.steps["accepted"].to_numpy(dtype=float)
    order, quantity = positions(orders["id"], steps["order"]), steps["quantity"].to_numpy()
    share = np.divide(accepted, quantity, out=np.zeros(len(steps)), where=quantity > 0)
    owner = np.where(steps["owner"] == "", np.append(orders["owner"].to_numpy(dtype=object), "")[order], steps["owner"])

    # A scalable order's fixed term falls on its steps by their volume, or evenly if it trades nothing.
    active = result.complex["ratio"].to_numpy()[positions(result.complex["id"], orders["id"])] > 0
    term = np.append(orders["fixed_term"].to_numpy() * (orders["kind"] == "scalable") * active, 0.0)[order]
    weight = np.where(np.bincount(order + 1, accepted)[order + 1] > 0, accepted, 1.0)
    fixed = term * weight / np.bincount(order + 1, weight)[order + 1]
    asked = steps["price"] + (steps["price_end"] - steps["price"]) * share / 2
    return _rows(case, steps.assign(owner=owner, span=case._spans("steps")), accepted, asked, fixed)


def _blocks(case: Case, result: Result) -> pd.DataFrame:
    legs = case.blocks.assign(span=case._spans("blocks"), pun=False)
    ratio = result.blocks["ratio"].to_numpy()[positions(result.blocks["id"], legs["id"])]
    return _rows(case, legs, legs["quantity"].to_numpy() * ratio, legs["price"], np.zeros(len(legs)))


def _flexible(case: Case, result: Result) -> pd.DataFrame:
    starts = result.flexible[["id", "period", "ratio"]]
    legs = case.flexible.assign(span=case._spans("flexible"), pun=False).merge(starts, on="id")
    legs = legs.assign(period=legs["period"] + legs["offset"])
    return _rows(case, legs, (legs["quantity"] * legs["ratio"]).to_numpy(), legs["price"], np.zeros(len(legs)))


def _rows(case: Case, orders: pd.DataFrame, power: np.ndarray, asked: pd.Series, fixed: np.ndarray) -> pd.DataFrame:
    """An owner who trades nothing keeps a row, and so a place among the owners."""
    idle = (power == 0) & (fixed == 0)
    kept = ~idle | (~orders["owner"].duplicated().to_numpy() & (orders["owner"] != "").to_numpy())
    orders = orders[kept]
    columns = {
        "zone": positions(case.zones["zone"], orders["zone"]),
        "period": np.where(idle[kept], 1, orders["period"].to_numpy(dtype=int)),
        "sells": (orders["side"] == "supply").to_numpy(dtype=bool),
        "owner": orders["owner"].to_numpy(dtype=object),
        **{name: orders[name].to_numpy() for name in ("span", "pun")},
    }
    return pd.DataFrame(columns | {"power": power[kept], "asked": asked.to_numpy()[kept], "fixed": fixed[kept]})
