"""The columns and rows of net positions, lines and flow-based regions."""

from itertools import combinations, pairwise
from math import isnan

import numpy as np

from .model import LossyLine, balance
from .orders import by_id


def add_network(model, case):
    for zone in case.zones.itertuples():
        positions = [model.add(("position", zone.zone, period)) for period in model.periods]
        for period, position in zip(model.periods, positions, strict=True):
            # Orders meet the network only through the position, so a ramp on it leaves them one price.
            model.enter(balance(zone.zone, period), position, -1.0)
            model.enter(("exports", zone.zone, period), position, 1.0)
        add_ramps(model, positions, zone, zone.initial_position)
    for name, rows in by_id(case.lines).items():
        flows = [add_line(model, name, period, in_period(rows, period)) for period in model.periods]
        add_ramps(model, flows, rows[0], rows[0].initial_flow)
    for name, members in by_id(case.line_sets).items():
        sums = [model.define(("set", name, t), {("flow", m.line, t): 1.0 for m in members}) for t in model.periods]
        add_ramps(model, sums, members[0], members[0].initial_flow)
    if len(case.branches):
        add_flow_based(model, case)


def in_period(rows, period):
    """The row for a period, else the row for all periods, else None."""
    by_period = {row.period: row for row in rows}
    return by_period.get(period, by_period.get(0))


def add_ramps(model, columns, ramps, initial):
    bounds = (-ramps.ramp_down, ramps.ramp_up)
    if np.isinf(bounds).all():
        return
    if not isnan(initial):
        model.define(("ramp", *columns[0]), {columns[0]: 1.0}, (initial + bounds[0], initial + bounds[1]))
    for before, after in pairwise(columns):
        model.define(("ramp", *after), {after: 1.0, before: -1.0}, bounds)


def add_line(model, name, period, line):
    if line is None:
        return model.add(("flow", name, period), (0.0, 0.0))
    forward = model.add(("forward", name, period), (0.0, max(line.max_flow, 0.0)), line.tariff)
    backward = model.add(("backward", name, period), (0.0, max(-line.min_flow, 0.0)), line.tariff)
    ends = (line.from_zone, line.to_zone)
    for column, (sender, receiver) in ((forward, ends), (backward, ends[::-1])):
        model.enter(("exports", sender, period), column, -1.0)
        model.enter(("exports", receiver, period), column, 1.0 - line.loss)
    if line.loss:
        choice = ("direction", name, period)
        model.choices[choice] = (forward, backward)
        model.switch(forward, {choice: forward})
        model.switch(backward, {choice: backward})
        exports = tuple(("exports", zone, period) for zone in ends)
        model.lossy_lines.append(LossyLine(choice, (forward, backward), exports, line.loss, line.tariff))
    return model.define(("flow", name, period), {forward: 1.0, backward: -1.0}, (line.min_flow, line.max_flow))


def add_flow_based(model, case):
    branches = by_id(case.branches)
    pairs = list(without_loops(borders(case)))
    zones = sorted({zone for pair in pairs for zone in pair})
    for period in model.periods:
        for pair in pairs:
            model.add(("exchange", *pair, period))
        for zone in zones:
            exchanges = {
                ("exchange", *pair, period): 1.0 if zone == pair[0] else -1.0 for pair in pairs if zone in pair
            }
            model.enter(("exports", zone, period), model.define(("injection", zone, period), exchanges), -1.0)
        for outage, ptdf in grids(case, branches, period).items():
            for name, factors in ptdf.items():
                row = in_period(branches[name], period)
                model.define(
                    ("flow", name, period) if outage is None else ("flow after", outage, name, period),
                    {("injection", zone, period): factors.get(zone, 0.0) for zone in zones},
                    (row.min_flow, row.max_flow) if row else (-np.inf, np.inf),
                )


def borders(case):
    for table in (case.borders, case.branches):
        pairs = {tuple(sorted(ends)) for ends in zip(table["from_zone"], table["to_zone"], strict=True) if all(ends)}
        if pairs:
            return sorted(pairs)
    return list(combinations(sorted(set(case.ptdf["zone"])), 2))


def without_loops(pairs):
    """Exchanges have no limits, so a border that closes a loop adds nothing, and it stalls HiGHS on a QP."""
    joined = {zone: {zone} for pair in pairs for zone in pair}
    for first, second in pairs:
        if second not in joined[first]:
            region = joined[first] | joined[second]
            joined.update(dict.fromkeys(region, region))
            yield first, second


def grids(case, branches, period):
    """The PTDFs, by branch and zone, of the whole grid (under None) and after each outage that counts."""
    if len(case.ptdf):
        ptdf = {name: {} for name in branches}
        for row in case.ptdf.sort_values("period").itertuples():
            if row.period in (0, period):
                ptdf[row.branch][row.zone] = row.ptdf
        return {None: ptdf}
    whole = {name: rows[0] for name, rows in branches.items()}
    zones = list(case.zones["zone"])
    ptdf, rank = power_flow(whole, zones)
    found = {None: ptdf}
    for outage in whole if case.network == "n-1" else ():
        ptdf, rank_after = power_flow({name: row for name, row in whole.items() if name != outage}, zones)
        if rank_after == rank:  # the grid has not split
            found[outage] = ptdf
    return found


def power_flow(branches, zones):
    """The PTDFs of a DC power flow, and the number of zones less the number of islands."""
    if not branches:
        return {}, 0
    incidence = np.array([[(z == b.from_zone) - (z == b.to_zone) for z in zones] for b in branches.values()], float)
    flow_per_angle = incidence / np.array([[branch.reactance] for branch in branches.values()])
    factors = flow_per_angle @ np.linalg.pinv(incidence.T @ flow_per_angle, 1e-10)
    ptdf = {name: dict(zip(zones, row, strict=True)) for name, row in zip(branches, factors, strict=True)}
    return ptdf, np.linalg.matrix_rank(incidence)
