"""Each command does its work, says so, and ends with the documented status."""

import json
import os
import re
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import omie_samples as omie
import pytest
import typer
from file_samples import MATPOWER, assert_same_case
from hand_cleared import table
from study_samples import SMALL, copy_of, infeasible, second_chance, snapshot

from mcp_clearing import Case, InputError, cases, read_case
from mcp_clearing.cli.app import app, run
from mcp_clearing.cli.arguments import listed_numbers
from mcp_clearing.io.formats.csv_files import read_table
from mcp_clearing.studies.related import STUDIES

PARADOX = SMALL / "paradox"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_command(*arguments, status=0):
        ended = run(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert (ended, "Traceback" in err) == (status, False), err
        return SimpleNamespace(out=re.sub(" +", " ", out), err=err)

    return run_command


def test_clear_summarises_and_writes_a_result_that_verifies_and_can_be_explained(command):
    shown = command("clear", PARADOX, "--out", "r")
    for fact in ("Welfare 1,000.00 EUR", "Audit passed", "A 40.00 40.00 40.00", "B1 3,000.00"):
        assert fact in shown.out
    assert shown.err.count("iteration") == 2 and Path("r/report.html").exists()
    assert "Audit passed" in command("verify", PARADOX, "r").out
    assert "paradoxically rejected" in command("explain", PARADOX, "r", "B1").out
    assert "40 EUR/MWh" in command("explain", PARADOX, "r", "A", "--period", 1).out
    assert "'B2'" in command("explain", PARADOX, "r", "B2", status=2).err


def test_options_reach_the_clearing_and_a_new_result_replaces_the_old(command):
    command("clear", PARADOX, "--out", "r", "--figures", "--no-report")
    assert list(Path("r").glob("*.png")) and list(Path("r").glob("*.pdf"))
    options = "--approach 2 --threshold 50 --threshold-step 5 --mic partial --network plain --no-report"
    command("clear", PARADOX, "--out", "r", *options.split())
    summary = json.loads(Path("r/summary.json").read_text())
    # B1 stands at 2/3, so it passes 50, 55, 60 and 65, fails 70, and a sixth iteration ends without it.
    assert [summary[k] for k in ("approach", "mic", "network", "iterations")] == ["2", "partial", "plain", 6]
    assert {path.suffix for path in Path("r").iterdir()} == {".csv", ".json"}


def test_a_broken_rule_is_status_1(command):
    command("clear", PARADOX, "--out", "r", "--no-report")
    Path("r/prices.csv").write_text("zone,period,price\nA,1,60\n")
    assert "Audit failed" in command("verify", PARADOX, "r", status=1).out


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ("clear absent", "no such folder"),
        ("clear case --approach 4", "approach must be"),
        ("clear case --threshold high", "--threshold"),
        ("clear case --time-limit nan", "time_limit"),
        ("clear case --figures", "--out"),
        ("clear absent --out case", "holds a case"),
        ("clear case --out case/steps.csv/r", "is a file"),
        ("clear case --colour", "--colour"),
        ("verify case absent", "no such result"),
        ("generate --out case", "already holds"),
        ("generate --case zone15 --out new", "zone14"),
        ("compare case --out case", "holds"),
        ("compare case --approaches 1,7", "approach must be"),
        ("sweep case", "--out"),
        ("sweep case --out new --thresholds 80-50", "must rise"),
        ("sweep case --out new --seeds 1-3", "bundled"),
        ("batch case --out new --workers 0", "workers"),
        ("reproduce --out case", "holds"),
        ("study malta --out new", "cyprus"),
        ("study nodal --out case", "holds"),
        ("import omie --out new", "cab"),
        ("import matpower absent.m --out new", "absent.m"),
        ("settle", "settle"),
    ],
)
def test_bad_input_is_status_2_and_writes_nothing(command, tmp_path, arguments, hint):
    copy_of("paradox", tmp_path / "case")
    before = snapshot(tmp_path)
    assert hint in command(*arguments.split(), status=2).err
    assert snapshot(tmp_path) == before


def test_no_valid_result_is_status_3(command):
    infeasible().write("stuck")
    assert "490 MW" in command("clear", "stuck", "--out", "r", status=3).err
    assert not Path("r").exists()
    assert "490 MW" in command("compare", "stuck", "--approach", 2, status=3).err
    swept = command("sweep", "stuck", "--out", "s", "--thresholds", "1-9", "--workers", 1, "--no-report", status=3)
    assert swept.err.count("cannot supply 490 MW") == 1
    assert "1 cleared, 1 failed" in command("batch", "stuck", PARADOX, "--out", "b", "--workers", 1, status=3).out
    assert Path("b/paradox/summary.json").exists()


