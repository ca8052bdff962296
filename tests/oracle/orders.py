"""The columns, rows, choices and accounts of each kind of order."""

from math import inf

from .model import Account, balance
from .program import FREE, Column

SIGN = {"supply": 1.0, "demand": -1.0}
OFF_OR_ON = (False, True)


def add_orders(model, case):
    steps = list(case.steps.reset_index(drop=True).itertuples())
    for step in steps:
        if step.indivisible:
            model.choices["step", step.Index] = OFF_OR_ON
        if not step.order:
            add_step(model, "step", step, {})
    for order in case.complex.itertuples():
        add_complex(model, order, [step for step in steps if step.order == order.id], case.period_minutes)
    add_blocks(model, by_id(case.blocks))
    for name, legs in by_id(case.flexible).items():
        add_flexible(model, name, legs)


def by_id(table):
    rows = {}
    for row in table.itertuples():
        rows.setdefault(row.id, []).append(row)
    return rows


def add_step(model, role, step, when):
    sign = SIGN[step.side]
    slope = sign * (step.price_end - step.price) / step.quantity if step.quantity else 0.0
    column = model.add((role, step.Index), (0.0, step.quantity), sign * step.price, slope)
    model.enter(balance(step.zone, step.period), column, sign)
    if step.indivisible:
        model.indivisible.add(column)
        when = when | {("step", step.Index): True}
    model.switch(column, when)
    return column


def add_complex(model, order, steps, minutes):
    choice, active = ("complex", order.id), {}
    if order.fixed_term or order.variable_term or any(step.min_quantity for step in steps):
        model.choices[choice] = OFF_OR_ON
        active = {choice: True}
        for step in steps:
            if step.scheduled_stop:
                add_step(model, "stop", step, {choice: False})
    columns = [add_step(model, "step", step, active) for step in steps]

    for period in model.periods:
        own = [step for step in steps if step.period == period]
        minimum = sum(step.min_quantity for step in own)
        volume = model.define(("volume", order.id, period), {("step", s.Index): 1.0 for s in own}, (minimum, inf))
        model.switch(volume, active, FREE)
        if period > 1:
            change = {volume: 1.0, ("volume", order.id, period - 1): -1.0}
            model.define(("gradient", order.id, period), change, (-order.ramp_down * minutes, order.ramp_up * minutes))

    if order.kind == "scalable":
        model.fixed_costs.append((active, order.fixed_term))
    if has_minimum_income(order):
        costs = {column: Column(FREE, order.variable_term) for column in columns}
    elif active:
        costs = {column: model.columns[column] for column in columns}
    else:
        return
    model.accounts.append(Account(costs, order.fixed_term / model.hours, active))


def has_minimum_income(order):
    return order.kind == "mic" and bool(order.fixed_term or order.variable_term)


def add_profile(model, column, legs, periods):
    """The ratio of a block, or of one start of a flexible order."""
    sign = SIGN[legs[0].side]
    model.add(column, (legs[0].min_ratio, 1.0), sign * legs[0].price * sum(leg.quantity for leg in legs))
    for leg, period in zip(legs, periods, strict=True):
        model.enter(balance(leg.zone, period), column, sign * leg.quantity)
    return column


def add_blocks(model, blocks):
    groups = {}
    for name, legs in blocks.items():
        column = add_profile(model, ("block", name), legs, [leg.period for leg in legs])
        if legs[0].min_ratio > 0:
            model.choices[column] = OFF_OR_ON
            model.switch(column, {column: True})
        if legs[0].parent:
            model.define(("link", name), {("block", legs[0].parent): 1.0, column: -1.0}, (0.0, inf))
        if legs[0].exclusive_group:
            groups.setdefault(legs[0].exclusive_group, {})[column] = 1.0
    for group, members in groups.items():
        model.define(("group", group), members, (-inf, 1.0))
    # A rejected block's family has ratios of 0, and so meets its account.
    for name in blocks:
        model.accounts.append(Account({("block", b): model.columns["block", b] for b in family(name, blocks)}))


def family(name, blocks):
    yield name
    for child, legs in blocks.items():
        if legs[0].parent == name:
            yield from family(child, blocks)


def starts(model, legs):
    return model.periods[: max(len(model.periods) - max(leg.offset for leg in legs), 0)]


def add_flexible(model, name, legs):
    columns = [
        add_profile(model, ("start", name, start), legs, [start + leg.offset for leg in legs])
        for start in starts(model, legs)
    ]
    model.define(("starts", name), dict.fromkeys(columns, 1.0), (-inf, 1.0))
    model.accounts += [Account({column: model.columns[column]}) for column in columns]
    if legs[0].min_ratio > 0:
        model.choices["flexible", name] = (None, *columns)
        for column in columns:
            model.switch(column, {("flexible", name): column})
