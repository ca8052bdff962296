"""The columns and rows of net positions, lines and line sets."""

from math import inf, isnan

from ..model import LossyLine
from .orders import by_id


def add_network(model, case):
    for zone in case.zones.itertuples():
        add_positions(model, zone, [row for row in case.position_limits.itertuples() if row.zone == zone.zone])
    for name, rows in by_id(case.lines).items():
        span = model.span(rows[0].period_minutes, rows[0].from_zone, rows[0].to_zone)
        flows = [add_line(model, name, period, span, in_period(rows, period)) for period in model.periods_of(span)]
        model.flows.update({(name, period): flows[(period - 1) // span] for period in model.periods})
        add_ramps(model, flows, [(rows[0].ramp_down, rows[0].ramp_up)] * len(flows), rows[0].initial_flow)
    for name, rows in by_id(case.line_sets).items():
        add_line_set(model, name, rows)


def in_period(rows, period):
    """The row for a period, else the row for all periods, else None."""
    by_period = {row.period: row for row in rows}
    return by_period.get(period, by_period.get(0))


def add_positions(model, zone, limits):
    span, positions, ramps = model.zone_spans[zone.zone], [], []
    for period in model.periods_of(span):
        lowest, highest, ramp = -zone.max_import, zone.max_export, (zone.ramp_down, zone.ramp_up)
        if row := in_period(limits, period):
            lowest, highest = max(lowest, row.min_position), min(highest, row.max_position)
            ramp = tuple(
                day if isnan(own) else own for day, own in zip(ramp, (row.ramp_down, row.ramp_up), strict=True)
            )
        # Orders meet the network only through the position, so a limit or ramp on it leaves them one price.
        position = model.add(("position", zone.zone, period), (lowest, highest))
        model.put("balance", zone.zone, period, span, position, -1.0)
        model.put("exports", zone.zone, period, span, position, 1.0)
        positions.append(position)
        ramps.append(ramp)
    add_ramps(model, positions, ramps, zone.initial_position)
    for sign, reserve in ((1.0, zone.daily_ramp_up), (-1.0, zone.daily_ramp_down)):
        if reserve < inf:
            add_daily_ramp(model, zone, positions, sign, reserve)


def changes(columns, initial):
    """For each period that has one before it: its index, and the terms and the constant of the change into it."""
    if not isnan(initial):
        yield 0, {columns[0]: 1.0}, -initial
    for index in range(1, len(columns)):
        yield index, {columns[index]: 1.0, columns[index - 1]: -1.0}, 0.0


def add_ramps(model, columns, ramps, initial):
    for index, terms, constant in changes(columns, initial):
        down, up = ramps[index]
        if min(down, up) < inf:
            model.define(("ramp", *columns[index]), terms, (-down - constant, up - constant))


def add_daily_ramp(model, zone, positions, sign, reserve):
    used = []
    for index, terms, constant in changes(positions, zone.initial_position):
        used.append(model.add(("reserve used", sign, *positions[index]), (0.0, inf)))
        free = {column: sign * value for column, value in terms.items()} | {used[-1]: -1.0}
        model.define(("free change", sign, *positions[index]), free, (-inf, zone.ramp_threshold - sign * constant))
    model.define(("reserve", sign, zone.zone), dict.fromkeys(used, 1.0), (-inf, reserve))


def add_line(model, name, period, span, line):
    if line is None:
        return model.add(("flow", name, period), (0.0, 0.0))
    forward = model.add(("forward", name, period), (0.0, max(line.max_flow, 0.0)), span * line.tariff)
    backward = model.add(("backward", name, period), (0.0, max(-line.min_flow, 0.0)), span * line.tariff)
    ends = (line.from_zone, line.to_zone)
    losses = (line.loss, line.loss if isnan(line.loss_backward) else line.loss_backward)
    for column, (sender, receiver), loss in zip((forward, backward), (ends, ends[::-1]), losses, strict=True):
        model.put("exports", sender, period, span, column, -1.0)
        model.put("exports", receiver, period, span, column, 1.0 - loss)
    if any(losses):
        choice = ("direction", name, period)
        model.choices[choice] = (forward, backward)
        model.switch(forward, {choice: forward})
        model.switch(backward, {choice: backward})
        model.lossy_lines.append(LossyLine(choice, (forward, backward)))
    return model.define(("flow", name, period), {forward: 1.0, backward: -1.0}, (line.min_flow, line.max_flow))


def add_line_set(model, name, rows):
    members, sums, ramps = {row.line for row in rows}, [], []
    for period in model.periods:
        row = in_period(rows, period)
        terms = {model.flows[line, period]: 1.0 for line in sorted(members)}
        sums.append(model.define(("set", name, period), terms, (row.min_flow, row.max_flow) if row else (-inf, inf)))
        ramps.append((row.ramp_down, row.ramp_up) if row else (inf, inf))
    add_ramps(model, sums, ramps, rows[0].initial_flow)
