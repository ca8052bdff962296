"""Compiled values against Pyomo's own evaluation, and the Jacobian against central differences of that."""

import math

import numpy as np
import pyomo.environ as pyomo
import pytest
from pyomo.core.expr import MaxExpression

from mcp_clearing.mpec.plugin.functions import Functions
from mcp_clearing.mpec.plugin.operations import FUNCTIONS, Columns


@pytest.fixture
def model():
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(initialize=0.3)
    model.y = pyomo.Var(initialize=0.8)
    model.fixed = pyomo.Var(initialize=3)
    model.fixed.fix()
    model.rate = pyomo.Param(initialize=1.5, mutable=True)
    model.named = pyomo.Expression(expr=model.x * model.y + model.x)
    model.outside = pyomo.ExternalFunction(lambda name, a, b: getattr(math, name)(a, b))
    return model


def compiled(*bodies):
    columns = Columns()
    return Functions(bodies, columns), columns.variables


def check(*bodies):
    functions, variables = compiled(*bodies)
    point = np.array([variable.value for variable in variables])

    def by_pyomo(x):
        for variable, number in zip(variables, x.tolist(), strict=True):
            variable.value = number
        return np.array([pyomo.value(body) for body in bodies])

    differences = [(by_pyomo(point + move) - by_pyomo(point - move)) / 2e-6 for move in 1e-6 * np.eye(len(point))]
    assert functions.values(point) == pytest.approx(by_pyomo(point), rel=1e-12)
    assert functions.jacobian(point).toarray() == pytest.approx(np.array(differences).T, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function(name, model):
    function = abs if name == "abs" else getattr(pyomo, name)
    shift = 1 if name == "acosh" else 0
    check(function(model.named + shift), model.y * function(model.x / 2 + shift))


@pytest.mark.parametrize(
    "body",
    [
        lambda m: m.x + 2 * m.y + m.x - m.fixed + m.rate * m.fixed,
        lambda m: (m.x + m.y) * (m.x - 2) * m.fixed / m.rate,
        lambda m: m.y - 3 * (m.named / (m.x + m.y**2)) - 1 / m.x,
        lambda m: m.x**m.y + 2**m.x + m.y**m.rate + (m.x - 1) ** 3 + (m.x - 1) ** -2,
        lambda m: m.named * m.named - pyomo.sin(m.named) + pyomo.exp(m.fixed),
        lambda m: abs(m.x - m.y) + pyomo.exp(m.x - m.x) * m.y,
        lambda m: pyomo.Expr_if(m.x <= m.y, m.x**2, m.y**3) + pyomo.Expr_if(m.x > m.y, m.x**2, m.y**3),
        lambda m: pyomo.Expr_if(pyomo.inequality(0, m.x, 0.5), m.named, 7) + pyomo.Expr_if(m.x == 1, 7, m.y**2),
        lambda m: pyomo.Expr_if(m.rate >= 1, m.named, m.y),
        lambda m: MaxExpression((m.x, m.y**2, 0.1)),
        lambda m: m.outside("atan2", m.named, m.y),
    ],
)
def test_every_operator(body, model):
    check(body(model), model.x * model.y)


@pytest.mark.parametrize("seed", range(10))
def test_random_expressions_that_share_their_parts(seed, model):
    random = np.random.default_rng(seed)
    parts = [model.x, model.y, model.fixed, model.rate, model.named]
    makers = [
        lambda a, b: a * b,
        lambda a, b: a - 0.5 * b + 1,
        lambda a, b: a / (1 + b**2),
        lambda a, b: pyomo.sin(a) + pyomo.tanh(b),
    ]
    for maker, *arguments in random.integers(1000, size=(20, 3)):
        parts.append(makers[maker % len(makers)](*(parts[number % len(parts)] for number in arguments)))
    check(*parts)


@pytest.mark.parametrize(
    "body", [lambda x: pyomo.exp(-1 / x), lambda x: pyomo.exp(pyomo.log(x)), lambda x: (x - 1) ** 0.5]
)
def test_what_is_undefined_in_pyomo_is_undefined_here(body, model):
    functions, _ = compiled(body(model.x), model.x + 1)
    assert functions.values(np.zeros(1)) == pytest.approx([np.nan, 1], nan_ok=True)


def test_the_edge_of_a_domain_has_a_slope_and_an_unused_branch_does_no_harm(model):
    x = model.x
    functions, _ = compiled(pyomo.sqrt(x), pyomo.sqrt(-x), pyomo.Expr_if(x > 0, pyomo.log(x), 2 * x))
    rising, falling, branch = functions.jacobian(np.zeros(1)).toarray().ravel()
    assert 100 < rising == -falling < np.inf
    assert (functions.values(np.zeros(1))[2], branch) == (0, 2)
