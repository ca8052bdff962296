"""What a release stored opens whole, for ever. The expected values are the files' cells, read by pandas alone."""

import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from mcp_clearing import clear, read_case, read_result, verify

DATA = Path(__file__).parents[1] / "data"
FOLDERS = {"0.1.0": DATA / "released", "0.2.0": DATA / "released-0.2.0"}
CASE_TABLES = {"0.1.0": 10, "0.2.0": 12}
CASES = ("case", "case.xlsx")
RESULTS = [("0.1.0", "result"), ("0.1.0", "plain-result"), ("0.2.0", "result"), ("0.2.0", "result.xlsx")]

pytestmark = pytest.mark.filterwarnings("error::mcp_clearing.errors.CaseWarning")


def assert_holds_every_cell(table, file):
    stored = pd.read_csv(file)
    if "time" in stored:
        stored["time"] = pd.to_datetime(stored["time"], utc=True)
    assert len(table) == len(stored), file.name
    for column, cells in stored.items():
        expected = [pytest.approx(cell, rel=1e-12) if isinstance(cell, float) else cell for cell in cells.dropna()]
        assert table[column][cells.notna()].tolist() == expected, (file.name, column)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("release", FOLDERS)
def test_a_stored_case_opens_whole(release, name):
    case = read_case(FOLDERS[release] / name)
    folder = FOLDERS[release] / "case"
    files = list(folder.glob("*.csv"))
    assert len(files) == CASE_TABLES[release]
    for file in files:
        assert_holds_every_cell(getattr(case, file.stem), file)
    settings = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))
    assert settings.pop("format") == 1
    assert {setting: getattr(case, setting) for setting in settings} == settings


@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_a_stored_result_opens_whole(release, name):
    """A workbook is held to the folder of the same name, which has the same result."""
    result = read_result(FOLDERS[release] / name)
    folder = FOLDERS[release] / name.removesuffix(".xlsx")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    files = [folder / file for file in summary.pop("files")]
    details = summary.pop("details")
    summary.pop("text_columns", None)
    assert len(files) >= 12 and set(result.details) == set(details)
    for file in files:
        table = result.details[file.stem] if file.stem in details else getattr(result, file.stem)
        assert_holds_every_cell(table, file)
    assert {key: result.summary[key] for key in summary} == summary


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("release", "result"), RESULTS)
def test_a_stored_result_verifies(release, case, result):
    audit = verify(read_case(FOLDERS[release] / case), read_result(FOLDERS[release] / result))
    assert audit.ok, audit.violations


@pytest.mark.parametrize("release", FOLDERS)
def test_the_stored_case_still_clears_as_well(release):
    assert clear(FOLDERS[release] / "case").welfare >= read_result(FOLDERS[release] / "result").welfare - 0.01
