"""Importing this module registers `SolverFactory("mcp_clearing")`, for any square complementarity model.

The model has one condition for each continuous variable: a `pyomo.mpec.Complementarity`, or an equality. It need
not be a market of this package. `ComplementaritySolver` lists the options.

Examples:
    A producer sells at a marginal cost of 10 + q EUR/MWh, and demand is 70 MW less 1 MW for each EUR/MWh.

    >>> from pyomo.environ import ConcreteModel, SolverFactory, Var
    >>> from pyomo.mpec import Complementarity, complements
    >>> import mcp_clearing.pyomo_solver
    >>> model = ConcreteModel()
    >>> model.q = Var()
    >>> model.price = Var()
    >>> model.no_profit = Complementarity(expr=complements(10 + model.q - model.price >= 0, model.q >= 0))
    >>> model.balance = Complementarity(expr=complements(model.q - (70 - model.price) >= 0, model.price >= 0))
    >>> results = SolverFactory("mcp_clearing").solve(model)
    >>> print(results.solver.termination_condition)
    optimal
    >>> round(model.q.value, 4), round(model.price.value, 4)
    (30.0, 40.0)
"""

import mcp_clearing.mpec.plugin.solving  # noqa: F401  Loaded now, so that the first solve's time is its own.
from mcp_clearing.mpec.plugin.interface import ComplementaritySolver

__all__ = ["ComplementaritySolver"]
