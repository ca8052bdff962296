"""Plain flow-based and nodal clearing, with limits on net positions that are added only when violated."""

from collections.abc import Iterator

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import LazyLimits, Variables
from mcp_clearing.conditions.network.factors import PowerFlow, without_noise
from mcp_clearing.conditions.network.grid import Region
from mcp_clearing.conditions.network.rights import Rights
from mcp_clearing.conditions.size import check_dense_limits
from mcp_clearing.conditions.system import Bounds, ConditionSystem, Names
from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Ints
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.solver.programs.screening import solve_screened

NO_OUTAGE = -1
_OVERLOAD = 1e-6
_REACHED = 1e-7
_SIGNS = np.array([1, -1])
_MANY_NODES = 2000
_FACTORS_PER_PERIOD = 4_000_000


def injections(draft: Draft, book: OrderBook, region: Region) -> Variables:
    """Each node's net injection [MW] is free."""
    labels = book.zone_labels[region.zones, None], book.period_labels
    return draft.quantities(Names("injection", "nodal_pricing"), labels, lower=-np.inf, traits=region.traits)


def island_balance(draft: Draft, book: OrderBook, region: Region, injection: Variables) -> None:
    """An island's injections sum to zero at its energy price."""
    labels = book.zone_labels[region.island_heads, None], book.period_labels
    balance = draft.constraints(Names("energy_price", "island_balance"), labels, equal=True, traits=region.traits)
    draft.terms(balance[region.island], injection, 1.0)


def branch_flows(draft: Draft, book: OrderBook, region: Region, injection: Variables) -> Variables:
    """Flows [MW] as variables, tied to the injections by Kirchhoff's laws. Every row is then sparse."""
    grid = region.grid
    periods = book.period_labels
    flow = draft.quantities(
        Names("branch_flow", "flow_pricing"), (region.label[:, None], periods), lower=-np.inf, traits=region.traits
    )
    nodes = book.zone_labels[region.zones, None]
    angle = draft.quantities(
        Names("angle", "angle_pricing"), (nodes[grid.others], periods), lower=-np.inf, traits=region.traits
    )
    balance = draft.constraints(Names("K_node", "node_balance"), (nodes, periods), equal=True, traits=region.traits)
    drop = draft.constraints(
        Names("K_angle", "angle_drop"), (region.label[:, None], periods), equal=True, traits=region.traits
    )
    draft.terms(balance, injection, 1.0)
    # Angles are in MW on a typical branch, which keeps the factors near 1.
    draft.terms(drop, flow, np.median(np.abs(grid.susceptance)) / grid.susceptance[:, None])
    for end, sign in zip(region.ends.T, (-1.0, 1.0), strict=True):
        draft.terms(balance[end], flow, sign)
        has_angle = np.isin(end, grid.others)
        draft.terms(drop[has_angle], angle[np.searchsorted(grid.others, end[has_angle])], sign)
    return flow


def lazy_limits(
    draft: Draft, region: Region, rights: Rights, injection: Variables, flow: Variables | None, limits: LazyLimits
) -> Variables:
    """capacity - flow >= 0 [MW], where an outage adds its share of the lost branch's flow.

    Without variables for them, the flows are sum(PTDF * injection).
    """
    branch, outage, period, sign = limits.T
    tripped = outage != NO_OUTAGE
    share = region.grid.outage_shares(branch[tripped], outage[tripped]) if tripped.any() else np.zeros(0)
    capacity = region.capacity(branch, period, sign)
    capacity[tripped] -= sign[tripped] * share * region.shifted[outage[tripped]]
    lost = np.where(tripped, region.label[outage], "")
    labels = region.label[branch], lost, period + 1, np.where(sign > 0, "max", "min")
    rows = draft.constraints(
        Names("K_security", "security_limit"),
        labels,
        slack=capacity,
        lazy=flow is None,
        traits=region.traits,
        missed=_missed_limit,
    )
    rights.scale(draft, rows, branch, period, capacity)
    if flow is not None:
        draft.terms(rows, flow[branch, period], -sign)
        draft.terms(rows[tripped], flow[outage[tripped], period[tripped]], -sign[tripped] * share)
        return rows
    check_dense_limits(len(rows), len(region.zones), intuitive=False)
    ptdf = region.factors.rows(branch, period)
    if tripped.any():
        ptdf[tripped] += share[:, None] * region.grid.rows(outage[tripped])
    draft.terms(rows[:, None], injection.T[period], without_noise(-sign[:, None] * ptdf))
    return rows


