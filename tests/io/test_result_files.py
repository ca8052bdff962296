"""Results are written whole or not at all, over nothing but an earlier result, and read back exactly."""

import json
import shutil
from dataclasses import replace
from math import inf
from pathlib import Path

import pandas as pd
import pytest
from file_samples import FORMAT1
from hand_cleared import STEPS
from hand_cleared import table as inline_table

from mcp_clearing import Case, InputError, clear
from mcp_clearing.io import atomic
from mcp_clearing.io.formats.csv_files import read_table, table_text
from mcp_clearing.io.loading import read_result
from mcp_clearing.io.result_files import check_result_target
from mcp_clearing.market.result_schema import RESULT_TABLES

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def result():
    return read_result(FORMAT1 / "result")


@pytest.fixture
def earlier(tmp_path):
    return shutil.copytree(FORMAT1 / "result", tmp_path / "out")


def snapshot(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def test_the_frozen_format_1_result_opens_whole(result):
    summary = json.loads((FORMAT1 / "result" / "summary.json").read_text())
    assert result.summary.items() <= summary.items()
    for file in (FORMAT1 / "result").glob("*.csv"):
        table = getattr(result, file.stem) if file.stem in RESULT_TABLES else result.details[file.stem]
        expected = pd.read_csv(file, keep_default_na=False, dtype=str)
        assert table.shape == expected.shape and not table.empty
    assert result.prices.iloc[0].tolist() == ["007", 1, 40.5]
    assert result.blocks.iloc[0].tolist() == ["=B1", 0, 2000, "paradoxically rejected"]


def test_a_result_reads_back_exactly(result, tmp_path):
    notes = pd.DataFrame({"code": ["007", "1"], "n": [1, 2], "x": [1 / 3, inf], "ok": [True, False]})
    result = replace(
        result,
        welfare=0.1 + 0.2,
        welfare_bound=inf,
        prices=result.prices.assign(price=5e-324),
        steps=result.steps.assign(unit="12")[[*result.steps.columns[:-1], "unit", "accepted"]],
        details={"notes": notes},
    )
    result._write(tmp_path, {"report.html": "<p>é</p>"})
    again = read_result(tmp_path)
    assert again.summary == result.summary
    for name in RESULT_TABLES:
        pd.testing.assert_frame_equal(getattr(again, name), getattr(result, name), check_exact=True)
    pd.testing.assert_frame_equal(again.details["notes"], notes, check_exact=True)


def test_a_table_keeps_awkward_text_and_hides_formulas(tmp_path):
    table = pd.DataFrame({"id": ["=1+1", "'=x", "-5", 'a,"b"\nc', "x;=y", "NA"], "=n": [-1.5] * 6})
    (tmp_path / "table.csv").write_bytes(table_text(table).encode())
    assert (tmp_path / "table.csv").read_text().startswith("id,'=n\n'=1+1,-1.5\n''=x,")
    pd.testing.assert_frame_equal(read_table(tmp_path / "table.csv"), table)


def test_another_programs_minimal_result_opens(tmp_path):
    files = {
        "summary.json": '{"format": 1, "approach": 3, "status": "feasible", "welfare": 10, "iterations": 1}',
        "prices.csv": "Zone;Period;Price\nA;1;40,5\n",
        "net_positions.csv": "zone,period,net_position\nA,1,0\n",
        "steps.csv": "zone,period,side,price,quantity,accepted\nA,1,supply,10,5,-7\n",
        "flexible.csv": "id,period,ratio\nF,1,0\n",
        "iterations.csv": "iteration,objective\n1,10\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = read_result(tmp_path)
    assert (result.approach, result.mic, result.welfare_bound, result.prices["price"][0]) == (
        "3",
        "whole",
        inf,
        40.5,
    )
    assert result.steps[["price_end", "order", "accepted"]].iloc[0].tolist() == [10, "", -7]
    assert all(
        {c.name for c in table.columns if not c.is_addition} <= set(getattr(result, name))
        for name, table in RESULT_TABLES.items()
    )


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("summary.json", None, "not a result"),
        ("summary.json", "{", "not valid JSON"),
        ("summary.json", '{"format": 2}', "reads format 1"),
        ("summary.json", '{"approach": "3", "welfare": "much"}', "welfare is 'much', not a number"),
        ("flows.csv", None, "no such file"),
        ("prices.csv", "zone,period\nA,1\n", "no column 'price'"),
        ("prices.csv", "zone,period,price\nA,1,nan\n", "row 2: price 'nan'"),
    ],
)
def test_a_broken_result_is_refused(earlier, file, text, message):
    (earlier / file).unlink()
    if text:
        (earlier / file).write_text(text)
    with pytest.raises(InputError, match=message):
        read_result(earlier)


