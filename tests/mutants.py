"""Valid results, spoilt in seeded ways.

A spoilt result may still be valid, as when a tighter limit never binds. Only those that welfare proves wrong are
kept: the same orders are on as in a valid result, and yet the welfare differs. The audit has no part in that.
On an intuitive grid this is no proof: another patch can give a second valid result, which then counts as a miss.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing import Case, CaseWarning, ClearingError, Result, clear
from mcp_clearing.cases.awkward import FEATURES, TODAYS_FEATURES, awkward

# With PUN demand or weights an equilibrium need not have the greatest welfare, so welfare would prove nothing.
_FEATURES = [feature for feature in FEATURES if feature not in ("pun", "weights")]
_ECONOMICS = ("surplus", "congestion_income", "congestion_parts", "shadow_prices", "price_ranges", "owners")
_CLEAR_DIFFERENCE = 0.05  # EUR

_CAPACITIES, _RAMPS = ["min_flow", "max_flow"], ["ramp_up", "ramp_down"]
_NETWORK = [
    ("branches", _CAPACITIES),
    ("lines", _CAPACITIES),
    ("lines", _RAMPS),
    ("line_sets", _RAMPS),
    ("zones", _RAMPS),
]
_TODAYS_LIMITS = [
    ("lta", ["capacity"]),
    ("position_limits", ["min_position", "max_position"]),
    ("position_limits", _RAMPS),
    ("line_sets", _CAPACITIES),
    ("zones", ["max_export", "max_import"]),
    ("zones", ["daily_ramp_up", "daily_ramp_down"]),
]

Limits = list[tuple[str, list[str]]]
Clear = Callable[[Case], Result]
Mutation = Callable[[Case, Result, Clear, np.random.Generator], Result | None]


def results(seed: int, today: bool = False) -> list[tuple[str, Case, Result]]:
    """A market's valid result, and then each spoilt one that welfare shows to be wrong. `today` adds today's rules."""
    random, cleared = np.random.default_rng(seed), partial(clear, approach="321"[seed % 3])
    found = []
    with warnings.catch_warnings(action="ignore", category=CaseWarning), suppress(ClearingError):
        case = awkward(seed, [*_FEATURES, *TODAYS_FEATURES * today], most_orders=3)
        valid = cleared(case)
        found.append(("valid", case, valid))
        for kind, mutation in (MUTATIONS | TODAYS_MUTATIONS if today else MUTATIONS).items():
            with suppress(ClearingError):
                if spoilt := mutation(case, valid, cleared, random):
                    found.append((kind, case, spoilt))
    return found


def bare(case: Case, result: Result) -> Result:
    """Only what another program must write: no branch flows, surpluses, statuses, bound or logs."""
    coarse = (case._spans("zones") > 1).any() or (case._spans("borders") > 1).any()
    orders = {
        name: getattr(result, name).assign(surplus=np.nan, status="") for name in ("blocks", "flexible", "complex")
    }
    return replace(
        result,
        **orders,
        **dict.fromkeys(_ECONOMICS, pd.DataFrame()),
        flows=result.flows[result.flows["id"].isin(case.lines["id"])],
        exchanges=result.exchanges if result.network == "intuitive" or coarse else pd.DataFrame(),
        iterations=pd.DataFrame(),
        paradoxical=pd.DataFrame(),
        details={},
        status="feasible",
        welfare_bound=np.inf,
    )


def _scaled(
    limits: Limits, factor: float, case: Case, valid: Result, cleared: Clear, random: np.random.Generator
) -> Result | None:
    """Clear with the capacities or ramps of one table scaled."""
    present = [(name, columns) for name, columns in limits if np.isfinite(getattr(case, name)[columns].values).any()]
    if not present:
        return None
    name, columns = present[random.integers(len(present))]
    table = getattr(case, name)
    spoilt = cleared(case.replace(**{name: table.assign(**{column: table[column] * factor for column in columns})}))
    return spoilt if _welfare_differs(case, valid, spoilt) else None


def _ignored_rule(case: Case, valid: Result, cleared: Clear, random: np.random.Generator) -> Result | None:
    """Clear without one of today's rules, trying a few that the case has until one matters."""
    changes = [{name: None} for name in ("lta", "position_limits", "links") if len(getattr(case, name))]
    changes += [{"rules": "paper"}] * (case.rules == "euphemia")
    columns = ("branches", "phase_shift"), ("lines", "loss_backward"), ("blocks", "loop"), ("borders", "period_minutes")
    for name, column in columns:
        table = getattr(case, name)
        if not (table[column].isna() | table[column].isin([0, ""])).all():
            changes.append({name: table.drop(columns=column)})
    for change in random.permutation(len(changes))[:3]:
        spoilt = cleared(case.replace(**changes[change]))
        if _welfare_differs(case, valid, spoilt):
            return spoilt
    return None


