"""A search that is stopped returns the best result that it has, with a true gap."""

import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from hand_cleared import STEPS, table
from pytest import approx

from mcp_clearing import Case, clear
from mcp_clearing.approaches.clear import cleared, prepared
from mcp_clearing.clearing.options import Options, TimeLimit
from mcp_clearing.cli.app import run
from mcp_clearing.io.loading import read_result
from mcp_clearing.solver.problem import OutOfTime

SEARCHES = {"1": "approaches.master_and_subproblem.select_quickly", "exact": "clearing.exact.tree._explore_parts"}


@pytest.fixture
def market():
    """B would lose at the price of 10 that it causes, so welfare is 100 x (50 - 40). Divisible, it gives 3,000."""
    steps = table(f"{STEPS} HIGH,A,1,demand,50,100 LOW,A,1,demand,10,100 S,A,1,supply,40,200")
    return Case(steps, blocks=table("id,zone,side,price,period,quantity B,A,supply,20,1,120"))


def stop_in(monkeypatch, approach, error):
    def stop(*_, **__):
        raise error

    module, name = f"mcp_clearing.{SEARCHES[approach]}".rsplit(".", 1)
    monkeypatch.setattr(sys.modules[module], name, stop)


@pytest.mark.parametrize("approach", SEARCHES)
@pytest.mark.parametrize(("error", "seconds"), [(OutOfTime, 1000), (KeyboardInterrupt, None)])
def test_a_stopped_search_returns_its_start_and_the_bound_so_far(monkeypatch, market, approach, error, seconds):
    stop_in(monkeypatch, approach, error)
    options = Options(approach, time_limit=seconds)
    result = cleared(prepared(market, options, replace(TimeLimit.starting_now(options), on_search=lambda: None)))
    assert (result.status, result.welfare, result.welfare_bound) == ("feasible", approx(1000), approx(3000))
    assert ("was stopped" in result.route) == (approach == "1")


@pytest.mark.parametrize("approach", SEARCHES)
def test_ctrl_c_still_ends_a_program_that_calls_clear(monkeypatch, market, approach):
    stop_in(monkeypatch, approach, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        clear(market, approach)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_command_writes_the_best_result_after_ctrl_c(market, tmp_path):
    market.write(tmp_path / "case")
    script = """
import os, signal, sys, time
import mcp_clearing.approaches
from mcp_clearing.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
exact = sys.modules["mcp_clearing.approaches.exact"]
exact.TreeSearch.go_on = lambda *_: (os.kill(os.getpid(), signal.SIGINT), time.sleep(60))
main()
"""
    arguments = ["clear", tmp_path / "case", "--approach", "exact", "--out", tmp_path / "out", "--no-report"]
    ended = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=False)
    assert ended.returncode == 128 + signal.SIGINT and "best result so far" in ended.stderr
    assert read_result(tmp_path / "out").gap == approx(2000)


@pytest.mark.parametrize(("options", "named"), [([], [True, True]), (["--reinsert"], [False, True])])
def test_the_summary_names_the_ways_to_a_better_result(market, tmp_path, capsys, options, named):
    market.write(tmp_path)
    assert run(["clear", str(tmp_path), *options]) == 0
    summary = " ".join(capsys.readouterr().out.split())
    assert ["--reinsert" in summary, "--approach exact" in summary] == named


def test_the_progress_of_exact_shows_the_gap_closing(market, tmp_path, capsys):
    market.write(tmp_path)
    assert run(["clear", str(tmp_path), "--approach", "exact"]) == 0
    shown = capsys.readouterr()
    assert [line.split()[-1] for line in shown.err.splitlines() if "gap" in line] == ["2,000.00", "0.00"]
    assert "may exist" not in shown.out
