"""The tutorial does what its page says, from an empty folder, and the notebook is the same tutorial."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from mcp_clearing.cli.app import run

tutorial = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "docs" / "make_tutorial.py")))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    assert run(["examples", "--out", str(tmp_path / "tutorial")]) == 0
    monkeypatch.chdir(tmp_path / "tutorial")
    return tmp_path / "tutorial"


def assert_as_shown(steps, text):
    """Follow the steps that this part of the page holds."""
    count = len(re.findall(r"^```(?:python|sh)$", text, re.M))
    assert count
    for _ in range(count):
        step = next(steps)
        printed = " ".join(step.printed.split())
        assert not [line for line in step.shown if " ".join(line.split()) not in printed], step.printed
        assert (step.picture is None) == (step.figure is None)


def test_the_steps_on_small_markets_print_and_draw_what_the_page_shows(folder):
    before_the_iberian_day = tutorial.page().partition("## 7.")[0]
    assert_as_shown(tutorial.follow(), before_the_iberian_day)


@pytest.mark.thorough
def test_each_step_prints_and_draws_what_the_page_shows(folder):
    steps = tutorial.follow()
    assert_as_shown(steps, tutorial.page())
    assert next(steps, None) is None
    assert {"prices by zone", "surplus", "owners", "congestion_income"} <= pd.read_excel("iberia.xlsx", None).keys()
    assert (folder / "scored" / "report.html").is_file()


def test_the_files_are_those_of_the_page(folder):
    assert f"```csv\n{(folder / 'book' / 'steps.csv').read_text()}```" in tutorial.page()
    written = (folder / "tutorial.ipynb").read_text(encoding="utf-8")
    assert written == tutorial.notebook(), "run python docs/make_tutorial.py"


def test_the_examples_are_never_written_over(folder):
    (folder / "book" / "steps.csv").write_text("mine")
    assert run(["examples", "--out", str(folder)]) == 2
    assert (folder / "book" / "steps.csv").read_text() == "mine"
