"""The shortcuts around HiGHS give the answers that plain HiGHS gives."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from mcp_clearing.solver.complementarity import solve_convex
from mcp_clearing.solver.problem import NEVER
from mcp_clearing.solver.programs import screening
from mcp_clearing.solver.programs.growing import GrowingPart
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, solve_linear
from mcp_clearing.solver.programs.mixed import MixedProgram, Search, search_briefly, solve_mixed
from mcp_clearing.solver.programs.screening import Bundles, solve_screened
from mcp_clearing.solver.programs.tangents import solve_curved


def seeds(count):
    """Only the first runs by default."""
    return [pytest.param(seed, marks=pytest.mark.thorough if seed else ()) for seed in range(count)]


def auction(seed, steps, blocks=25, rows=6):
    """Curves on each balance row, blocks across them, and lazy rows that limit sums of blocks."""
    random = np.random.default_rng(seed)
    sign = random.choice([-1.0, 1.0], steps + blocks)
    curves = sparse.csr_array((sign[:steps], (random.integers(rows, size=steps), np.arange(steps))))
    legs = sign[steps:] * random.uniform(0, steps / 40, (rows, blocks))
    limits = sparse.hstack([sparse.csr_array((4, steps)), random.integers(2, size=(4, blocks))])
    size = np.append(np.ones(steps), np.abs(legs).sum(axis=0))
    program = LinearProgram(
        sign * random.uniform(20, 80, steps + blocks) * size,
        np.zeros(steps + blocks),
        np.append(random.uniform(1, 10, steps), np.ones(blocks)),
        sparse.csr_array(sparse.vstack([sparse.hstack([curves, legs]), limits])),
        np.append(np.zeros(rows), np.full(4, -np.inf)),
        np.append(np.zeros(rows), np.full(4, 4.0)),
    )
    return MixedProgram(program, np.arange(steps + blocks) >= steps, np.arange(rows + 4) >= rows)


def plain_optimum(program, binary=None):
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    options = {"mip_rel_gap": 0}
    return milp(
        program.cost,
        constraints=rows,
        integrality=binary,
        bounds=Bounds(program.lower, program.upper),
        options=options,
    ).fun


@pytest.mark.parametrize("seed", seeds(3))
def test_a_screened_warm_solve_survives_a_change_that_moves_prices_far(seed):
    mixed = auction(seed, steps=6000)
    start = solve_screened(mixed.program, mixed.lazy)
    assert mixed.program.cost @ start.x == approx(plain_optimum(mixed.program))
    changed = replace(mixed.program, upper=mixed.program.upper * ((mixed.program.cost < 0) | (mixed.program.cost > 45)))
    assert changed.cost @ solve_screened(changed, mixed.lazy, start).x == approx(plain_optimum(changed))


@pytest.mark.parametrize("seed", seeds(2))
def test_solves_that_share_a_part_each_end_at_their_own_optimum(seed):
    mixed = auction(seed, steps=4000)
    random = np.random.default_rng(seed)
    part = GrowingPart()
    program = mixed.program
    vertices = [solve_screened(program, mixed.lazy)]
    for turn in range(6):
        limits = np.append(random.uniform(-50, 50, 6), random.uniform(1, 6, 4))
        changed = replace(
            program,
            cost=program.cost + (turn == 4),
            upper=program.upper * (random.random(len(program.cost)) > 0.05 * turn),
            row_lower=np.where(mixed.lazy, -np.inf, limits),
            row_upper=limits,
        )
        # Every third solve goes back to the first vertex.
        vertices.append(solve_screened(changed, mixed.lazy, vertices[-1 if turn % 3 else 0], NEVER, part))
        assert not screening.slack_below(changed, vertices[-1].x, -1e-6).any()
        assert changed.cost @ vertices[-1].x == approx(plain_optimum(changed), rel=1e-9)


def test_a_shared_part_still_serves_after_an_infeasible_program():
    mixed = auction(0, steps=4000)
    part = GrowingPart()
    start = solve_screened(mixed.program, mixed.lazy, solve_screened(mixed.program, mixed.lazy), NEVER, part)
    too_much = replace(mixed.program, row_lower=mixed.program.row_lower + 1e6, row_upper=mixed.program.row_upper + 1e6)
    with pytest.raises(Infeasible):
        solve_screened(too_much, mixed.lazy, start, NEVER, part)
    again = solve_screened(mixed.program, mixed.lazy, start, NEVER, part)
    assert mixed.program.cost @ again.x == approx(plain_optimum(mixed.program), rel=1e-9)


@pytest.mark.parametrize("seed", seeds(2))
def test_a_start_from_bundled_steps_ends_at_the_optimum(monkeypatch, seed):
    mixed = auction(seed, steps=4000)
    curves = np.argsort(np.arange(1, 11) @ mixed.program.matrix, kind="stable")
    columns = {name: getattr(mixed.program, name)[curves] for name in ("cost", "lower", "upper")}
    program = replace(mixed.program, matrix=mixed.program.matrix[:, curves], **columns)
    monkeypatch.setattr(screening, "_MANY_COLUMNS", 1000)
    bundles = Bundles.of(program)
    rough = bundles.spread(solve_linear(bundles.program))
    assert rough.basic_columns.sum() + rough.basic_rows.sum() == len(rough.duals)
    assert not screening.slack_below(program, rough.x, -1e-6).any()
    assert program.cost @ solve_screened(program, mixed.lazy).x == approx(plain_optimum(program))


def test_the_cost_ceiling_stops_an_infeasible_warm_solve_and_spares_the_dearest_point():
    def needing(amount):
        need = np.array([amount], dtype=float)
        bounds = np.array([0.0, -4.0]), np.array([10.0, 0.0])
        return LinearProgram(np.array([3.0, -5.0]), *bounds, sparse.csr_array([[1.0, -1.0]]), need, need)

    start = solve_linear(needing(1))
    assert 3 * 10 + 5 * 4 < needing(14).cost_ceiling < np.inf
    assert solve_linear(needing(14), start).x == approx([10, -4])
    with pytest.raises(Infeasible):
        solve_linear(needing(15), start)
    assert replace(needing(1), upper=np.array([np.inf, 0.0])).cost_ceiling == np.inf


@pytest.mark.parametrize("entry", [1.0, 1e-5, pytest.param(1e-9, marks=pytest.mark.thorough)])
def test_a_quadratic_program_keeps_a_row_however_small_its_entries(entry):
    """The nearest point to (3000, 1000) with x + y = 0 is (1000, -1000)."""
    wide = np.full(2, 1e4)
    zero = np.zeros(1)
    program = LinearProgram(np.array([-3e3, -1e3]), -wide, wide, sparse.csr_array([[entry, entry]]), zero, zero)
    assert solve_convex(program, np.ones(2), -program.cost, NEVER) == approx([1000, -1000])


@pytest.mark.parametrize("seed", seeds(3))
def test_fixing_by_reduced_cost_loses_no_optimum(seed):
    mixed = auction(seed, steps=1100)
    found = solve_mixed(mixed, Search(gap=1e-4), NEVER)
    best = plain_optimum(mixed.program, mixed.binary)
    assert (mixed.program.cost @ found.x, found.bound) == approx((best, best), abs=1e-3)
    assert solve_mixed(mixed, Search(gap=1e-4, cutoff=best - 1), NEVER).x is None


@pytest.mark.parametrize("seed", seeds(3))
def test_the_plain_tree_proves_the_optimum_or_keeps_its_bound_below_it(seed):
    mixed = auction(seed, steps=60, blocks=20)
    mixed = replace(mixed, program=replace(mixed.program, row_upper=mixed.program.row_upper * 0.6))
    program = mixed.program
    best = plain_optimum(mixed.program, mixed.binary)
    search = partial(search_briefly, program, mixed.binary, solve_linear(program), 1e-4, np.inf, deadline=NEVER)
    x, bound, finished = search(nodes=10_000)
    assert finished and (program.cost @ x, bound) == approx((best, best), abs=1e-3)
    _, bound, finished = search(nodes=1)
    assert not finished and bound <= best + 1e-6


def sale(block_price):
    """A buyer values x at 100 - x, and can buy a block of 60 or nothing."""
    cost = np.array([-100.0, 60 * block_price])
    upper = np.array([100.0, 1.0])
    program = LinearProgram(cost, np.zeros(2), upper, sparse.csr_array([[-1.0, 60.0]]), np.zeros(1), np.zeros(1))
    return MixedProgram(program, np.array([False, True]), np.zeros(1, dtype=bool))


@pytest.mark.parametrize(("price", "x", "cost"), [(69, [60, 1], -60), (71, [0, 0], 0)])
def test_tangents_find_the_quadratic_optimum(price, x, cost):
    """The 60 MW are worth 70 on average."""
    found = solve_curved(sale(price), np.array([1.0, 0.0]), Search(gap=1e-4), NEVER)
    assert (*found.x, found.bound) == approx((*x, cost), abs=1e-3)


def test_a_program_with_no_whole_solution_is_infeasible():
    mixed = sale(50)
    between = replace(mixed.program, lower=np.array([10.0, 0]), upper=np.array([50.0, 1]))
    with pytest.raises(Infeasible):
        solve_mixed(replace(mixed, program=between), Search(gap=1e-4), NEVER)