def test_a_further_column_whose_header_is_a_synonym_is_kept_as_numbers(tmp_path):
    clear(Case(inline_table(f"{STEPS} D,A,1,demand,50,100 S,A,1,supply,40,200"))).write(tmp_path / "result")
    (tmp_path / "result" / "prices.csv").write_text("zone,period,price,Hour\nA,1,40.0,7\n")
    prices = read_result(tmp_path / "result").prices
    assert (prices["price"].tolist(), prices["Hour"].tolist()) == ([40], [7])


def test_a_new_result_replaces_the_earlier_one_and_keeps_the_users_files(result, earlier):
    (earlier / "plots").mkdir()
    (earlier / "notes.csv").write_text("mine")
    replace(result, welfare=1.0, details={}).write(earlier)
    assert read_result(earlier).welfare == 1
    assert {p.name for p in earlier.iterdir()} == {"plots", "notes.csv", "summary.json"} | {
        f"{name}.csv" for name in RESULT_TABLES if name != "owners"
    }
    with pytest.raises(InputError, match=r"notes\.csv is not part of the earlier result"):
        replace(result, details={"notes": result.prices}).write(earlier)
    assert (earlier / "notes.csv").read_text() == "mine"


def test_a_result_never_goes_over_a_case_or_other_files(result, tmp_path):
    case = shutil.copytree(FORMAT1 / "case", tmp_path / "case")
    (tmp_path / "summary.json").write_text('{"title": "mine"}')
    before = snapshot(tmp_path)
    refused = {
        case: "holds a case",
        tmp_path: "is not a result",
        tmp_path / "summary.json" / "out": "is a file",
    }
    for target, message in refused.items():
        for attempt in (check_result_target, result.write):
            with pytest.raises(InputError, match=message):
                attempt(target)
    assert snapshot(tmp_path) == before
    result.write(case / "result")
    assert read_result(case / "result").welfare == result.welfare


def test_a_summary_cannot_have_files_outside_its_folder_removed(result, earlier):
    (earlier.parent / "mine.csv").write_text("mine")
    (earlier / "summary.json").write_text('{"approach": "3", "welfare": 1, "files": ["../mine.csv"]}')
    replace(result, details={}).write(earlier)
    assert (earlier.parent / "mine.csv").exists()


def interrupt_rename(monkeypatch, number):
    rename = Path.rename
    calls = iter(range(10**6))

    def failing(source, target):
        if next(calls) == number:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("moment", [20, *(pytest.param(n, marks=pytest.mark.thorough) for n in (0, 1, 2, 14, 15, 28))])
def test_an_interrupted_write_keeps_the_earlier_result(result, earlier, monkeypatch, moment, killed):
    before = snapshot(earlier)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_rename(patch, moment)
        if killed:  # A killed process gets no chance to tidy up.
            patch.setattr(atomic, "_wind_up", lambda *_: None)
        replace(result, welfare=1.0, details={"other": result.prices}).write(earlier)
    assert read_result(earlier).welfare == result.welfare
    assert before.items() <= snapshot(earlier).items()
    assert atomic.contents(earlier) == sorted(before)
    assert killed or snapshot(earlier) == before


def test_an_interrupted_first_write_leaves_nothing(result, tmp_path, monkeypatch):
    interrupt_rename(monkeypatch, 0)
    with pytest.raises(KeyboardInterrupt):
        result.write(tmp_path / "out")
    assert snapshot(tmp_path) == {}
