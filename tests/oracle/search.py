"""Enumerate every selection, solve each, and look for prices in order of welfare."""

from .model import Model
from .network import add_network
from .orders import add_orders
from .program import Solver
from .support import NONZERO, Support
from .tables import as_result


def best_result(case):
    """The valid result with the greatest welfare, or None if the market has no valid result."""
    return next(valid_results(case), None)


def valid_results(case):
    """One valid result for each selection that has any, from the greatest welfare down."""
    if not is_equilibrium_market(case):
        raise ValueError("the oracle does not cover PUN demand, weights or intuitive networks")
    model = Model(case)
    add_orders(model, case)
    add_network(model, case)
    solver = Solver(model)
    solved = [(selection, solver.solve(model.whole(model.bounds(selection)))) for selection in model.selections()]
    feasible = [pair for pair in solved if pair[1] is not None]
    for selection, volumes in sorted(feasible, key=lambda pair: -model.welfare(*pair)):
        swappable = [line for line in model.lossy_lines if is_swappable(model, solver, selection, volumes, line)]
        if found := Support(model, selection, volumes, swappable).find():
            yield as_result(case, model, selection, *found)


def is_equilibrium_market(case):
    weighted = any((table["weight"] != table["quantity"]).any() for table in (case.blocks, case.flexible))
    return not (weighted or case.steps["pun"].any() or (len(case.branches) and case.network == "intuitive"))


def is_swappable(model, solver, selection, volumes, line):
    """Whether volumes that leave a lossy line idle would still be optimal with its other direction open."""
    (closed,) = set(line.directions) - {selection[line.choice]}
    other = solver.solve(model.bounds(selection | {line.choice: closed}))
    return other is not None and model.cost_of(other) > model.cost_of(volumes) - NONZERO
