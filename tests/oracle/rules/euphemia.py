"""What `rules = "euphemia"` adds: local matching, curtailment by ratio, satellite prices, and ranks."""

from itertools import pairwise
from math import inf, isnan

from ..model import balance
from .flow_based import regions
from .network import in_period
from .orders import SIGN, by_id, parents_of, steps_of

PENALTY = 1_000_000  # EUR/MWh
OTHER_SIDE = {"supply": "demand", "demand": "supply"}


def plain_steps(model, case):
    """The divisible steps at their zone's resolution and outside any order, by zone, period of the zone and side."""
    found = {}
    for step in steps_of(case):
        if not (step.order or step.pun or step.indivisible or model.is_coarse(step)):
            found.setdefault((step.zone, step.period, step.side), []).append(step)
    return found


def takers(model, steps):
    return [step for step in steps if step.quantity and model.takes_any_price(step)]


def offered(steps):
    return sum(step.quantity for step in steps)


def add_local_matching(model, case):
    plain, sharing = plain_steps(model, case), set(case.zones.loc[case.zones["share_curtailment"], "zone"])
    for (zone, period, side), steps in plain.items():
        own = takers(model, steps)
        least = min(offered(own), offered(plain.get((zone, period, OTHER_SIDE[side]), [])))
        if least and zone not in sharing:
            model.define(("matched", zone, period, side), {("step", step.Index): 1.0 for step in own}, (least, inf))


def demand_at_risk(model, case):
    """For each flow-based region and period that has any, the price-taking bids of each zone."""
    plain = plain_steps(model, case)
    for region in regions(case) if len(case.branches) and case.rules == "euphemia" else ():
        for period in model.periods:
            bids = [takers(model, plain.get((zone, model.own(zone, period), "demand"), [])) for zone in region]
            if any(bids):
                yield (region, period), [steps for steps in bids if steps]


def add_curtailment_ratios(model, case):
    for key, bids in demand_at_risk(model, case):
        total = sum(map(offered, bids))
        worst = model.add(("worst share, in MW of the region", *key), (0.0, inf), PENALTY)
        model.penalties.append(worst)
        for steps in bids:
            terms = {("step", step.Index): 1.0 for step in steps} | {worst: offered(steps) / total}
            model.define(("served or excused", steps[0].zone, key[1]), terms, (offered(steps), inf))


def penalty(model, case, accepted):
    """What curtailment by ratio takes off the objective, in EUR, given the MW of each step."""
    unserved = 0.0
    for _, bids in demand_at_risk(model, case):
        worst = max(1 - sum(accepted[step.Index] for step in steps) / offered(steps) for steps in bids)
        unserved += worst * sum(map(offered, bids))
    return PENALTY * model.hours * unserved


def satellite_prices(model, case, volumes, prices):
    """The prices that satellite zones take from their neighbours, by balance."""
    taken = {}
    for zone, rows in satellites(model, case):
        neighbour = rows[0].to_zone if rows[0].from_zone == zone else rows[0].from_zone
        for period in model.periods_of(model.zone_spans[zone]):
            steps = [step for step in steps_of(case) if (step.zone, step.period) == (zone, period)]
            line = in_period(rows, period)
            if len({step.side for step in steps}) != 1 or line is None or is_held(model, volumes, neighbour, period):
                continue
            sign, (floor, cap) = SIGN[steps[0].side], model.price_limits[balance(zone, period)]
            capacity = line.max_flow if (sign > 0) == (line.from_zone == zone) else -line.min_flow
            matched = sum(volumes["step", step.Index] for step in steps)
            price = min(max((prices | taken)[balance(neighbour, period)], floor), cap)
            in_the_money = all(sign * (price - step.price_end) >= 0 for step in steps)
            if abs(matched - offered(steps)) + abs(matched - capacity) < 1e-6 and in_the_money:
                taken[balance(zone, period)] = price
    return taken


def is_held(model, volumes, zone, period):
    """Whether a limit or ramp on a zone's position binds, so that its lines need not see its price."""
    position = ("position", zone, period)
    limits = [position] + [row for row, terms in model.rows.items() if position in terms and row in model.columns]
    return any(abs(volumes[name] - bound) < 1e-6 for name in limits for bound in model.columns[name].bounds)


def satellites(model, case):
    """The zones that hang on one plain line at their own resolution, and have only steps. Each with its line."""
    steps, lines = steps_of(case), by_id(case.lines).values()
    others = {*case.blocks["zone"], *case.flexible["zone"]} | {s.zone for s in steps if s.order or model.is_coarse(s)}
    others |= {zone for region in regions(case) for zone in region}
    for zone in case.zones.itertuples():
        own = [rows for rows in lines if zone.zone in (rows[0].from_zone, rows[0].to_zone)]
        ramps = [zone.ramp_up, zone.ramp_down, zone.daily_ramp_up, zone.daily_ramp_down]
        if zone.zone in others or len(own) != 1 or min(ramps) < inf or own[0][0].id in set(case.line_sets["line"]):
            continue
        line = own[0][0]
        spans = {model.span(line.period_minutes, line.from_zone, line.to_zone)}
        spans |= {model.zone_spans[line.from_zone], model.zone_spans[line.to_zone]}
        hindered = any(row.loss or row.loss_backward > 0 or row.tariff for row in own[0])
        if len(spans) == 1 and not hindered and min(line.ramp_up, line.ramp_down) == inf:
            yield zone.zone, own[0]


def ranks(case):
    """Lists of the choices of identical orders, the first in merit first."""
    parents, twins = parents_of(case), {}
    for name, legs in by_id(case.blocks).items():
        if not legs[0].loop and not any(name in others for others in parents.values()):
            terms = (frozenset(parents[name]), legs[0].exclusive_group, legs[0].price, legs[0].min_ratio)
            shape = frozenset((leg.zone, leg.side, leg.period, leg.period_minutes, leg.quantity) for leg in legs)
            twins.setdefault(("block", terms, shape), []).append(legs[0])
    columns = ["zone", "period", "side", "price", "price_end", "quantity", "min_quantity", "scheduled_stop"]
    for order in case.complex.itertuples():
        terms = (order.kind, order.fixed_term, order.variable_term, order.ramp_up, order.ramp_down)
        steps = case.steps.loc[case.steps["order"] == order.id, [*columns, "indivisible"]]
        twins.setdefault(("complex", terms, tuple(sorted(steps.itertuples(index=False)))), []).append(order)
    for (kind, *_), orders in twins.items():
        if len(orders) > 1 and (case.rules == "euphemia" or not all(isnan(order.merit) for order in orders)):
            ranked = sorted(orders, key=lambda order: (inf if isnan(order.merit) else order.merit, order.id))
            yield [(kind, order.id) for order in ranked]


def keeps_ranks(selection, ranked):
    pairs = (pair for choices in ranked for pair in pairwise(choices))
    return all(selection.get(first, True) >= selection.get(second, True) for first, second in pairs)


def ratios_by_rank(volumes, ranked):
    """Identical blocks may swap their ratios, so the largest goes to the first."""
    ratios = {}
    for blocks in (choices for choices in ranked if choices[0][0] == "block"):
        ratios.update(zip(blocks, sorted((volumes[block] for block in blocks), reverse=True), strict=True))
    return ratios
