"""Write volumes and prices as a `Result`, with the surpluses and statuses that docs/rules.md defines."""

from math import inf

import pandas as pd
from scipy.optimize import brentq

from mcp_clearing import Result

from .model import balance
from .rules.orders import SIGN, by_id, fixed_charge, has_income_condition, loops_of, parents_of, starts

TRADED = 1e-7
IN_THE_MONEY = 0.01  # EUR
ORDER_COLUMNS = ["id", "ratio", "surplus", "status"]


def as_result(case, model, selection, volumes, prices):
    def values_of(columns):
        return [(*key, volumes[column]) for key, column in columns.items()]

    cells = [(zone, period, model.own(zone, period)) for zone in model.zone_spans for period in model.periods]
    positions = {(zone, period): ("position", zone, own) for zone, period, own in cells}

    def unit_surplus(column):
        income = sum(prices[row] * quantity for row, quantity in model.deliveries(column).items())
        return model.hours * (income - model.columns[column].cost)

    accepted = [volumes["step", number] + volumes.get(("stop", number), 0.0) for number in range(len(case.steps))]
    steps = case.steps.reset_index(drop=True).assign(accepted=accepted)
    exchanges = [
        (a, b, t, q) if q > 0 else (b, a, t, -q) for a, b, t, q in values_of(model.exchanges) if abs(q) > TRADED
    ]
    return Result(
        approach="oracle",
        solver="enumeration",
        status="feasible",
        welfare=model.welfare(selection, volumes),
        welfare_bound=inf,
        residual=0.0,
        seconds=0.0,
        prices=pd.DataFrame(
            [(zone, period, prices[balance(zone, own)]) for zone, period, own in cells],
            columns=["zone", "period", "price"],
        ),
        pun_prices=pd.DataFrame(columns=["period", "price"]),
        net_positions=pd.DataFrame(values_of(positions), columns=["zone", "period", "net_position"]),
        steps=steps,
        blocks=pd.DataFrame(block_rows(case, volumes, unit_surplus), columns=ORDER_COLUMNS),
        complex=pd.DataFrame(complex_rows(case, model, selection, steps, prices), columns=ORDER_COLUMNS),
        flexible=pd.DataFrame(
            flexible_rows(case, model, volumes, unit_surplus), columns=["id", "period", *ORDER_COLUMNS[1:]]
        ),
        flows=pd.DataFrame(values_of(model.flows), columns=["id", "period", "flow"]),
        exchanges=pd.DataFrame(exchanges, columns=["from_zone", "to_zone", "period", "quantity"]),
        iterations=pd.DataFrame(),
        curtailment=pd.DataFrame(
            curtailment_rows(model, steps), columns=["zone", "period", "side", "offered", "curtailed"]
        ),
        paradoxical=pd.DataFrame(),
        case_name=case.name,
        synthetic=case.synthetic,
        network=case.network,
        details=allocation_tables(volumes) if len(case.lta) else {},
    )


def allocation_tables(volumes):
    flows = [(*name[1:], flow) for name, flow in volumes.items() if name[0] == "lta" and flow > TRADED]
    weights = [(zone, name[2], weight) for name, weight in volumes.items() if name[0] == "weight" for zone in name[1]]
    return {
        "lta_flows": pd.DataFrame(flows, columns=["from_zone", "to_zone", "period", "flow"]),
        "lta_weights": pd.DataFrame(weights, columns=["zone", "period", "weight"]),
    }


def rejected(surplus, excused=False):
    return 0.0, surplus, "paradoxically rejected" if surplus > IN_THE_MONEY and not excused else "rejected"


def block_rows(case, volumes, unit_surplus):
    blocks = {name: legs[0] for name, legs in by_id(case.blocks).items()}
    accepted = {name for name in blocks if volumes["block", name] > TRADED}
    taken_groups = {blocks[name].exclusive_group for name in accepted} - {""}
    parents, loops = parents_of(case), {name: loop for loop in loops_of(by_id(case.blocks)) for name in loop}
    for name, block in blocks.items():
        ratio, surplus = volumes["block", name], unit_surplus(("block", name))
        if name in accepted:
            yield name, ratio, ratio * surplus, "accepted"
        else:
            joint = sum(unit_surplus(("block", member)) for member in loops.get(name, [name]))
            shut_out = parents[name] - accepted or block.exclusive_group in taken_groups
            *_, status = rejected(joint, shut_out)
            yield name, 0.0, surplus, status


def flexible_rows(case, model, volumes, unit_surplus):
    for name, legs in by_id(case.flexible).items():
        surplus = {start: unit_surplus(("start", name, start)) for start in starts(model, legs)}
        ratios = {start: volumes["start", name, start] for start in surplus if volumes["start", name, start] > TRADED}
        for start, ratio in ratios.items():
            yield name, start, ratio, ratio * surplus[start], "accepted"
        if not ratios:
            best = max(surplus, key=surplus.get)
            yield name, best, *rejected(surplus[best])


def complex_rows(case, model, selection, steps, prices):
    for order in case.complex.itertuples():
        active = selection.get(("complex", order.id), True)
        by_income = has_income_condition(order)
        surplus = -fixed_charge(order)
        for (zone, period), table in steps[steps["order"] == order.id].groupby(["zone", "period"]):
            price, own = prices[balance(zone, period)], list(table.itertuples())
            costs = [model.columns["step", step.Index] for step in own]
            scale = model.zone_spans[zone] * SIGN[own[0].side]
            income = scale * price
            volumes = list(table["accepted"]) if active else would_trade(costs, income, table["min_quantity"].sum())
            cost = sum(column.cost_of(volume) for column, volume in zip(costs, volumes, strict=True))
            surplus += model.hours * (
                income * sum(volumes) - (scale * order.variable_term * sum(volumes) if by_income else cost)
            )
        yield (order.id, 1.0, surplus, "accepted") if active else (order.id, *rejected(surplus))


def would_trade(columns, income, minimum):
    """The MW of a rejected order's steps in one period: those in the money, topped up with those that lose least."""

    def volumes_at(level):
        # A flat step rises over a sliver of price, so that the total is continuous.
        return [min(max((level - c.cost - TRADED) / (c.slope or TRADED), 0.0), c.bounds[1]) for c in columns]

    if sum(volumes_at(income)) >= minimum:
        return volumes_at(income)
    top = max(column.cost + column.slope * column.bounds[1] for column in columns) + 1
    return volumes_at(brentq(lambda level: sum(volumes_at(level)) - minimum + TRADED, income - 1, top, xtol=1e-14))


def curtailment_rows(model, steps):
    totals = {}
    for step in steps.itertuples():
        if model.takes_any_price(step):
            for period in (period for period in model.periods if model.own(step.zone, period) == step.period):
                offered, curtailed = totals.get(key := (step.zone, period, step.side), (0.0, 0.0))
                totals[key] = (offered + step.quantity, curtailed + step.quantity - step.accepted)
    return [(*key, offered, curtailed) for key, (offered, curtailed) in totals.items() if curtailed > 1e-5]
