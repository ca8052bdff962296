import os
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from mcp_clearing.solver.factors import Singular, factorise

SINGULAR_BASES = """
import sys
import numpy as np
from scipy import sparse
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import Problem

for seed in map(int, sys.argv[2:]):
    random = np.random.default_rng(seed)
    size = random.integers(10, 60)
    basis = random.choice([-1.0, 1.0], (size, size)) * (random.random((size, size)) < 1 / size)
    np.fill_diagonal(basis, 1)
    for _ in range(size // 3):
        pair = random.choice(size, 2, replace=False)
        basis[pair] = np.sign(basis[pair[0]] + 2 * basis[pair[1]]) if sys.argv[1] == "equal rows" else 0
    # With a proximal term of 1, the first basis is this singular matrix, or its transpose.
    jacobian = sparse.csr_array((basis.T if seed % 2 else basis) - np.eye(size))
    far = np.full(size, np.inf)
    problem = Problem(lambda x: jacobian @ x + 1, lambda _: jacobian, -far, far)
    solve_by_pivoting(problem, np.zeros(size), steps=1, first_proximal=1.0)
"""


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [("empty rows", range(50)), pytest.param("equal rows", range(1650, 1700), marks=pytest.mark.thorough)],
)
def test_a_singular_basis_does_not_kill_the_process(kind, seeds):
    """With plain `splu`, these seeds end in a segmentation fault. Scrambled free memory makes that repeatable."""
    command = [sys.executable, "-c", SINGULAR_BASES, kind, *map(str, seeds)]
    child = subprocess.run(command, env={**os.environ, "MALLOC_PERTURB_": "165"}, capture_output=True, text=True)
    assert (child.returncode, child.stdout) == (0, ""), child.stderr


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([[1, 1, 1], [1, 0, 0], [1, 0, 0]], "structurally"),
        ([[0, 0], [0, 0]], "structurally"),
        ([[1, 2], [2, 4]], "exactly singular"),
        ([[1, np.nan], [0, 1]], "not finite"),
        ([[np.inf, 0], [0, 1]], "not finite"),
    ],
)
def test_a_matrix_without_an_inverse_is_refused(entries, cause):
    with pytest.raises(Singular, match=cause):
        factorise(sparse.csc_array(np.array(entries, dtype=float)))


def test_a_stored_zero_counts_as_no_entry():
    with pytest.raises(Singular, match="structurally"):
        factorise(sparse.csc_array(([1.0, 0.0], ([0, 1], [0, 1]))))


def test_a_zero_diagonal_and_an_empty_matrix_are_solved():
    assert factorise(sparse.csc_array([[0.0, 2.0], [4.0, 0.0]]))(np.array([6.0, 4.0])) == approx([1, 3])
    assert factorise(sparse.csc_array((0, 0)))(np.zeros((0, 2))).shape == (0, 2)


def test_nothing_is_dropped_from_factors_that_fill_in():
    random = np.random.default_rng(0)
    entries = random.normal(size=(600, 600)) * 10.0 ** random.integers(-6, 1, (600, 600))
    matrix = entries * (random.random((600, 600)) < 0.015) + np.eye(600)
    expected = random.normal(size=600)
    assert factorise(sparse.csc_array(matrix))(matrix @ expected) == approx(expected, abs=1e-10)
