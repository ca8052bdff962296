"""Enumerate every selection, solve each, and look for prices in order of welfare."""

from heapq import heappop, heappush
from itertools import count

from .model import WITHDRAWN, Model, balance
from .program import Solver
from .rules import euphemia
from .rules.flow_based import add_flow_based
from .rules.network import add_network
from .rules.orders import add_orders
from .support import NONZERO, Support
from .tables import as_result


def best_result(case):
    """The valid result with the greatest welfare, or None if the market has no valid result."""
    return next(valid_results(case), None)


def valid_results(case, withdraw_freely=False):
    """One valid result for each selection that has any, from the greatest welfare, less any penalty, down.

    A coarse step is withdrawn only where it cannot stand at the published prices, which is what bounds cover.
    With `withdraw_freely` it may go for any reason, which is what the audit allows.
    """
    if not is_equilibrium_market(case):
        raise ValueError("the oracle does not cover PUN demand, weights or intuitive networks")
    model, ranked = market_model(case), list(euphemia.ranks(case))
    solver, queue, seen, arrival = Solver(model), [], set(), count()

    def enqueue(selection):
        if (key := tuple(selection.values())) not in seen:
            seen.add(key)
            if volumes := solver.solve(model.whole(model.bounds(selection))):
                heappush(queue, (-model.objective(selection, volumes), next(arrival), selection, volumes))

    for selection in model.selections():
        if euphemia.keeps_ranks(selection, ranked):
            enqueue(selection)
    while queue:  # withdrawing a step never raises the objective, so the order holds
        *_, selection, volumes = heappop(queue)
        swappable = [line for line in model.lossy_lines if is_swappable(model, solver, selection, volumes, line)]
        support = Support(model, selection, volumes, swappable)
        if found := support.find():
            volumes, prices = found
            if case.rules == "euphemia":
                prices |= euphemia.satellite_prices(model, case, volumes, prices)
            yield as_result(case, model, selection, volumes | euphemia.ratios_by_rank(volumes, ranked), prices)
            continue
        for step in model.coarse_steps:
            if step not in model.indivisible and (withdraw_freely or support.cannot_keep(step)):
                enqueue(selection | {WITHDRAWN: selection[WITHDRAWN] | {step}})


def divisible_optimum(case):
    """For a market without choices: its welfare, and the range of the shadow price in each zone and period."""
    model = market_model(case)
    (selection,) = model.selections()
    volumes = Solver(model).solve({})
    ranges = Support(model, selection, volumes, []).shadow_price_ranges()
    cells = [(zone, period) for zone in model.zone_spans for period in model.periods]
    return model.welfare(selection, volumes), {cell: ranges[balance(cell[0], model.own(*cell))] for cell in cells}


def market_model(case):
    model = Model(case)
    add_orders(model, case)
    add_network(model, case)
    add_flow_based(model, case)
    if case.rules == "euphemia":
        euphemia.add_local_matching(model, case)
        euphemia.add_curtailment_ratios(model, case)
    return model


def is_equilibrium_market(case):
    weighted = any((table["weight"] != table["quantity"]).any() for table in (case.blocks, case.flexible))
    return not (weighted or case.steps["pun"].any() or (len(case.branches) and case.network == "intuitive"))


def is_swappable(model, solver, selection, volumes, line):
    """Whether opening both directions of an idle lossy line would raise welfare, but the other one alone would not."""
    (closed,) = set(line.directions) - {selection[line.choice]}
    instead = solver.solve(model.bounds(selection | {line.choice: closed}))
    if instead is None or model.cost_of(instead) < model.cost_of(volumes) - NONZERO:
        return False
    both = solver.solve(model.bounds(selection) | {closed: model.columns[closed].bounds})
    return model.cost_of(both) < model.cost_of(volumes) - NONZERO
