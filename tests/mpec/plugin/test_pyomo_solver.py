import math

import numpy as np
import pyomo.environ as pyomo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, ComplementarityList, complements

import mcp_clearing.pyomo_solver  # noqa: F401
from mcp_clearing import InputError
from mcp_clearing.mpec.plugin.functions import Functions
from mcp_clearing.mpec.plugin.operations import Columns

SOLVER = pyomo.SolverFactory("mcp_clearing")
between = pyomo.inequality


def model_of(*conditions, **x_settings):
    """Each condition is a function of x and y that gives a pair, or a plain constraint."""
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(**x_settings)
    model.y = pyomo.Var()
    for number, condition in enumerate(conditions, 1):
        made = condition(model.x, model.y)
        model.add_component(f"c{number}", (Complementarity if type(made) is tuple else pyomo.Constraint)(expr=made))
    return model


def solved(model):
    pyomo.assert_optimal_termination(SOLVER.solve(model))
    return model


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    ("condition", "answer"),
    [
        (lambda x: (x >= 0, x - 2 >= 0), 2),
        (lambda x: (x >= 3, x - 2 >= 0), 3),
        (lambda x: (x >= 1, 4 - 2 * x <= 0), 2),
        (lambda x: (x <= 1, 2 * x <= 4), 1),
        (lambda x: (x <= 5, 4 - 2 * x >= 0), 2),
        (lambda x: (x >= 0, 3 * x >= x + 4), 2),
        (lambda x: (between(0, x, 1), x - 2), 1),
        (lambda x: (between(0, x, 3), x - 2), 2),
        (lambda x: (between(3, x, 4), x - 2), 3),
        (lambda x: (between(3, x, math.inf), x - 2), 3),
        (lambda x: (x**3 == 8, x), 2),
        (lambda x: (2 * x - 1 >= 5, x + 1 >= 2), 3),
        (lambda x: (between(-1, 2 * x - 6, 1), x), 2.5),
        (lambda x: (between(-1, 2 * x - 6, 1), x - 9), 3.5),
    ],
)
def test_every_form_of_complements_is_read(condition, answer, swapped):
    model = model_of(lambda x, _: condition(x)[:: -1 if swapped else 1])
    assert solved(model).x.value == pytest.approx(answer)
    assert model.y.value is None


@pytest.mark.parametrize(
    ("condition", "settings", "answer"),
    [
        (lambda x, _: (x >= 0, x - 2 >= 0), {"bounds": (None, 1.5)}, 1.5),
        (lambda x, _: (x >= 0, x - 2 >= 0), {"bounds": (3, None)}, 3),
        (lambda x, _: (x, x + 2 >= 0), {"domain": pyomo.NonNegativeReals}, 0),
        (lambda x, _: (x - 2, x), {"domain": pyomo.UnitInterval}, 1),
        (lambda x, _: x**2 == 4, {"domain": pyomo.NegativeReals, "initialize": -0.1}, -2),
        (lambda x, _: (x - 1) * (x + 5) == 0, {"bounds": (-4, 4), "initialize": -3}, 1),
    ],
)
def test_a_variables_own_bounds_count(condition, settings, answer):
    assert solved(model_of(condition, **settings)).x.value == pytest.approx(answer, abs=1e-6)


@pytest.mark.parametrize("condition", [lambda x, _: x + 2 == 0, lambda x, _: (x + 2 == 0, x)])
def test_a_bound_does_not_excuse_an_equality(condition):
    results = SOLVER.solve(model_of(condition, bounds=(0, None)), timelimit=0.3)
    assert not pyomo.check_optimal_termination(results)


