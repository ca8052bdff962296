import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import lsq_linear

from mcp_clearing.solver.complementarity import solve
from mcp_clearing.solver.interior import approach_solution
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import NEVER, Deadline, OutOfTime, Problem


def linear(matrix, constant, lower, upper):
    matrix = sparse.csr_array(np.array(matrix, dtype=float))
    return Problem(lambda x: matrix @ x + constant, lambda _: matrix, np.array(lower, float), np.array(upper, float))


@pytest.mark.parametrize("seed", range(8))
def test_pivoting_and_the_interior_agree_with_bounded_least_squares(seed):
    random = np.random.default_rng(seed)
    design = random.normal(size=(150, 100))
    observed = 5 * random.normal(size=150)
    lower = random.choice([-np.inf, -0.2, 0], 100)
    upper = random.choice([0.1, 0.5, np.inf], 100)
    problem = linear(design.T @ design, -design.T @ observed, lower, upper)
    expected = lsq_linear(design, observed, (lower, upper), method="bvls", tol=1e-13).x
    assert solve_by_pivoting(problem, np.zeros(100)).x == approx(expected, abs=1e-7)
    finished = solve_by_pivoting(problem, approach_solution(problem, np.zeros(100), NEVER))
    assert finished.x == approx(expected, abs=1e-7)
    assert finished.pivots <= 3


@pytest.mark.parametrize("seed", range(20))
def test_any_linear_problem_on_a_bounded_box_is_solved(seed):
    """One exists by Brouwer's theorem, though an indefinite matrix makes the paths fold."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(8, 8))
    constant = random.normal(size=8)
    x = solve(linear(matrix, constant, -np.ones(8), np.ones(8)), np.zeros(8)).x
    assert x == approx(np.clip(x - (matrix @ x + constant), -1, 1), abs=1e-6)


def test_ties_in_a_large_problem_cost_no_pivots_and_a_slight_gain_is_still_taken():
    """Sellers of 10 MW at 30 share a demand that grows from 5 to 8 MW. One more sells 1 MW at 29.999999."""
    sellers = 2500
    ones = np.ones((sellers + 1, 1))
    matrix = sparse.csr_array(sparse.block_array([[None, -ones], [ones.T, None]]))
    constant = np.append(np.full(sellers, 30.0), [30 - 1e-6, -8])
    lower = np.append(np.zeros(sellers + 1), -np.inf)
    upper = np.append(np.full(sellers, 10.0), [1, np.inf])
    start = np.append(5.0, np.append(np.zeros(sellers), 30))
    problem = Problem(lambda x: matrix @ x + constant, lambda _: matrix, lower, upper)
    solution = solve_by_pivoting(problem, start, first_proximal=1e-6)
    assert (solution.x[:sellers].sum(), *solution.x[sellers:]) == approx((7, 1, 30), abs=1e-7)
    assert solution.pivots < 10


def test_a_falling_function_is_passed_to_the_far_bound():
    assert solve_by_pivoting(linear([[-1]], [-1], [0], [5]), np.zeros(1)).x == [5]


@pytest.mark.thorough
def test_a_problem_without_a_solution_is_not_called_solved():
    solution = solve(linear([[0]], [-1], [0], [np.inf]), np.zeros(1))
    assert (solution.converged, solution.residual) == (False, 1)


def test_newton_steps_that_overshoot_are_shortened():
    unbounded = np.full(1, np.inf)
    problem = Problem(np.arctan, lambda x: sparse.csr_array([1 / (1 + x**2)]), -unbounded, unbounded)
    assert solve(problem, np.array([10.0])).x == approx([0], abs=1e-6)


def test_a_passed_deadline_stops_the_solver():
    with pytest.raises(OutOfTime):
        solve(linear([[1]], [-1], [0], [5]), np.zeros(1), Deadline.after(0))
