"""What commit 8f98256 stored opens whole, for ever. The expected values are the files' cells, read by pandas alone."""

import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from mcp_clearing import clear, read_case, read_result, verify

STORED = Path(__file__).parents[1] / "data" / "released"
CASES, RESULTS = ("case", "case.xlsx"), ("result", "plain-result")

pytestmark = pytest.mark.filterwarnings("error::mcp_clearing.errors.CaseWarning")


def assert_holds_every_cell(table, file):
    stored = pd.read_csv(file)
    assert len(table) == len(stored), file.name
    for column, cells in stored.items():
        expected = [pytest.approx(cell, rel=1e-12) if isinstance(cell, float) else cell for cell in cells.dropna()]
        assert table[column][cells.notna()].tolist() == expected, (file.name, column)


@pytest.mark.parametrize("name", CASES)
def test_a_stored_case_opens_whole(name):
    case, files = read_case(STORED / name), list((STORED / "case").glob("*.csv"))
    assert len(files) == 10
    for file in files:
        assert_holds_every_cell(getattr(case, file.stem), file)
    settings = tomllib.loads((STORED / "case" / "case.toml").read_text(encoding="utf-8"))
    assert settings.pop("format") == 1
    assert {setting: getattr(case, setting) for setting in settings} == settings


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_opens_whole(name):
    result, summary = read_result(STORED / name), json.loads((STORED / name / "summary.json").read_text())
    files, details = summary.pop("files"), summary.pop("details")
    summary.pop("text_columns", None)
    assert len(files) >= 12 and set(result.details) == set(details)
    for file in (STORED / name / file for file in files):
        table = result.details[file.stem] if file.stem in details else getattr(result, file.stem)
        assert_holds_every_cell(table, file)
    assert {key: result.summary[key] for key in summary} == summary


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("result", RESULTS)
def test_a_stored_result_verifies(case, result):
    audit = verify(read_case(STORED / case), read_result(STORED / result))
    assert audit.ok, audit.violations


def test_the_stored_case_still_clears_as_well():
    assert clear(STORED / "case").welfare >= read_result(STORED / "result").welfare - 0.01
