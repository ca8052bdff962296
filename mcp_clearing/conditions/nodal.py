"""Plain flow-based and nodal clearing, with limits on net positions that are added only when violated."""

from collections.abc import Iterator

import numpy as np

from mcp_clearing.conditions.book import Book
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.factors import without_dust
from mcp_clearing.conditions.grid import Region
from mcp_clearing.conditions.system import Names
from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Ints

NO_OUTAGE = -1
_OVERLOAD, _REACHED = 1e-6, 1e-7
_SIGNS = np.array([1, -1])

# A watched limit is a row (branch, outage, period, sign), with sign 1 for the maximum and -1 for the minimum.


def injections(draft: Draft, book: Book, region: Region) -> Ints:
    """Each node's net injection [MW] is free, and an island's injections sum to zero at its energy price."""
    labels = book.zone_labels[region.zones, None], book.period_labels
    injection = draft.quantities(Names("injection", "nodal_pricing"), labels, lower=-np.inf)
    first_node = region.zones[np.unique(region.island, return_index=True)[1]]
    labels = book.zone_labels[first_node, None], book.period_labels
    balance = draft.constraints(Names("energy_price", "island_balance"), labels, equal=True)
    draft.terms(balance[region.island], injection, 1.0)
    return injection


def watched_limits(draft: Draft, region: Region, injection: Ints, watched: Ints) -> Ints:
    """capacity - sum(PTDF * injection) >= 0 [MW], where an outage adds its share of the lost branch's PTDFs."""
    branch, outage, period, sign = watched.T
    ptdf, tripped = region.factors.rows(branch, period), outage != NO_OUTAGE
    if tripped.any():
        distinct, place = np.unique(outage[tripped], return_inverse=True)
        share = region.grid.outage_factors(distinct)[place, branch[tripped]]
        ptdf[tripped] += share[:, None] * region.grid.rows(outage[tripped])
    capacity = np.where(sign > 0, region.max_flow[branch, period], -region.min_flow[branch, period])
    lost = np.where(tripped, region.label[outage], "")
    labels = region.label[branch], lost, period + 1, np.where(sign > 0, "max", "min")
    rows = draft.constraints(Names("K_security", "security_limit"), labels, slack=capacity, lazy=True)
    draft.terms(rows[:, None], injection.T[period], without_dust(-sign[:, None] * ptdf))
    return rows


def overloads(
    region: Region, injections: Floats, with_outages: bool, deadline: Deadline = NEVER
) -> tuple[Ints, Floats]:
    """For each overloaded branch, period and direction, its worst limit, and the excess in MW."""
    flows = region.flows(injections).T
    added = np.zeros((len(flows), 2, len(region.label)))
    outage = np.full(added.shape, NO_OUTAGE)
    room = _room(region, flows)
    for lost, period, moved in _moved_flows(region, flows, deadline) if with_outages else ():
        for way, most in enumerate((moved.max(axis=0), -moved.min(axis=0))):
            worse = np.flatnonzero((most > added[period, way]) & (most > room[period, way]))
            added[period, way, worse] = most[worse]
            outage[period, way, worse] = lost[(_SIGNS[way] * moved[:, worse]).argmax(axis=0)]
    excess = added - room
    periods, ways, branch = over = np.nonzero(excess > _OVERLOAD)
    return np.column_stack([branch, outage[over], periods, _SIGNS[ways]]), excess[over]


def reached_limits(region: Region, injections: Floats, with_outages: bool, deadline: Deadline = NEVER) -> Ints:
    """Every limit that the flows just reach. Each can carry a price, whether or not it was ever violated."""
    flows = region.flows(injections).T
    room = _room(region, flows)
    periods, way, branch = np.nonzero(np.abs(room) <= _REACHED)
    found = [np.column_stack([branch, np.full(len(branch), NO_OUTAGE), periods, _SIGNS[way]])]
    for lost, factors in region.grid.outages() if with_outages and flows.size else ():
        for period, flow in enumerate(flows):
            deadline.check()
            moved = factors * flow[lost, None]
            for sign, left in zip(_SIGNS, room[period], strict=True):
                near = np.flatnonzero((moved.max(axis=0) if sign > 0 else -moved.min(axis=0)) >= left - _REACHED)
                reached = (np.abs(sign * moved[:, near] - left[near]) <= _REACHED) & (factors[:, near] != 0)
                outage, place = np.nonzero(reached)
                found.append(np.column_stack(np.broadcast_arrays(near[place], lost[outage], period, sign)))
    return np.concatenate(found)


def _room(region: Region, flows: Floats) -> Floats:
    """By period, direction and branch, the MW left below the limit."""
    return np.stack([region.max_flow.T - flows, flows - region.min_flow.T], axis=1)


def _moved_flows(region: Region, flows: Floats, deadline: Deadline) -> Iterator[tuple[Ints, int, Floats]]:
    """Some outages, a period, and the MW that each of them adds to each branch."""
    for lost, factors in region.grid.outages() if flows.size else ():
        for period, flow in enumerate(flows):
            deadline.check()
            yield lost, period, factors * flow[lost, None]
