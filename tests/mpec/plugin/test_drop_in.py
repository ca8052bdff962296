"""What a script written for PATH passes to its solver."""

import json
import math
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyomo
import pytest
from pyomo.mpec import Complementarity, complements

import mcp_clearing.pyomo_solver  # noqa: F401
from mcp_clearing import InputError

MODEL = """
from pyomo.environ import *
from pyomo.mpec import *
model = ConcreteModel()
model.x = Var(initialize=5)
model.nothing = Objective(expr=0)
model.c = Complementarity(expr=complements(model.x >= 0, exp(model.x) >= 2))
"""


def solve(model, **arguments):
    return pyomo.SolverFactory("mcp_clearing").solve(model, **arguments).solver


@pytest.fixture
def model():
    """Each x is log(1 + its index). All start at their bound, so each needs a pivot."""
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var([1, 2, 3], initialize=0)
    model.c = Complementarity([1, 2, 3], rule=lambda m, i: complements(m.x[i] >= 0, pyomo.exp(m.x[i]) >= 1 + i))
    return model


def test_the_pyomo_command_needs_no_import(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    command = [sys.executable, "-c", "from pyomo.scripting.pyomo_main import main; main()", "solve"]
    flags = ["--solver=mcp_clearing", "--solver-options=convergence_tolerance=1e-13", "--save-results=found.json"]
    done = subprocess.run([*command, *flags, "model.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "no meaning" not in done.stdout + done.stderr
    found = json.loads((tmp_path / "found.json").read_text())["Solution"][1]["Variable"]
    assert found["x"]["Value"] == pytest.approx(math.log(2), abs=1e-13)


def test_a_constant_objective_is_accepted(model):
    model.held = pyomo.Var()
    model.held.fix(2)
    model.nothing = pyomo.Objective(expr=3 * model.held)
    assert solve(model).termination_condition == "optimal"
    assert model.x[3].value == pytest.approx(math.log(4))


def test_the_tolerance_can_be_loosened_or_tightened(model):
    loose = solve(model.clone(), options={"convergence_tolerance": 0.1})
    usual = solve(model.clone(), options={"convergence_tolerance": None})
    tight = solve(model.clone(), options={"convergence_tolerance": 1e-15})
    assert {found.termination_condition for found in (loose, usual, tight)} == {pyomo.TerminationCondition.optimal}
    assert 1e-6 < loose.residual <= 0.1
    assert loose.iterations < usual.iterations
    assert tight.residual <= 1e-15


def test_a_tolerance_that_cannot_be_met_is_no_success():
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(initialize=1)
    model.root = pyomo.Constraint(expr=model.x**2 == 2)
    assert solve(model, convergence_tolerance=1e-20).termination_condition == "maxIterations"
    assert model.x.value == 1


@pytest.mark.parametrize(
    ("option", "counted"),
    [
        ("major_iteration_limit", "iterations"),
        ("minor_iteration_limit", "pivots"),
        ("cumulative_iteration_limit", "pivots"),
    ],
)
def test_an_iteration_limit_stops_the_solve(option, counted, model):
    stopped = solve(model, options={option: 2})
    assert (stopped.termination_condition, getattr(stopped, counted), model.x[1].value) == ("maxIterations", 2, 0)
    assert option in stopped.message
    assert solve(model, options={option: 50}).termination_condition == "optimal"


def test_options_come_as_attributes_text_or_a_file_and_the_nearest_wins(model, tmp_path):
    solver = pyomo.SolverFactory("mcp_clearing", solver_io="nl")
    solver.options.time_limit = 0
    assert solver.solve(model).solver.termination_condition == "maxTimeLimit"
    assert solver.solve(model.clone(), options_string="time_limit=60").solver.termination_condition == "optimal"
    file = tmp_path / "path.opt"
    file.write_text("* for PATH\n\nTIME_LIMIT 0;  # seconds\n")
    assert solve(model, options={"optfile": file}).termination_condition == "maxTimeLimit"
    assert solve(model, options={"optfile": file}, timelimit=60).termination_condition == "optimal"


def test_the_log_goes_where_it_is_sent(model, tmp_path, capsys, monkeypatch):
    solve(model.clone(), logfile=tmp_path / "a.log")
    assert capsys.readouterr().out == ""
    assert "iteration 0: residual 3.0e+00" in (tmp_path / "a.log").read_text()
    solve(model.clone(), tee=True, logfile=tmp_path / "a.log")
    assert capsys.readouterr().out == (tmp_path / "a.log").read_text()
    solve(model.clone(), tee=True, options={"output": "no"})
    assert capsys.readouterr().out == ""
    # Pyomo's own manager is a proxy, from which undoing a patch would delete the attribute.
    manager = SimpleNamespace(tempdir=str(tmp_path))
    monkeypatch.setattr("mcp_clearing.mpec.plugin.interface.TempfileManager", manager)
    solve(model, keepfiles=True)
    assert "solved to" in Path(capsys.readouterr().out.split("'")[1]).read_text()


def test_an_option_without_meaning_gets_a_warning(model, caplog):
    assert solve(model, options={"crash_method": "none", "time_limt": 0}).termination_condition == "optimal"
    assert "crash_method has no meaning here" in caplog.text
    assert "did you mean time_limit?" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"convergence_tolerance": 0}, "convergence_tolerance must be a number above 0"),
        ({"time_limit": "soon"}, "time_limit must be a number"),
        ({"major_iteration_limit": -1}, "major_iteration_limit must be a number"),
        ({"output": "loud"}, "output must be yes or no"),
        ({"optfile": "no/such/file"}, "cannot be read"),
        ({"logfile": "no/such/file"}, "cannot be written"),
        ("time_limit 5", "name=value"),
    ],
)
def test_a_bad_value_is_refused_by_name(options, message, model):
    with pytest.raises(InputError, match=message):
        solve(model, options=options)