def _withheld_order(case: Case, valid: Result, cleared: Clear, random: np.random.Generator) -> Result | None:
    """Clear with a divisible order priced out of the market: an adjustable one if any trades, or else a step."""
    candidates = []
    for name in ("blocks", "flexible"):
        table, rows = getattr(case, name), getattr(valid, name)
        traded = table["id"][(table["min_ratio"] == 0) & table["id"].isin(rows["id"][rows["ratio"] > 0])]
        candidates += [(name, table["id"] == order) for order in traded.unique()]
    steps = case.steps
    divisible = np.flatnonzero((valid.steps["accepted"] > 0) & ~steps["indivisible"])
    candidates = candidates or [("steps", np.arange(len(steps)) == row) for row in divisible]
    if not candidates:
        return None
    name, chosen = candidates[random.integers(len(candidates))]
    table = getattr(case, name)
    limits = case.zones.set_index("zone").loc[table["zone"]]
    prohibitive = np.where(table["side"] == "supply", limits["price_max"], limits["price_min"])
    prices = {column: table[column].mask(chosen, prohibitive) for column in ("price", "price_end") if column in table}
    spoilt = cleared(case.replace(**{name: table.assign(**prices)}))
    rows = getattr(spoilt, name)
    trades = rows["accepted"][chosen] if name == "steps" else rows["ratio"][rows["id"].isin(table["id"][chosen])]
    spoilt = replace(spoilt, steps=steps.assign(accepted=spoilt.steps["accepted"]))
    return spoilt if not trades.any() and _welfare_differs(case, valid, spoilt) else None


def _shifted_price(case: Case, valid: Result, cleared: Clear, random: np.random.Generator) -> Result | None:
    """Move one price. It is wrong if a further step, which that price would reject, adds welfare."""
    prices, row = valid.prices.copy(), int(random.integers(len(valid.prices)))
    shift = random.choice([-1, 1]) * random.choice([0.5, 5, 20])
    zone, period, price = prices.iloc[row]
    limits = case.zones.set_index("zone").loc[zone]
    if not limits["price_min"] < price + shift < limits["price_max"]:
        return None
    span = case._spans("zones")[case.zones["zone"] == zone].item()
    period = (period - 1) // span + 1
    side = "demand" if shift > 0 else "supply"
    probe = pd.DataFrame([{"zone": zone, "period": period, "side": side, "price": price + 0.9 * shift, "quantity": 5}])
    probed = cleared(case.replace(steps=pd.concat([case.steps, probe], ignore_index=True)))
    prices.loc[(prices["zone"] == zone) & ((prices["period"] - 1) // span + 1 == period), "price"] = price + shift
    gains = probed.steps["accepted"].iloc[-1] > 0 and probed.welfare > valid.welfare
    return replace(valid, prices=prices) if gains and _welfare_differs(case, valid, probed) else None


def _welfare_differs(case: Case, one: Result, other: Result) -> bool:
    return abs(one.welfare - other.welfare) > _CLEAR_DIFFERENCE and _selection(case, one) == _selection(case, other)


def _selection(case: Case, result: Result) -> list[object]:
    selection: list[object] = []
    for name in ("blocks", "flexible"):
        orders, rows = getattr(case, name), getattr(result, name)
        on = (rows["ratio"] > 0) & rows["id"].isin(orders["id"][orders["min_ratio"] > 0])
        selection.append(rows[on].filter(["id", "period"]).to_numpy().tolist())
    lossy = result.flows["id"].isin(case.lines["id"][case.lines[["loss", "loss_backward"]].max(axis=1) > 0])
    coarse = case._spans("steps") > case.steps["zone"].map(
        dict(zip(case.zones["zone"], case._spans("zones"), strict=True))
    )
    return [
        *selection,
        (result.complex["ratio"] > 0).tolist(),
        (result.steps["accepted"][: len(case.steps)][case.steps["indivisible"] | coarse] > 0).tolist(),
        np.sign(result.flows["flow"][lossy]).tolist(),
    ]


MUTATIONS: dict[str, Mutation] = {
    "tighter network": partial(_scaled, _NETWORK, 0.6),
    "looser network": partial(_scaled, _NETWORK, 1.4),
    "withheld order": _withheld_order,
    "shifted price": _shifted_price,
}
TODAYS_MUTATIONS: dict[str, Mutation] = {
    "tighter limit": partial(_scaled, _TODAYS_LIMITS, 0.6),
    "looser limit": partial(_scaled, _TODAYS_LIMITS, 1.4),
    "ignored rule": _ignored_rule,
}
