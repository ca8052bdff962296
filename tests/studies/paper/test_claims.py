"""Verdicts on made-up runs."""

import pandas as pd
import pytest

from mcp_clearing.studies.paper import claims
from mcp_clearing.studies.paper.claims import AT_SIZE, FAILS, IN_DIRECTION, UNTESTED
from mcp_clearing.studies.paper.experiments import AS_GIVEN, PAPERS, jobs
from mcp_clearing.studies.paper.tables import Runs


def run(seed, approach, welfare, mic=PAPERS, threshold=100, **more):
    names = {"seed": seed, "market": AS_GIVEN, "mic": mic, "approach": approach, "threshold": threshold}
    return names | {"status": "feasible", "welfare": welfare} | more


def log(welfare, non_intuitive):
    counts = dict.fromkeys(["paradoxical", "pun_mismatch", "mic_mismatch", "active_mic"], 0)
    columns = {"iteration": range(1, len(welfare) + 1), "welfare": welfare, "non_intuitive": non_intuitive}
    return pd.DataFrame(columns | counts).to_dict("records")


def found(rows, seeds, claim, subject=""):
    table = claims.verdicts(claims.evidence(Runs(rows), range(1, seeds + 1)))
    return table[table["claim"].str.contains(claim) & (table["subject"] == subject)].set_index("mic").loc[PAPERS]


def counts(*asked):
    return found(*asked)[["held", "tied", "of", "smallest", "largest"]].tolist()


def test_a_tie_is_no_win_and_a_seed_with_a_failed_rival_tests_nothing():
    welfare = [(10, 12, 15), (20, 12, 15), (15, 12, 15), (None, 12, 15)]
    rows = [
        run(seed, approach, value)
        for seed, values in enumerate(welfare, 1)
        for approach, value in zip("123", values, strict=True)
        if value
    ]
    assert counts(rows, 4, "highest welfare") == [1, 1, 3, -5, 3]


def test_claims_on_convergence_read_the_log_and_need_two_iterations():
    rows = [
        run(1, "1", 6, log=log([10, 5, 6], [8, 2, 0])),
        run(2, "1", 9, log=log([10, 9, 9], [8, 6, 0])),
        run(3, "1", 9, log=log([9], [0])),
    ]
    assert counts(rows, 3, "Welfare falls", "approach 1") == [2, 0, 2, 1, 4]
    assert counts(rows, 3, "No iteration raises", "approach 1") == [1, 0, 2, -1, 0]
    assert counts(rows, 3, "non-intuitive", "approach 1") == [1, 0, 2, 25, 75]


def test_approach_1_is_fastest_only_if_it_beats_both_others():
    seconds = [(1, 3, 2), (4, 2, 8)]
    rows = [
        run(seed, approach, 0, cpu_seconds=value)
        for seed, values in enumerate(seconds, 1)
        for approach, value in zip("123", values, strict=True)
    ]
    assert counts(rows, 2, "fastest", "all warm") == [1, 0, 2, 0.5, 2]


@pytest.mark.parametrize(
    ("leads", "expected"),
    [
        ([0.19, 0.2, -1], AT_SIZE),
        ([0.17, 0.18, 5], IN_DIRECTION),
        ([5, 0, 0], FAILS),
        ([5, 5, -0.1, -0.1], FAILS),
        ([], UNTESTED),
    ],
)
def test_a_verdict_needs_most_seeds_and_then_half_of_the_papers_effect(leads, expected):
    # The paper's lead is 0.365% of the winner's welfare, which is 100 here.
    rows = [
        run(seed, approach, 100 - lead * (approach != "3")) for seed, lead in enumerate(leads, 1) for approach in "123"
    ]
    assert found(rows, 4, "highest welfare")["verdict"] == expected


def test_the_papers_effects_are_those_that_it_prints():
    effects = {(claim.text, claim.subject): claim.paper for claim in claims.CLAIMS}
    assert round(effects[claims.BEST, ""], 3) == 0.365
    assert round(effects[claims.ONE_SHOT, "BO/PUN/MIC"], 6) == 0.327553
    assert effects[claims.THRESHOLDS, "approach 1"] == pytest.approx(100 * 4095 / 147_485_815)


def test_each_threshold_of_the_figures_is_timed_once():
    assert sorted(level for job in jobs(3) if job.timed for level in job.thresholds) == [40, *range(50, 81), 100]


def test_a_market_with_no_non_intuitive_exchange_cannot_test_approach_3():
    rows = [run(1, approach, 9, log=log([9], [0])) for approach in "123"]
    assert found(rows, 1, "highest welfare")["verdict"] == UNTESTED


def test_a_cold_time_swaps_the_solves_and_keeps_the_rest():
    seconds = {"1": (4, 1, 3), "2": (3, 2, 11), "3": (2, 1.5, 17.5)}
    names = ("cpu_seconds", "warm_solve_seconds", "cold_solve_seconds")
    rows = [run(1, approach, 0, **dict(zip(names, values, strict=True))) for approach, values in seconds.items()]
    subjects = ("all warm", "all cold", "it warm, the others cold", "warm solves alone")
    assert [found(rows, 1, "fastest", subject)["median"] for subject in subjects] == [2 / 4, 12 / 6, 12 / 4, 1.5]


@pytest.mark.parametrize(("partial", "rest"), [(0, [110, 0]), (1, [0, 110])])
def test_a_lead_is_that_with_the_mic_set_held_and_a_rest(partial, rest):
    leads = {"held": 1, PAPERS: 111}
    rows = [run(1, "1", lead, mic, 40, active=["C1", "C2"], partial_mic=partial) for mic, lead in leads.items()]
    rows += [run(1, "1", 0, mic, 100, active=["C2", "C3"]) for mic in leads]
    causes = claims.causes(Runs(rows), range(1, 2)).dropna()
    assert causes.values.tolist() == [[claims.THRESHOLDS, "approach 1", 1, 111, 1, *rest, 2]]
