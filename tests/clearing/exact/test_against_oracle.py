"""Verdicts and bounds hold against the oracle. `python -m tests.oracle` runs the same checks on more seeds."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from oracle import BOUND_ONLY_FAMILIES, PAPERS_FAMILIES, TODAYS_FAMILIES, small_market
from oracle.comparison import EXACT_METHODS, faults, run_trial
from worked_examples import EXAMPLES

from mcp_clearing import clear, read_case

DATA = Path(__file__).parents[2] / "data"
# A price test that is stricter than the rules gives a false optimum on these.
DELICATE = [("groups", seed) for seed in (2, 5, 9, 17)]
MARKETS = [(family, 1) for family in (*PAPERS_FAMILIES, *BOUND_ONLY_FAMILIES)] + DELICATE


@cache
def trial_of(family, seed):
    """Every exact method, and one of the other approaches in turn."""
    turn = [*PAPERS_FAMILIES, *BOUND_ONLY_FAMILIES].index(family) + seed
    return run_trial(small_market(family, seed), [*EXACT_METHODS, f"approach {turn % 3 + 1}"])


@pytest.mark.parametrize(
    ("family", "seed"), [m if m in MARKETS[::4] else pytest.param(*m, marks=pytest.mark.thorough) for m in MARKETS]
)
def test_no_verdict_or_bound_is_overturned(family, seed):
    assert faults(trial_of(family, seed)) == []


@pytest.mark.thorough
@pytest.mark.parametrize("method", EXACT_METHODS)
def test_nearly_every_optimum_is_proven(method):
    trials = [trial_of(family, seed) for family, seed in MARKETS if family in PAPERS_FAMILIES]
    proven = [trial.results[method].status == "optimal" for trial in trials if trial.valid]
    assert sum(proven) >= 0.9 * len(trials)


# On these seeds the rule binds. In the first two a coarse step has to go.
BINDING = [("coarse-scarcity", 3), ("coarse-euphemia", 1), ("lta", 2), ("ratios", 0), ("limits", 1), ("loops", 1000)]


@pytest.mark.thorough
@pytest.mark.parametrize(("family", "seed"), BINDING)
def test_no_verdict_is_overturned_where_one_of_todays_rules_binds(family, seed):
    assert faults(run_trial(small_market(family, seed), [EXACT_METHODS[seed % 2]])) == []


@pytest.mark.thorough
@pytest.mark.parametrize("family", TODAYS_FAMILIES)
def test_no_verdict_or_bound_is_overturned_under_todays_rules(family):
    assert faults(run_trial(small_market(family, 0))) == []


def test_more_welfare_at_a_worse_curtailment_ratio_is_a_false_optimum():
    case = EXAMPLES["3a flow factor competition"].case()
    greedy = clear(case.replace(rules="paper"), "exact")
    trial = replace(run_trial(case, []), results={"wrong": greedy})
    assert greedy.welfare > trial.valid[0].welfare
    assert [name for name, _ in faults(trial)] == ["false_optima"]


@cache
def stored_trial(name):
    return run_trial(read_case(DATA / "faults" / name), EXACT_METHODS)


@pytest.mark.filterwarnings("ignore:.*outside the flow-based region")
@pytest.mark.parametrize("name", ["exclusive-false-optimal", "exclusive-false-optimal-2"])
def test_curtailable_blocks_in_a_group_may_stand_at_their_minimum(name):
    trial = stored_trial(name)
    assert faults(trial) == []
    assert [result.status for result in trial.results.values()] == ["optimal"] * len(EXACT_METHODS)


def claiming(trial, **figures):
    return replace(trial, results={"wrong": replace(trial.results["decomposition"], **figures)})


def with_shifted_prices(trial):
    best = trial.valid[0]
    return replace(trial, valid=[replace(best, prices=best.prices.assign(price=best.prices["price"] + 7))])


WRONG_ANSWERS = {
    "false_optima": lambda trial: claiming(trial, welfare=11_500),
    "better_than_possible": lambda trial: claiming(trial, welfare=12_001, welfare_bound=13_000),
    "broken_bounds": lambda trial: claiming(trial, status="feasible", welfare=11_500, welfare_bound=11_999),
    "missed_results": lambda trial: replace(trial, errors={"wrong": "no result"}),
    "valid_but_rejected": with_shifted_prices,
}


@pytest.mark.parametrize(("check", "spoil"), WRONG_ANSWERS.items(), ids=WRONG_ANSWERS)
def test_each_check_catches_its_wrong_answer(check, spoil):
    trial = stored_trial("exclusive-false-optimal")  # its optimum is 12,000
    assert [name for name, _ in faults(spoil(trial))] == [check]


def test_without_the_oracle_a_bound_is_held_against_the_other_results():
    trial = trial_of("pun", 1)
    best = max(result.welfare for result in trial.results.values())
    low = claiming(trial, welfare=best - 10, welfare_bound=best - 5)
    assert [name for name, _ in faults(replace(trial, results=trial.results | low.results))] == ["broken_bounds"]