def test_curtailment_and_synthetic_data_are_named_and_names_stay_text(command):
    steps = table("zone,period,side,price,quantity [/b]:smile:,1,supply,10,60 [/b]:smile:,1,demand,4000,100")
    Case(steps, name="[red]", synthetic=True, period_minutes=15).write("short")
    shown = command("clear", "short").out
    assert "[red] (synthetic data)" in shown and "[/b]:smile: 4,000.00" in shown
    assert "10.00 MWh of demand in 1 zone and 1 period" in shown
    assert "\x1b" not in command("clear", "\x1b[2J", status=2).err


def test_a_case_warning_is_shown_once_on_stderr(command, tmp_path):
    (copy_of("paradox", tmp_path / "case") / "lines.csv").touch()
    shown = command("batch", "case", "case", "--out", "b", "--workers", 2)
    assert shown.err.count("warning: ") == 1 and "is empty" not in shown.out


def test_compare_and_sweep_show_and_write_their_tables(command):
    second_chance().write("case")
    shown = command("compare", "case", "--approaches", "2,exact", "--out", "c").out
    assert "exact optimal 3,500.00" in shown and "2 2,000.00 5.00 10.00" in shown
    shown = command("sweep", "case", "--out", "s", "--thresholds", "50,70", "--approach", 3, "--workers", 1).out
    assert "50% feasible 3,500.00" in shown or "50% optimal 3,500.00" in shown
    assert read_table("s/sweep.csv")["welfare"].tolist() == pytest.approx([3500, 1500])
    assert Path("c/report.html").exists() and Path("s/report.html").exists()


@pytest.mark.thorough
def test_reproduce_prints_the_claims_and_writes_the_papers_tables_and_figures(command):
    assert "Approach 3 has the highest welfare" in command("reproduce", PARADOX, "--out", "p", "--workers", 1).out
    assert {"table1.csv", "table5.csv", "figure2.png", "figure6.png", "report.html"} <= set(os.listdir("p"))


def test_study_prints_and_writes_each_table(command, monkeypatch):
    monkeypatch.setitem(STUDIES, "cyprus", lambda seed: {"costs": table(f"seed,total_cost {seed},1234.5")})
    shown = command("study", "cyprus", "--seed", 7, "--out", "s").out
    assert "synthetic" in shown and "7 1,234.50" in shown
    assert Path("s/costs.csv").read_text() == "seed,total_cost\n7,1234.5\n"


def test_generate_writes_the_case_of_that_seed(command):
    assert "synthetic" in command("generate", "--seed", 2, "--out", "drawn").out
    assert_same_case(read_case("drawn"), cases.generate("zone14", 2))


def test_imports_write_cases_that_clear(command, tmp_path):
    Path("three.m").write_text(MATPOWER)
    command("import", "matpower", "three.m", "--out", "grid")
    assert read_case("grid").zones["zone"].tolist() == ["1", "2", "3"]
    cab = omie.save(tmp_path / "CAB_20250621.1", [omie.new_cab(1, "GEN"), omie.new_cab(2, "LOAD", "C")])
    det = omie.save(tmp_path / "DET_20250621.1", [omie.new_det(1, 1, 20, 50), omie.new_det(2, 1, 30, 40)])
    assert "no capacity file" in command("import", "omie", "--cab", cab, "--det", det, "--out", "day").err
    assert "Welfare 400.00 EUR" in command("clear", "day").out


def test_the_version_is_the_packages(command):
    assert command("--version").out == f"mcp-clearing {version('mcp-clearing')}\n"


def test_lists_of_numbers_take_ranges_with_both_ends():
    assert listed_numbers("--x", "5, 1-3,0.1-0.3:0.1,50-61:5") == [5, 1, 2, 3, 0.1, 0.2, 0.3, 50, 55, 60]
    for wrong in ("a", "-1", "1-", "1-5:0", "0-999999999"):
        with pytest.raises(InputError, match="--x"):
            listed_numbers("--x", wrong)


def test_every_command_and_flag_has_a_help_text():
    commands = [typer.main.get_command(app)]
    for each in commands:
        commands += getattr(each, "commands", {}).values()
        assert each.help and all(parameter.help for parameter in each.params), each.name
