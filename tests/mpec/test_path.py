"""The route to PATH. Only the last test runs PATH itself; the others use a stand-in."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyomo
import pytest
from mpec_markets import small, steps, triangle
from pathampl_stand_in import NlFile, least_squares
from pyomo.mpec import Complementarity

from mcp_clearing import Case, ClearingError, InputError
from mcp_clearing.approaches.clear import clear
from mcp_clearing.cases.awkward import awkward
from mcp_clearing.mpec.emit import model_size, to_pyomo
from mcp_clearing.mpec.path import prepare_for_path

WELFARE = {"paradox": 1000, "pun": 11_500, "minimum-income": 5000, "flexible": 3000, "losses": 855.5556}


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    if os.name == "nt":
        pytest.skip("the stand-in is a script with a #! line")

    def install(behaviour):
        program = tmp_path / "pathampl"
        program.write_text(
            f"#!{sys.executable}\n# A stand-in written by a test. This is not PATH.\n"
            f"import sys\nsys.path.insert(0, {str(Path(__file__).parents[1])!r})\n"
            f"import pathampl_stand_in\npathampl_stand_in.main({behaviour!r})\n"
        )
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        return tmp_path

    return install


def test_without_pathampl_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"pathampl.*Download it from https://.*licence"):
        clear(small("pun"), solver="path")


@pytest.mark.parametrize("seed", range(12))
def test_the_nl_file_is_square_and_starts_at_our_solution(seed, tmp_path):
    model = to_pyomo(awkward(seed), approach=1 + seed % 3, final=True)
    size = model_size(model)
    seen_by_path = prepare_for_path(model)
    model.write(str(tmp_path / "model.nl"), io_options={"export_defined_variables": False})
    written = NlFile(tmp_path / "model.nl")

    assert written.variables == written.rows == seen_by_path
    assert written.objectives == 0
    assert written.complementarities == len(set(written.complemented)) == seen_by_path - size.variables
    others = set(range(written.variables)) - set(written.complemented)
    assert len(others) == written.equalities
    assert all(written.bounds[column] == (-np.inf, np.inf) for column in others)
    assert np.abs(written.misses(written.start)).max() < 3e-6
    assert np.abs(written.misses(written.start + 1)).max() > 0.1


@pytest.mark.parametrize("name", WELFARE)
def test_a_market_clears_through_the_stand_in(name, stand_in):
    folder = stand_in("solves")
    result = clear(small(name), solver="path")
    assert (result.solver, result.welfare) == ("path", pytest.approx(WELFARE[name]))
    assert "time_limit" not in (folder / "options.txt").read_text()


def test_flow_based_prices_come_back_and_the_time_limit_goes_out(stand_in):
    folder = stand_in("solves")
    result = clear(triangle(), approach=2, solver="path", time_limit=500)
    assert result.prices["price"].tolist() == pytest.approx([10, 30, 50])
    options = dict(line.split() for line in (folder / "options.txt").read_text().splitlines())
    assert 0 < int(options["time_limit"]) <= 500


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("behaviour", "message"),
    [
        (201, "infeasible, which is no proof.*code 201"),
        (400, "limit of major iterations.*code 400"),
        (401, "limit of 1,000,000 pivots.*code 401"),
        (402, "time limit"),
        (500, "has no licence"),
        (503, "a condition is undefined.*code 503"),
        (510, "stopped making progress.*code 510.*not enough progress"),
        ("crashes", "program failed.*crashed on purpose.*says nothing about"),
        ("lies", "residual"),
        ("hangs", "time limit"),
    ],
)
def test_a_failing_solver_gives_no_result(behaviour, message, stand_in):
    stand_in(behaviour)
    with pytest.raises(ClearingError, match=message):
        clear(small("pun"), solver="path", time_limit=1 if behaviour == "hangs" else None, fallback=False)


@pytest.mark.parametrize("approach", [1, 3, "exact"])
def test_the_size_limit_is_named_and_no_other_route_hides_it(approach, stand_in):
    folder = stand_in("solves")
    offers = [("A", 1, "supply", price, 10) for price in range(100)]
    with pytest.raises(ClearingError, match=r"^PATH has no licence.*300 variables.*has 4\d\d variables.*built-in"):
        clear(Case(steps(*offers, ("A", 1, "demand", 200, 55))), approach, solver="path")
    assert len((folder / "calls.txt").read_text().splitlines()) == 1


def test_the_options_arrive_from_a_temporary_folder_with_a_space(stand_in, monkeypatch):
    folder = stand_in("needs many pivots") / "my files"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert clear(small("pun"), solver="path", fallback=False).welfare == pytest.approx(WELFARE["pun"])


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    ("condition", "answer"),
    [
        (lambda x, _: (x >= 3, x - 2 >= 0), 3),
        (lambda x, _: (2 * x >= 2, x - 2 >= 0), 2),
        (lambda x, _: (pyomo.inequality(0, x, 1), x - 2), 1),
        (lambda x, _: (pyomo.inequality(0, x, 3), x - 2), 2),
        (lambda x, _: (pyomo.inequality(3, x, 4), x - 2), 3),
        (lambda x, _: (pyomo.inequality(3, x, np.inf), x - 2), 3),
        (lambda x, _: (pyomo.inequality(-np.inf, x, 1), x - 2), 1),
        (lambda x, y: (pyomo.inequality(0, x, 1), y), 1),
        (lambda x, y: (pyomo.inequality(0, 2 * x, 1), y), 0.5),
    ],
)
def test_two_sided_conditions_and_variables_without_a_value_are_prepared(condition, answer, swapped, tmp_path):
    model = pyomo.ConcreteModel()
    model.x, model.y = pyomo.Var(), pyomo.Var()
    model.definition = pyomo.Constraint(expr=model.y == model.x - 2)
    model.pair = Complementarity(expr=condition(model.x, model.y)[:: -1 if swapped else 1])
    size = prepare_for_path(model)
    model.write(str(tmp_path / "model.nl"), io_options={"symbolic_solver_labels": True})
    written = NlFile(tmp_path / "model.nl")
    found, code = least_squares(written)
    assert (code, written.variables, written.rows) == (0, size, size)
    assert found[(tmp_path / "model.col").read_text().split().index("x")] == pytest.approx(answer)


@pytest.mark.skipif(shutil.which("pathampl") is None, reason="PATH's pathampl program is not installed")
@pytest.mark.parametrize("approach", [1, 2, 3])
@pytest.mark.parametrize("name", WELFARE)
def test_real_path_clears_the_small_cases(name, approach):
    assert clear(small(name), approach, solver="path").welfare == pytest.approx(WELFARE[name])