@pytest.mark.parametrize(
    ("conditions", "answer"),
    [
        ((lambda x, y: x + y == 3, lambda x, y: x - y == 1), (2, 1)),
        ((lambda x, y: (x >= 0, y >= 0), lambda x, y: y == x - 2), (2, 0)),
        ((lambda x, y: (x >= 0, y >= 0), lambda x, y: y == x + 2), (0, 2)),
        ((lambda x, y: (x >= 0, x + 1 - y >= 0), lambda x, y: x == 4), (4, 5)),
        ((lambda x, y: (x >= 0, x + 1 - y >= 0), lambda x, y: -x == -4), (4, 5)),
        ((lambda x, y: (y >= 0, x <= 3), lambda x, y: (x >= 0, x - 5 + y >= 0)), (3, 2)),
        ((lambda x, y: (x >= 0, x - 5 - y >= 0), lambda x, y: (x >= 7, y >= 0)), (7, 2)),
        ((lambda x, y: (x + y >= 4, x - y >= 0), lambda x, y: x == 1 + y), (2.5, 1.5)),
    ],
)
def test_conditions_are_matched_to_variables(conditions, answer):
    model = solved(model_of(*conditions))
    assert (model.x.value, model.y.value) == pytest.approx(answer, abs=1e-6)


def test_blocks_lists_deactivation_and_mutable_parameters():
    model = pyomo.ConcreteModel()
    model.target = pyomo.Param([1, 2, 3], initialize={1: 4, 2: -1, 3: 0}, mutable=True)
    model.floor = pyomo.Param(initialize=0, mutable=True)

    @model.Block([1, 2, 3])
    def part(block, i):
        block.x = pyomo.Var()
        block.rules = ComplementarityList()
        block.rules.add(complements(block.x >= model.floor, 2 * block.x >= model.target[i]))
        block.rules.add(complements(block.x >= 9, block.x >= 10)).deactivate()

    model.part[3].deactivate()
    model.cost = pyomo.Objective(expr=model.part[1].x)
    model.cost.deactivate()
    assert [part.x.value for part in solved(model).part.values()] == pytest.approx([2, 0, None])
    model.target[1] = 10
    model.floor = 1
    assert [part.x.value for part in solved(model).part.values()] == pytest.approx([5, 1, None])


def test_a_fixed_variables_condition_drops_out():
    model = model_of(lambda x, y: (x >= 0, x - 5 + y >= 0), lambda x, y: (x <= 3, y >= 0))
    model.y.fix(1)
    assert solved(model).x.value == pytest.approx(4)
    model.y.unfix()
    model.x.fix(2)
    assert (solved(model).x.value, model.y.value) == (2, 0)
    model.y.fix(7)
    assert (solved(model).x.value, model.y.value) == (2, 7)


def test_a_fixed_variable_takes_its_equality_with_it_and_a_fixed_integer_is_data():
    model = model_of(lambda x, y: (x == 9, x), lambda x, y: (y == x + 1, y), domain=pyomo.Integers)
    model.x.fix(2)
    assert solved(model).y.value == pytest.approx(3)


@pytest.mark.parametrize(
    ("function", "answer"),
    [
        (lambda x: pyomo.exp(x) - 5, math.log(5)),
        (lambda x: pyomo.log(x) - 1, math.e),
        (lambda x: pyomo.sqrt(x) - 3, 9),
        (lambda x: x**0.3 - 2, 2 ** (1 / 0.3)),
        (lambda x: 1 - 4 / x, 4),
        (lambda x: 1000 * x / (x + 0.01) - 500, 0.01),
        (lambda x: abs(x) + x - 6, 3),
        (lambda x: pyomo.Expr_if(x <= 1, x, 2 * x - 1) - 5, 3),
    ],
)
def test_nonlinear_functions_solve_without_a_start(function, answer):
    model = model_of(lambda x, _: (between(0, x, 1000), function(x)))
    assert solved(model).x.value == pytest.approx(answer, rel=1e-5)


