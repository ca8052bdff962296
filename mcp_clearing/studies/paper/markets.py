"""The forms of a case that the study clears: with its MIC orders held, and with Table V's orders on ATC lines."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case

MIXES = ("BO", "BO/PUN", "BO/PUN/MIC")


def income_orders(case: Case) -> pd.Series:
    """The ids of the orders that have a minimum income condition."""
    orders = case.complex
    has_terms = (orders["fixed_term"] != 0) | (orders["variable_term"] != 0)
    return orders["id"][(orders["kind"] == "mic") & has_terms]


def with_mic_set_held(case: Case, active: Collection[str]) -> Case:
    """The active MIC orders lose their income conditions and the others leave, so that no choice remains.

    The scheduled stop steps of an order that leaves stay as plain steps, as they do when it is deactivated.
    """
    conditional = income_orders(case)
    steps = case.steps
    orders = case.complex
    leaving = conditional[~conditional.isin(list(active))]
    gone = steps["order"].isin(leaving)
    orders.loc[conditional.index, ["fixed_term", "variable_term"]] = 0.0
    kept = _made_plain(steps, gone)[~gone | steps["scheduled_stop"]]
    return _changed(case, steps=kept, complex=orders.drop(index=leaving.index))


def mixes_of(case: Case) -> list[str]:
    """Those of Table V's cases for which the market has the kind of order that they add."""
    present = (True, case.steps["pun"].any(), len(income_orders(case)))
    return [mix for mix, added in zip(MIXES, present, strict=True) if added]


def order_mix(case: Case, mix: str) -> Case:
    """Table V's cases. Every bid stays; PUN bids and MIC orders outside the mix become plain steps."""
    steps = case.steps
    orders = case.complex
    if "MIC" not in mix:
        mic = orders["kind"] == "mic"
        steps = _made_plain(steps, steps["order"].isin(orders["id"][mic]))
        orders = orders[~mic]
    return _changed(case, steps=steps if "PUN" in mix else steps.assign(pun=False), complex=orders)


def atc_form(case: Case) -> Case:
    """Each branch becomes a line with its limits. Where branches have no ends, each border becomes one."""
    branches = case.branches
    if branches.empty:
        return case
    if (branches["from_zone"] == "").any():
        added = _border_lines(case)
    else:
        # In a period without a row a branch has no limit, but a line has no capacity.
        by_period = branches[~branches["id"].isin(branches["id"][branches["period"] == 0])]
        unlimited = by_period.drop_duplicates("id").assign(period=0, min_flow=-np.inf, max_flow=np.inf)
        added = pd.concat([branches, unlimited])
        added = added[added.columns.intersection(case.lines.columns)]
    lines = pd.concat([case.lines, added], ignore_index=True)
    return _changed(case, lines=lines, branches=None, ptdf=None, borders=None, network="plain")


def _border_lines(case: Case) -> pd.DataFrame:
    """A border's capacity is the largest exchange over it that, on its own, overloads no branch."""
    borders = case.borders[["from_zone", "to_zone"]]
    zones = pd.Index(case.zones["zone"])
    names = case.branches["id"].unique()
    start = zones.get_indexer(pd.Index(borders["from_zone"]))
    end = zones.get_indexer(pd.Index(borders["to_zone"]))
    ids = [f"ATC {number}" for number in range(1, len(borders) + 1)]
    lines = []
    for period in range(1, case.periods + 1):
        limits = _in_period(case.branches, ["id"], period).set_index("id").reindex(names)
        factors = _in_period(case.ptdf, ["branch", "zone"], period)
        ptdf = factors.pivot(index="branch", columns="zone", values="ptdf").reindex(index=names, columns=zones)
        to_slack = ptdf.fillna(0).to_numpy()
        per_mw = to_slack[:, start] - to_slack[:, end]
        low = limits[["min_flow"]].fillna(-np.inf).to_numpy()
        high = limits[["max_flow"]].fillna(np.inf).to_numpy()
        there = _largest_exchange(per_mw, low, high)
        back = _largest_exchange(-per_mw, low, high)
        lines.append(borders.assign(id=ids, period=period, min_flow=-back, max_flow=there))
    return pd.concat(lines)


def _largest_exchange(per_mw: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    room = np.full(per_mw.shape, np.inf)
    np.divide(np.where(per_mw > 0, high, low), per_mw, out=room, where=np.abs(per_mw) > 1e-9)
    return np.asarray(room.min(axis=0).clip(0))


def _in_period(table: pd.DataFrame, keys: list[str], period: int) -> pd.DataFrame:
    return table[table["period"].isin([0, period])].sort_values("period").drop_duplicates(keys, keep="last")


def _made_plain(steps: pd.DataFrame, chosen: pd.Series) -> pd.DataFrame:
    plain = {"order": "", "min_quantity": 0.0, "scheduled_stop": False}
    return steps.assign(**{column: steps[column].mask(chosen, value) for column, value in plain.items()})


def _changed(case: Case, **changes: Any) -> Case:
    """Zones and periods stay, even those that only a removed order named."""
    return case.replace(zones=case.zones, periods=case.periods, **changes)
