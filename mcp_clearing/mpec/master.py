"""The first approach's master problem (33), for reading, changing and solving in Pyomo."""

from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Binary, ConcreteModel, Constraint, Objective, RangeSet, maximize
from scipy import sparse

from mcp_clearing.clearing.failures import failures_explained
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.selection import select_quickly
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.master import Master, build_master, with_one_way_lines
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds, Role
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.mpec import components
from mcp_clearing.mpec.components import Objects, add_variables, chosen_members, described, linear_expressions
from mcp_clearing.solver.problem import Floats, Ints, Mask


def master_to_pyomo(case: CaseSource) -> Any:
    """The first approach's master problem (33) in its first iteration, as a Pyomo MILP.

    Args:
        case: A `Case`, the path of a case folder or workbook, or the name of a bundled case.

    Returns:
        A `ConcreteModel` whose objective `welfare` is in EUR. Interpolated steps make that objective quadratic.

    Raises:
        InputError: The case is wrong.
        ClearingError: Under N-1 security, the master could not be solved to find the outages that matter.

    Examples:
        100 MW are bought at 50 and sold at 40.

        >>> import pandas as pd
        >>> from pyomo.environ import SolverFactory, value
        >>> from mcp_clearing import Case, master_to_pyomo
        >>> steps = pd.DataFrame({"side": ["demand", "supply"], "price": [50, 40], "quantity": [100, 200]})
        >>> master = master_to_pyomo(Case(steps.assign(zone="A", period=1)))
        >>> _ = SolverFactory("appsi_highs").solve(master)
        >>> value(master.welfare)
        1000.0
    """
    session = Session.of(as_case(case), Options("1"), merge=False)
    model = session.model
    if model.network == "n-1":
        # Only solving tells which contingencies matter.
        with failures_explained(session):
            model = select_quickly(model, model.no_fixings, {}, session.deadline, None)[0].model
    model = components.with_base_limits(model)
    bounds = model.bounds(model.no_fixings.with_free_ratios())
    with PauseGC():
        return _translate(model, bounds, build_master(model, bounds))


def _translate(model: MarketModel, bounds: Bounds, whole_orders: Master) -> Any:
    system = model.system
    target = ConcreteModel(name=model.book.case.name)
    two_way = np.arange(len(model.directions))
    master = with_one_way_lines(whole_orders, model, two_way)
    program = master.mixed.program
    quantities = system.quantities
    # What a master's column holds per unit of its Pyomo variable.
    scale = np.ones(len(program.cost))
    scale[: len(quantities)] = system.unit[quantities] / master.scale

    variables = _add_quantities(target, model, bounds, quantities[master.mixed.binary[: len(quantities)]])
    columns = np.full(len(program.cost), None, dtype=object)
    columns[: len(quantities)] = variables[quantities]
    own = master.switch >= len(quantities)
    directions = len(whole_orders.curvature) + two_way
    switched = np.concatenate([model.switches.variable[own], model.directions.forward])
    columns[np.concatenate([master.switch[own], directions])] = _add_switches(target, model, switched)

    matrix = sparse.csr_array(program.matrix @ sparse.diags_array(scale))
    rows = np.flatnonzero(program.limited_rows)
    constraints = np.full(len(program.row_lower), None, dtype=object)
    slacks = linear_expressions(matrix[rows], -program.row_lower[rows], columns)
    equal = program.row_lower[rows] == program.row_upper[rows]
    constraints[rows] = components.as_objects(
        [slack == 0 if is_equal else slack >= 0 for slack, is_equal in zip(slacks, equal, strict=True)]
    )
    # Solvers refuse a row without variables, even one that holds.
    vacuous = (np.diff(matrix.indptr) == 0) & (program.row_lower <= 0)
    count = len(system.multipliers)
    in_use = _marked(model, system.multipliers[(program.limited_rows & ~vacuous)[:count]])
    for family in system.families:
        members, index = chosen_members(family, in_use)
        chosen = constraints[system.rows(members)]
        _add_constraints(target, family.names.condition, index, chosen, described(family.names))
    for name, chosen, doc in zip(
        ("switch_limit", "direction_limit"),
        np.split(constraints[count:], [len(whole_orders.mixed.lazy) - count]),
        ("Zero or at least the minimum ratio, and in one period", "A lossy line carries one direction"),
        strict=True,
    ):
        _add_constraints(target, name, RangeSet(len(chosen)), chosen, doc)

    target.welfare = Objective(
        expr=_welfare(model, program.cost * scale, master.curvature * scale**2, columns),
        sense=maximize,
        doc="(33) social welfare in EUR",
    )
    components.add_positions_and_flows(target, model, variables)
    return target


def _add_quantities(target: Any, model: MarketModel, bounds: Bounds, binary: Ints) -> Objects:
    system = model.system
    lower = bounds[0] / system.unit
    upper = bounds[1] / system.unit
    upper[components.implied_limits(model, bounds)[0]] = np.inf
    variables = np.full(len(lower), None, dtype=object)
    is_binary = _marked(model, binary)
    for family in system.families:
        members, index = chosen_members(family, system.role == Role.QUANTITY)
        if not len(members):
            continue
        variables[members] = add_variables(target, family.names.variable, index, "")
        for member in members.tolist():
            variables[member].bounds = float(lower[member]), None if family.limit else float(upper[member])
            if is_binary[member]:
                variables[member].domain = Binary
        if family.limit:
            members, index = chosen_members(family, np.isfinite(upper))
            limits = [v <= most for v, most in zip(variables[members], upper[members].tolist(), strict=True)]
            chosen = components.as_objects(limits)
            _add_constraints(target, family.limit.condition, index, chosen, described(family.limit))
    return variables


def _add_switches(target: Any, model: MarketModel, switched: Ints) -> Objects:
    """A binary `on_<variable>` for each of these variables."""
    switches = np.full(len(model.system.role), None, dtype=object)
    for family in model.system.families:
        members, index = chosen_members(family, _marked(model, switched))
        if len(members):
            name = family.names.variable
            switches[members] = add_variables(target, f"on_{name}", index, f"Whether {name} may be positive")
            target.component(f"on_{name}").domain = Binary
    return switches[switched]


def _add_constraints(target: Any, name: str, index: Any, constraints: Objects, doc: str) -> None:
    if len(constraints):
        target.add_component(name, Constraint(index, doc=doc))
        component = target.component(name)
        for key, constraint in zip(index, constraints, strict=True):
            component[key] = constraint


def _welfare(model: MarketModel, cost: Floats, curvature: Floats, columns: Objects) -> Any:
    hours = model.book.case.hours
    curved = np.flatnonzero(curvature)
    [linear] = linear_expressions(sparse.csr_array(-hours * cost[None]), np.zeros(1), columns)
    slopes = (-hours * curvature[curved] / 2).tolist()
    return linear + sum(slope * v**2 for slope, v in zip(slopes, columns[curved], strict=True))


def _marked(model: MarketModel, variables: Ints) -> Mask:
    marked = np.zeros(len(model.system.role), dtype=bool)
    marked[variables] = True
    return marked
