"""The columns, rows, choices and accounts of each kind of order."""

from itertools import combinations, pairwise
from math import inf

from ..model import Account
from ..program import FREE, Column

SIGN = {"supply": 1.0, "demand": -1.0}
OFF_OR_ON = (False, True)


def add_orders(model, case):
    steps = steps_of(case)
    for step in steps:
        if step.indivisible:
            model.choices["step", step.Index] = OFF_OR_ON
        if not step.order:
            add_step(model, "step", step, {})
    for order in case.complex.itertuples():
        add_complex(model, order, [step for step in steps if step.order == order.id])
    add_blocks(model, by_id(case.blocks), parents_of(case))
    for name, legs in by_id(case.flexible).items():
        add_flexible(model, name, legs)


def steps_of(case):
    return list(case.steps.reset_index(drop=True).itertuples())


def by_id(table):
    rows = {}
    for row in table.itertuples():
        rows.setdefault(row.id, []).append(row)
    return rows


def add_step(model, role, step, when):
    sign, span = SIGN[step.side], model.span(step.period_minutes, step.zone)
    slope = sign * (step.price_end - step.price) / step.quantity if step.quantity else 0.0
    column = model.add((role, step.Index), (0.0, step.quantity), span * sign * step.price, span * slope)
    model.put("balance", step.zone, step.period, span, column, sign)
    if model.is_coarse(step):
        model.coarse_steps.append(column)
    if step.indivisible:
        model.indivisible.add(column)
        when = when | {("step", step.Index): True}
    model.switch(column, when)
    return column


def add_complex(model, order, steps):
    span, sign = model.zone_spans[steps[0].zone], SIGN[steps[0].side]
    minutes = span * model.minutes
    choice, active = ("complex", order.id), {}
    if order.fixed_term or order.variable_term or any(step.min_quantity for step in steps):
        model.choices[choice] = OFF_OR_ON
        active = {choice: True}
        for step in steps:
            if step.scheduled_stop:
                add_step(model, "stop", step, {choice: False})
    columns = [add_step(model, "step", step, active) for step in steps]

    for period in model.periods_of(span):
        own = [step for step in steps if step.period == period]
        minimum = sum(step.min_quantity for step in own)
        volume = model.define(("volume", order.id, period), {("step", s.Index): 1.0 for s in own}, (minimum, inf))
        model.switch(volume, active, FREE)
        if period > 1:
            change = {volume: 1.0, ("volume", order.id, period - 1): -1.0}
            model.define(("gradient", order.id, period), change, (-order.ramp_down * minutes, order.ramp_up * minutes))

    if order.kind == "scalable":
        model.fixed_costs.append((active, order.fixed_term))
    if has_income_condition(order):
        costs = {column: Column(FREE, span * sign * order.variable_term) for column in columns}
    elif active:
        costs = {column: model.columns[column] for column in columns}
    else:
        return
    model.accounts.append(Account(costs, fixed_charge(order) / model.hours, active))


def has_income_condition(order):
    return order.kind in ("mic", "max_payment") and bool(order.fixed_term or order.variable_term)


def fixed_charge(order):
    """What the fixed term takes off an order's surplus. That of a maximum payment is an allowance."""
    return -order.fixed_term if order.kind == "max_payment" else order.fixed_term


def add_profile(model, column, legs, periods, span):
    """The ratio of a block, or of one start of a flexible order."""
    sign = SIGN[legs[0].side]
    model.add(column, (legs[0].min_ratio, 1.0), span * sign * legs[0].price * sum(leg.quantity for leg in legs))
    for leg, period in zip(legs, periods, strict=True):
        model.put("balance", leg.zone, period, span, column, sign * leg.quantity)
    return column


def parents_of(case):
    parents = {leg.id: {leg.parent} - {""} for leg in case.blocks.itertuples()}
    for link in case.links.itertuples():
        parents[link.child].add(link.parent)
    return parents


def loops_of(blocks):
    loops = {}
    for name, legs in blocks.items():
        if legs[0].loop:
            loops.setdefault(legs[0].loop, []).append(name)
    return list(loops.values())


def add_blocks(model, blocks, parents):
    groups = {}
    for name, legs in blocks.items():
        span = model.span(legs[0].period_minutes, *(leg.zone for leg in legs))
        column = add_profile(model, ("block", name), legs, [leg.period for leg in legs], span)
        if legs[0].min_ratio > 0:
            model.choices[column] = OFF_OR_ON
            model.switch(column, {column: True})
        for parent in sorted(parents[name]):
            model.define(("link", name, parent), {("block", parent): 1.0, column: -1.0}, (0.0, inf))
        if legs[0].exclusive_group:
            groups.setdefault(legs[0].exclusive_group, {})[column] = 1.0
    for group, members in groups.items():
        model.define(("group", group), members, (-inf, 1.0))
    for loop in loops_of(blocks):
        for first, second in pairwise(loop):
            model.define(("loop", second), {("block", first): 1.0, ("block", second): -1.0}, (0.0, 0.0))
    # A rejected block's family has ratios of 0, and so meets its account.
    for members in closed_sets(parents, loops_of(blocks)):
        model.accounts.append(Account({("block", name): model.columns["block", name] for name in members}))


def closed_sets(parents, loops):
    """The sets of blocks that hold each member's children and loop, but for unions of sets that share no block."""
    sets = {family({name}, parents, loops) for name in parents}
    while unions := {first | second for first, second in combinations(sets, 2) if first & second} - sets:
        sets |= unions
    return sorted(map(sorted, sets))


def family(members, parents, loops):
    grown = members | {child for child in parents if parents[child] & members}
    grown |= {name for loop in loops if members & set(loop) for name in loop}
    return frozenset(members) if grown == members else family(grown, parents, loops)


def starts(model, legs):
    periods = model.periods_of(model.zone_spans[legs[0].zone])
    return periods[: max(len(periods) - max(leg.offset for leg in legs), 0)]


def add_flexible(model, name, legs):
    columns = [
        add_profile(
            model, ("start", name, start), legs, [start + leg.offset for leg in legs], model.zone_spans[legs[0].zone]
        )
        for start in starts(model, legs)
    ]
    model.define(("starts", name), dict.fromkeys(columns, 1.0), (-inf, 1.0))
    model.accounts += [Account({column: model.columns[column]}) for column in columns]
    if legs[0].min_ratio > 0:
        model.choices["flexible", name] = (None, *columns)
        for column in columns:
            model.switch(column, {("flexible", name): column})