def _missed_limit(labels: list[str], missing: float) -> str:
    branch, outage, period, side = labels
    after = f" after the outage of {outage}" if outage else ""
    return f"branch {side} of {branch} is missed by {missing:g} MW in period {period}{after}"


def base_limits(region: Region) -> LazyLimits:
    """Every limit of the intact grid."""
    way, branch, period = np.nonzero(np.isfinite([region.max_flow, region.min_flow]))
    return np.column_stack([branch, np.full(len(branch), NO_OUTAGE), period, _SIGNS[way]])


def overloads(
    region: Region, injections: Floats, weight: Floats, with_outages: bool, deadline: Deadline = NEVER
) -> tuple[LazyLimits, Floats]:
    """For each overloaded branch, period and direction, its worst limit, and the excess in MW."""
    flows = region.flows(injections, weight).T
    added = np.zeros((len(flows), 2, len(region.label)))
    outage = np.full(added.shape, NO_OUTAGE)
    room = _room(region, flows, weight)
    moved_by_outages = _moved_flows(region, flows, deadline) if with_outages else ()
    for lost, period, moved in moved_by_outages:
        for way, most in enumerate((moved.max(axis=0), -moved.min(axis=0))):
            worse = np.flatnonzero((most > added[period, way]) & (most > room[period, way]))
            added[period, way, worse] = most[worse]
            outage[period, way, worse] = lost[(_SIGNS[way] * moved[:, worse]).argmax(axis=0)]
    excess = added - room
    over = np.nonzero(excess > _OVERLOAD)
    periods, ways, branch = over
    return np.column_stack([branch, outage[over], periods, _SIGNS[ways]]), excess[over]


def reached_limits(
    region: Region, injections: Floats, weight: Floats, with_outages: bool, deadline: Deadline = NEVER
) -> LazyLimits:
    """Every limit that the flows just reach. Each can carry a price, whether or not it was ever violated."""
    flows = region.flows(injections, weight).T
    room = _room(region, flows, weight)
    periods, way, branch = np.nonzero(np.abs(room) <= _REACHED)
    found = [np.column_stack([branch, np.full(len(branch), NO_OUTAGE), periods, _SIGNS[way]])]
    if not with_outages or not flows.size:
        return found[0]
    for lost, factors in region.grid.outages():
        for period, flow in enumerate(flows):
            deadline.check()
            moved = factors * flow[lost, None]
            for sign, left in zip(_SIGNS, room[period], strict=True):
                most = moved.max(axis=0) if sign > 0 else -moved.min(axis=0)
                near = np.flatnonzero(most >= left - _REACHED)
                reached = (np.abs(sign * moved[:, near] - left[near]) <= _REACHED) & (factors[:, near] != 0)
                outage, place = np.nonzero(reached)
                found.append(np.column_stack(np.broadcast_arrays(near[place], lost[outage], period, sign)))
    return np.concatenate(found)


def _room(region: Region, flows: Floats, weight: Floats) -> Floats:
    """By period, direction and branch, the MW left below the limit."""
    most = region.max_flow * np.where(np.isfinite(region.max_flow), weight, 1.0)
    least = region.min_flow * np.where(np.isfinite(region.min_flow), weight, 1.0)
    return np.stack([most.T - flows, flows - least.T], axis=1)


def _moved_flows(region: Region, flows: Floats, deadline: Deadline) -> Iterator[tuple[Ints, int, Floats]]:
    """Some outages, a period, and the MW that each of them adds to each branch."""
    if not flows.size:
        return
    for lost, factors in region.grid.outages():
        for period, flow in enumerate(flows):
            deadline.check()
            yield lost, period, factors * flow[lost, None]


def is_congested(region: Region, system: ConditionSystem, bounds: Bounds, injection: Variables) -> bool:
    """Whether so many of a large grid's limits will bind that voltage angles serve better than rows of PTDFs.

    It is judged by the overloads of the welfare optimum in a `system` that has no branch limits yet.
    """
    nodes = len(region.zones)
    if nodes < _MANY_NODES or not isinstance(region.factors, PowerFlow):
        return False
    try:
        vertex = solve_screened(system.welfare_program(bounds), system.lazy[system.multipliers])
    except (Infeasible, Unsolved):
        return False
    positions = system.point(vertex.x, vertex.duals)[injection]
    overloaded, _ = overloads(region, positions, np.ones(region.max_flow.shape), with_outages=False)
    return bool(np.bincount(overloaded[:, 2]).max(initial=0) * nodes > _FACTORS_PER_PERIOD)
