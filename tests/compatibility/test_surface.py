"""A program written against a release keeps working. surfaces/ describes each release, and is never edited."""

import builtins
import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from compatibility.surface import PUBLIC, attributes, commands, find, parameters
from hand_cleared import table
from pyomo.environ import SolverFactory
from study_samples import SMALL

import mcp_clearing
from mcp_clearing import Case, read_case

SURFACES = Path(__file__).with_name("surfaces")
RELEASES = {file.stem: json.loads(file.read_text(encoding="utf-8")) for file in sorted(SURFACES.glob("*.json"))}
# Defaults that are now spelt otherwise. A test below shows that each means what it did.
RESPELT = {("Case", "period_minutes"): "None"}


def each_released(part):
    """Runs a test on each name in this part of each release's surface, with what the release had there."""
    entries = [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, surface in RELEASES.items()
        for name, released in surface[part].items()
    ]
    return pytest.mark.parametrize(("name", "released"), entries)


def breaks(released, present):
    """The parameters at which a call that the released signature took would now fail, or mean something else."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(present)}
    broken = []
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("var_"):
            kept = any(other == kind for _, other, _ in present)
        elif name in now:
            new_place, new_kind, new_default = now.pop(name)
            reachable = (
                new_kind != "positional_only" if kind == "keyword_only" else (new_place, new_kind) == (place, kind)
            )
            kept = reachable and default in (None, new_default)
        else:
            kept = False
        if not kept:
            broken.append(name)
    return broken + [
        name for name, (_, kind, default) in now.items() if default is None and not kind.startswith("var_")
    ]


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, d=3, *, e=4, c=2, **more: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=5, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_additions_are_no_break_and_other_changes_are(function, broken):
    assert breaks(parameters(lambda a, b=1, *, c=2: 0), parameters(function)) == broken


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_is_still_exported_and_every_export_loads(release):
    assert set(RELEASES[release]["all"]["names"]) <= set(mcp_clearing.__all__)
    assert all(callable(getattr(mcp_clearing, name)) for name in mcp_clearing.__all__)


@each_released("signatures")
def test_a_function_takes_the_calls_that_it_took(name, released):
    owner, _, method = name.rpartition(".")
    function = getattr(find(owner), method) if owner in PUBLIC else find(name)
    respelt = [(each, kind, RESPELT.get((name, each), default)) for each, kind, default in released]
    assert not breaks(respelt, parameters(function))


def test_a_period_lasts_an_hour_unless_the_case_says_otherwise():
    assert Case(table("zone,period,side,price,quantity A,1,supply,10,60 A,1,demand,50,40")).period_minutes == 60


@each_released("attributes")
def test_a_class_keeps_its_attributes(name, released):
    assert not set(released) - set(attributes(find(name)))


@each_released("exceptions")
def test_an_exception_is_caught_as_before(name, released):
    assert issubclass(find(name), getattr(builtins, released))


@pytest.fixture(scope="module")
def present_commands():
    return commands()


@each_released("commands")
def test_a_command_keeps_its_arguments_and_flags(name, released, present_commands):
    present = present_commands[name]
    for spelling, was in released.items():
        now = present[spelling]
        assert now["takes"] == was["takes"] or (was["takes"], now["takes"]) == ("one", "many"), spelling
        assert was["required"] or (now["required"], now["default"]) == (False, was["default"]), spelling
    assert not [spelling for spelling in present.keys() - released.keys() if present[spelling]["required"]]


def test_importing_the_plugin_registers_its_solver():
    import_module("mcp_clearing.pyomo_solver")
    assert SolverFactory("mcp_clearing").available()


def test_the_released_example_of_a_builder_still_runs():
    from mcp_clearing.conditions.book import read_book
    from mcp_clearing.conditions.draft import Draft
    from mcp_clearing.conditions.hourly import hourly_steps, zonal_balance
    from mcp_clearing.conditions.system import Names
    from mcp_clearing.solver.complementarity import solve

    case = read_case(SMALL / "flexible")
    book = read_book(case.replace(steps=case.steps.assign(price=[100, 20, 100, 50])))
    draft = Draft()
    price = zonal_balance(draft, book)
    hourly_steps(draft, book, price)
    output = draft.quantities(Names("output", "battery_pricing"), (book.period_labels,), lower=-10, upper=10)
    draft.terms(price[0], output, 1.0)
    cycle = draft.constraints(Names("stored_value", "battery_cycle"), (np.array(["day"]),), equal=True)
    draft.terms(cycle, output, -1.0)

    system = draft.build()
    solution = solve(system.problem((system.lower, system.upper)), np.zeros(len(system.lower)))
    assert solution.x[output] == pytest.approx([-10, 10])