def test_values_agree_with_pyomo_and_derivatives_with_differences():
    model = model_of()
    x = model.x
    y = model.y
    model.z = pyomo.Var(initialize=3)
    model.named = pyomo.Expression(expr=x * y + x)
    model.z.fix()
    bodies = [
        x + 2 * y + x - model.z + 2 * model.z,
        (x + y) * (x - 2) * model.z,
        y - 3 * (model.named / (x + y**2)) - 1 / x,
        -pyomo.sin(model.named) + x**3 * y + x,
    ]
    functions = Functions(bodies, Columns())
    point = np.array([0.7, 1.9])
    differences = [functions.values(point + move) - functions.values(point - move) for move in np.eye(2) * 1e-6]
    assert functions.jacobian(point).toarray() == pytest.approx(np.array(differences).T / 2e-6, rel=1e-6)
    x.value, y.value = point
    assert [pyomo.value(body) for body in bodies] == pytest.approx(functions.values(point))


@pytest.mark.parametrize(
    ("conditions", "settings", "message"),
    [
        ([lambda x, y: (x >= 0, x + y >= 1)], {}, "not square.*\nvariables without a condition: y"),
        ([lambda x, y: (x >= 0, 2 * x >= 1), lambda x, y: x == 3], {}, "conditions without a variable: c2"),
        ([lambda x, y: (x >= 0, 2 * x >= 1), lambda x, y: (x >= 1, 3 * x >= 1)], {}, "without a variable: c"),
        ([lambda x, y: (x >= 0, 2 * x >= 1)], {"domain": pyomo.Binary}, "continuous.*: x"),
        ([lambda x, y: x + y >= 1], {}, "make a Complementarity of: c1"),
        ([lambda x, y: (between(0, x, 1), y + x >= 0)], {}, "c1 must have two finite bounds"),
        ([lambda x, y: (x, x + 1 >= 0)], {}, "c1 must have two finite bounds"),
        ([lambda x, y: (x == 1, y == 1)], {}, "c1 has an equality on both sides"),
        ([lambda x, y: (x >= 0, True)], {}, "c1 needs two sides"),
        ([lambda x, y: (x >= 2, 2 * x >= 1)], {"bounds": (0, 1)}, "bounds cross in: c1"),
    ],
)
def test_what_is_no_square_problem_is_refused_by_name(conditions, settings, message):
    with pytest.raises(InputError, match=message):
        SOLVER.solve(model_of(*conditions, **settings))


def test_objectives_disjunctions_and_missing_values_are_refused_by_name():
    model = model_of(lambda x, y: x == y)
    model.y.fix()
    with pytest.raises(InputError, match="c1 cannot be evaluated"):
        SOLVER.solve(model)
    model.cost = pyomo.Objective(expr=model.x)
    with pytest.raises(InputError, match=r"no Objective.*: cost"):
        SOLVER.solve(model)
    model.cost.deactivate()
    model.either = Disjunction(expr=[[model.x == 1], [model.x == 2]])
    with pytest.raises(InputError, match=r"no Disjunct.*: either"):
        SOLVER.solve(model)


def test_a_problem_without_a_solution_is_no_success_and_changes_nothing():
    model = model_of(lambda x, _: pyomo.exp(x) == 0.3, bounds=(1, 9), initialize=7)
    results = SOLVER.solve(model)
    assert not pyomo.check_optimal_termination(results)
    assert results.solver.residual >= 1
    assert "misses c1" in results.solver.message
    assert (model.x.value, len(results.solution)) == (7, 0)


def test_the_time_limit_is_reported():
    model = model_of(lambda x, _: (x >= 0, 2 * x >= 4), initialize=7)
    results = SOLVER.solve(model, timelimit=0)
    assert results.solver.termination_condition == pyomo.TerminationCondition.maxTimeLimit
    assert model.x.value == 7


def test_a_solution_can_be_loaded_later_and_only_tee_prints(capsys):
    model = model_of(lambda x, _: (2 * x >= 0, pyomo.exp(x) >= 2), initialize=7)
    with pyomo.SolverFactory("mcp_clearing") as solver:
        assert solver.available()
        results = solver.solve(model, load_solutions=False)
    assert (model.x.value, capsys.readouterr().out) == (7, "")
    model.solutions.load_from(results)
    assert model.x.value == pytest.approx(math.log(2))
    SOLVER.solve(model, tee=True)
    assert "natural residual" in capsys.readouterr().out
