import ast
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import hand_cleared as hand
import numpy as np
import pandas as pd
import pytest
from hand_cleared import broken, edited, with_result

import mcp_clearing.audit
from mcp_clearing import Case
from mcp_clearing.audit import verify

TABLES = [
    (hand.two_zones, "prices", "price"),
    (hand.two_zones, "net_positions", "net_position"),
    (hand.two_zones, "flows", "flow"),
    (hand.two_zones, "steps", "accepted"),
    (hand.pun, "pun_prices", "price"),
    (hand.blocks, "blocks", "ratio"),
    (hand.flexible, "flexible", "ratio"),
    (hand.complex_orders, "complex", "surplus"),
    (hand.triangle, "exchanges", "quantity"),
    (hand.scarce, "curtailment", "curtailed"),
]
each_table = pytest.mark.parametrize(("example", "name", "column"), TABLES)
each_example = pytest.mark.parametrize("example", hand.EXAMPLES)


@each_example
def test_a_result_worked_out_by_hand_passes(example):
    audit = verify(*example())
    assert audit.ok, audit.violations["message"].tolist()
    assert list(audit.violations) == list(audit.notes) == ["rule", "subject", "period", "amount", "message"]
    assert {"complete", "balance", "step acceptance", "welfare"} <= set(audit.rules)


@each_example
def test_the_order_of_rows_is_free_outside_steps(example):
    case, result = example()
    reversed_tables = {name: getattr(result, name)[::-1] for _, name, _ in TABLES if name != "steps"}
    assert not broken(with_result((case, result), **reversed_tables))


@each_example
def test_noise_at_the_solvers_accuracy_passes(example):
    case, result = example()
    noise = np.random.default_rng(0)
    for _, name, column in TABLES[:5]:
        frame = getattr(result, name)
        noisy = frame.assign(**{column: frame[column] + noise.uniform(-1e-6, 1e-6, len(frame))})
        _, result = with_result((case, result), **{name: noisy})
    assert not broken((case, result))


@each_table
@pytest.mark.parametrize("value", [np.nan, pytest.param(np.inf, marks=pytest.mark.thorough), "much"])
def test_a_cell_that_is_no_number_is_named(example, name, column, value):
    audit = verify(*edited(example(), name, 0, **{column: value}))
    assert audit.rules == ("complete",)
    assert audit.violations["message"].iloc[0].startswith(f"Table {name}, row 1: {column} ")


@each_table
@pytest.mark.parametrize(
    "spoil",
    [lambda frame, _: pd.concat([frame, frame[:1]]), lambda frame, column: frame.drop(columns=column)],
    ids=["repeated row", "missing column"],
)
def test_a_malformed_table_is_incomplete(example, name, column, spoil):
    assert broken(with_result(example(), **{name: spoil(getattr(example()[1], name), column)})) == {"complete"}


@each_table
def test_a_missing_row_or_table_breaks_a_rule(example, name, column):
    rule = {"exchanges": "balance", "curtailment": "curtailment"}.get(name, "complete")
    for spoilt in (getattr(example()[1], name)[1:], pd.DataFrame(), None):
        assert broken(with_result(example(), network="intuitive", **{name: spoilt})) == {rule}


@pytest.mark.parametrize(
    ("example", "name", "cells"),
    [
        (hand.two_zones, "prices", {"zone": "Z"}),
        (hand.two_zones, "prices", {"period": 3}),
        (hand.two_zones, "flows", {"period": 1.5}),
        (hand.two_zones, "steps", {"zone": "B"}),
        (hand.two_zones, "steps", {"quantity": 201}),
        (hand.blocks, "blocks", {"id": "OTHER"}),
        (hand.flexible, "flexible", {"period": 0}),
        (hand.triangle, "exchanges", {"to_zone": "Z"}),
        (hand.scarce, "curtailment", {"side": "both"}),
    ],
)
def test_a_row_that_the_case_does_not_know_is_incomplete(example, name, cells):
    assert broken(edited(example(), name, 0, **cells)) == {"complete"}


@pytest.mark.parametrize(
    "changes",
    [{"welfare": np.nan}, {"welfare_bound": None}, {"status": "best"}, {"mic": ""}, {"network": "ac"}],
)
def test_a_bad_summary_is_incomplete(changes):
    assert broken(with_result(hand.plain(), **changes)) == {"complete"}


def test_a_result_of_another_case_is_refused():
    examples = [example() for example in hand.EXAMPLES]
    for (case, result), (other_case, other_result) in pairwise(examples):
        assert not verify(case, other_result).ok
        assert not verify(other_case, result).ok


def test_a_wholly_wrong_result_lists_the_worst_findings_and_counts_the_rest():
    steps = pd.DataFrame({"zone": "A", "period": 1, "side": "supply", "price": np.arange(1500.0), "quantity": 1})
    violations = verify(*hand.cleared(Case(steps), {"A": [2000]}, np.zeros(1500), 0)).violations
    assert violations["subject"].tolist() == [f"step:{n}" for n in range(1, 1001)] + [""]
    assert violations["message"].iloc[-1].startswith("500 more")


def test_the_audit_imports_only_cases_results_and_their_readers():
    allowed = tuple(f"mcp_clearing.{part}" for part in ("audit", "case", "result", "io", "market"))
    for path in Path(mcp_clearing.audit.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                assert not getattr(node, "level", 0), path
                assert all(".".join(name.split(".")[:2]) in allowed for name in names if "mcp_clearing" in name), path


def test_an_audit_without_branches_loads_no_builder_solver_or_scipy():
    script = "import sys, hand_cleared as h; assert not h.broken(h.two_zones()); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(hand.__file__).parent,
        capture_output=True,
        text=True,
        check=True,
    )
    heavy = (
        "scipy",
        "highspy",
        "pyomo",
        *(f"mcp_clearing.{part}" for part in ("conditions", "solver", "clearing")),
    )
    assert not [name for name in run.stdout.split() if name.startswith(heavy)]
