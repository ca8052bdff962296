"""The columns and rows of flow-based regions: exchanges, branch limits and long-term allocations."""

from itertools import combinations
from math import inf

import numpy as np

from .network import in_period
from .orders import by_id


def add_flow_based(model, case):
    if not len(case.branches):
        return
    branches, spans = by_id(case.branches), without_loops(borders(case))
    allocated = {tuple(sorted(ends)) for ends in zip(case.lta["from_zone"], case.lta["to_zone"], strict=True)}
    spans |= {pair: span for pair, span in borders(case).items() if span > 1 and pair in allocated}
    for pair, span in spans.items():
        for period in model.periods_of(span):
            model.add(("exchange", *pair, period))
    areas = regions(case)
    zones = [zone for region in areas for zone in region]
    for period in model.periods:
        weights = {region: add_allocations(model, case, region, period) for region in areas}
        for pair, span in spans.items():
            model.exchanges[*pair, period] = flow_based_exchange(model, pair, period, span)
        for zone in zones:
            terms = {model.exchanges[*pair, period]: 1.0 if zone == pair[0] else -1.0 for pair in spans if zone in pair}
            model.put("exports", zone, period, 1, model.define(("injection", zone, period), terms), -1.0)
        for outage, grid in grids(case, branches, period).items():
            for name, (factors, circulating) in grid.items():
                weight = weights[region_of(areas, branches[name][0], factors)]
                # The domain shrinks as a whole, so the flow that a phase shifter drives shrinks with it.
                terms = {("injection", zone, period): factors.get(zone, 0.0) for zone in zones} | {weight: circulating}
                flow = model.define(("branch", outage, name, period), terms)
                if outage is None:
                    model.flows[name, period] = flow
                if row := in_period(branches[name], period):
                    add_limits(model, flow, row, weight)


def flow_based_exchange(model, pair, period, span):
    """What stands still on a coarse border is the total: the exchange and the flows on long-term rights."""
    total = ("exchange", *pair, (period - 1) // span + 1)
    rights = {("lta", *pair, period): -1.0, ("lta", *pair[::-1], period): 1.0}
    rights = {column: sign for column, sign in rights.items() if span > 1 and column in model.columns}
    return model.define(("flow-based part", *pair, period), {total: 1.0} | rights) if rights else total


def add_limits(model, flow, row, weight):
    if model.columns[weight].bounds == (1.0, 1.0):
        model.columns[flow].bounds = (row.min_flow, row.max_flow)
        return
    for sign, limit in ((1.0, row.max_flow), (-1.0, -row.min_flow)):
        if limit < inf:
            model.define(("margin left", sign, *flow), {weight: limit, flow: -sign}, (0.0, inf))


def add_allocations(model, case, region, period):
    """Add the flows on long-term rights, and return the column of the flow-based domain's weight."""
    by_pair = {}
    for row in case.lta.itertuples():
        if row.from_zone in region:
            by_pair.setdefault((row.from_zone, row.to_zone), []).append(row)
    rights = [row for rows in by_pair.values() if (row := in_period(rows, period))]
    weight = model.add(("weight", region, period), (0.0 if rights else 1.0, 1.0))
    for right in rights:
        flow = model.add(("lta", right.from_zone, right.to_zone, period), (0.0, inf))
        model.put("exports", right.from_zone, period, 1, flow, -1.0)
        model.put("exports", right.to_zone, period, 1, flow, 1.0)
        model.define(("right used", *flow), {flow: 1.0, weight: right.capacity}, (-inf, right.capacity))
    return weight


def borders(case):
    """Each pair of zones that may exchange, and the number of periods for which its exchange stands."""
    if len(case.borders):
        return {
            tuple(sorted((row.from_zone, row.to_zone))): row.period_minutes // case.period_minutes or 1
            for row in case.borders.itertuples()
        }
    ends = zip(case.branches["from_zone"], case.branches["to_zone"], strict=True)
    pairs = sorted({tuple(sorted(pair)) for pair in ends if all(pair)})
    return dict.fromkeys(pairs or combinations(sorted(set(case.ptdf["zone"])), 2), 1)


def regions(case):
    """The connected flow-based regions, each a tuple of zones."""
    joined = {}
    for first, second in borders(case):
        join(joined, first, second)
    return sorted({tuple(sorted(region)) for region in joined.values()})


def join(joined, first, second):
    """Merge the regions of two zones, and say whether they were apart."""
    ours, theirs = joined.get(first, {first}), joined.get(second, {second})
    joined.update(dict.fromkeys(ours | theirs, ours | theirs))
    return ours != theirs


def without_loops(spans):
    """Exchanges have no limits, so a border that closes a loop of finer ones adds nothing, and it stalls HiGHS."""
    joined = {}
    return {pair: spans[pair] for pair in sorted(spans, key=spans.get) if join(joined, *pair)}


def region_of(areas, branch, factors):
    loading = {zone for zone, factor in factors.items() if abs(factor) > 1e-9} or {branch.from_zone, *factors}
    return next((region for region in areas if loading & set(region)), areas[0])


def grids(case, branches, period):
    """For the whole grid (under None) and each outage that counts: each branch's PTDFs, and its flow at rest."""
    if len(case.ptdf):
        ptdf = {name: {} for name in branches}
        for row in case.ptdf.sort_values("period").itertuples():
            if row.period in (0, period):
                ptdf[row.branch][row.zone] = row.ptdf
        return {None: {name: (factors, 0.0) for name, factors in ptdf.items()}}
    whole = {name: in_period(rows, period) or rows[0] for name, rows in branches.items()}
    grid, rank = power_flow(case, whole)
    found = {None: grid}
    for outage in whole if case.network == "n-1" else ():
        grid, rank_after = power_flow(case, {name: row for name, row in whole.items() if name != outage})
        if rank_after == rank:  # the grid has not split
            found[outage] = grid
    return found


def power_flow(case, branches):
    """A DC power flow, and the number of zones less the number of islands."""
    if not branches:
        return {}, 0
    zones, rows = list(case.zones["zone"]), branches.values()
    incidence = np.array([[(z == b.from_zone) - (z == b.to_zone) for z in zones] for b in rows], float)
    flow_per_angle = incidence / np.array([[branch.reactance] for branch in rows])
    factors = flow_per_angle @ np.linalg.pinv(incidence.T @ flow_per_angle, 1e-10)
    at_equal_angles = np.array([-case.base_mva * np.radians(branch.phase_shift) / branch.reactance for branch in rows])
    at_rest = at_equal_angles - factors @ incidence.T @ at_equal_angles
    grid = {
        name: (dict(zip(zones, row, strict=True)), flow)
        for name, row, flow in zip(branches, factors, at_rest, strict=True)
    }
    return grid, np.linalg.matrix_rank(incidence)
