"""docs/equations.md against the code."""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

from mcp_clearing.cases.awkward import awkward
from mcp_clearing.conditions.model import build_model
from mcp_clearing.mpec.components import with_base_limits
from mcp_clearing.mpec.emit import to_pyomo
from mcp_clearing.mpec.master import master_to_pyomo

PAGE = (Path(__file__).parents[2] / "docs" / "equations.md").read_text(encoding="utf-8")
LINES = [line.split("|")[1:4] for line in PAGE.splitlines() if line.startswith("|")]
ROWS = [row for row in LINES if "`" in row[1]]


def quoted(cell):
    return re.findall(r"`([\w.]+)`", cell)


def numbers(cell):
    spans = re.findall(r"\((\d+)\)(?:-\((\d+)\))?", cell)
    return [n for first, last in spans for n in range(int(first), int(last or first) + 1)]


@pytest.fixture(scope="module")
def families():
    """The names of all conditions. A builder declares its families even when they have no members."""
    case = next(case for case in map(awkward, range(99)) if len(case.branches))
    models = build_model(case, "intuitive"), build_model(case, "intuitive", endogenous=True)
    models += (with_base_limits(build_model(case, "plain")),)
    hourly_borders = case.borders.assign(period_minutes=2 * case.period_minutes)
    today = case.replace(rules="euphemia", borders=hourly_borders, periods=2 * case.periods)
    models += (build_model(today, "plain"),)
    return {names for m in models for f in m.system.families for names in (f.names, f.limit) if names}


def test_each_equation_has_one_row():
    assert [n for equation, _, _ in ROWS for n in numbers(equation)] == list(range(1, 43))


def test_every_builder_exists():
    """A builder is named by its full path, or by its module within one of the builders' folders."""
    for name in {name for _, builders, _ in ROWS for name in quoted(builders)}:
        module, function = name.rsplit(".", 1)
        homes = (
            [module]
            if "." in module
            else [f"mcp_clearing.conditions{part}.{module}" for part in ("", ".orders", ".network")]
        )
        assert any(callable(getattr(import_module(home), function)) for home in homes if find_spec(home)), name


def test_every_component_exists_and_every_condition_is_listed(families):
    declared = {(names.condition, names.variable) for names in families}
    declared |= {(f"{name}_limit", f"K_{name}") for name in ("capped_MCP", "lta_share", "worst_curtailment")}
    assert {pair for *_, cell in ROWS for pair in re.findall(r"`(\w+)` ⟂ `(\w+)`", cell)} == declared

    missing = {name for *_, cell in ROWS for name in quoted(cell)}
    missing -= {name for names in families for name in (names.condition, names.variable)}
    missing -= {name for pair in declared for name in pair}
    for case in map(awkward, range(99)):
        for model in (to_pyomo(case), master_to_pyomo(case)):
            missing -= set(model.component_map())
        if not missing:
            break
    assert not missing


def test_the_page_and_the_builders_agree_on_the_numbers(families):
    listed = {(n, name) for equation, _, cell in ROWS for n in numbers(equation) for name in quoted(cell)}
    substituted = {1, 21}
    for names in families:
        for number in set(map(int, re.findall(r"\d+", names.equation))) - substituted:
            assert (number, names.condition) in listed
