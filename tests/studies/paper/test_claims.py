"""Verdicts on made-up runs, and the time charged to a run that reuses solves."""

import pandas as pd
import pytest

from mcp_clearing.studies.paper import claims
from mcp_clearing.studies.paper.experiments import AS_GIVEN, StandAloneClock
from mcp_clearing.studies.paper.runs import Runs


def run(seed, approach, welfare, mic="partial", threshold=100, **more):
    names = {"seed": seed, "market": AS_GIVEN, "mic": mic, "approach": approach, "threshold": threshold}
    return names | {"status": "feasible", "welfare": welfare} | more


def log(welfare, non_intuitive):
    counts = dict.fromkeys(["paradoxical", "pun_mismatch", "mic_mismatch", "active_mic"], 0)
    columns = {"iteration": range(1, len(welfare) + 1), "welfare": welfare, "non_intuitive": non_intuitive}
    return pd.DataFrame(columns | counts).to_dict("records")


def verdict(rows, seeds, claim, subject=""):
    table = claims.verdicts(claims.evidence(Runs(rows), range(1, seeds + 1)))
    found = table[table["claim"].str.contains(claim) & (table["subject"] == subject)]
    return found.set_index("mic").loc["partial", ["verdict", "smallest", "largest"]].tolist()


def test_a_tie_is_no_win_and_a_seed_with_a_failed_rival_tests_nothing():
    welfare = [(10, 12, 15), (20, 12, 15), (15, 12, 15), (None, 12, 15)]
    rows = [
        run(seed, approach, value)
        for seed, values in enumerate(welfare, 1)
        for approach, value in zip("123", values, strict=True)
        if value
    ]
    assert verdict(rows, 4, "highest welfare") == ["held in 1 of 3, tied in 1", -5, 3]


def test_claims_on_convergence_read_the_log_and_need_two_iterations():
    rows = [
        run(1, "2", 6, log=log([10, 5, 6], [8, 2, 0])),
        run(2, "2", 9, log=log([10, 9, 9], [8, 6, 0])),
        run(3, "2", 9, log=log([9], [0])),
    ]
    assert verdict(rows, 3, "Welfare falls", "approach 2") == ["held in 2 of 2", 1, 4]
    assert verdict(rows, 3, "No iteration raises", "approach 2") == ["held in 1 of 2", -1, 0]
    assert verdict(rows, 3, "non-intuitive", "approach 2") == ["held in 1 of 2", 25, 75]


def test_approach_1_is_fastest_only_if_it_beats_both_others():
    seconds = [(1, 3, 2), (4, 2, 8)]
    rows = [
        run(seed, approach, 0, cpu_seconds=value)
        for seed, values in enumerate(seconds, 1)
        for approach, value in zip("123", values, strict=True)
    ]
    assert verdict(rows, 2, "fastest") == ["held in 1 of 2", 0.5, 2]


def test_a_lead_is_the_sum_of_the_method_the_choice_of_mic_orders_and_their_partial_acceptance():
    leads = {"held": 1, "whole": 11, "partial": 111}
    rows = [run(1, "1", lead, mic, 40, active=["C1", "C2"]) for mic, lead in leads.items()]
    rows += [run(1, "1", 0, mic, 100, active=["C2", "C3"]) for mic in leads]
    found = claims.causes(Runs(rows), range(1, 2)).dropna()
    assert found.values.tolist() == [[claims.THRESHOLDS, "approach 1", 1, 111, 1, 10, 100, 2]]


def test_a_reused_solve_is_charged_what_it_first_cost():
    def charged(*iterations, ending):
        clock.start()
        for welfare, seconds in iterations:
            elapsed.append(seconds)
            clock.iteration_ended({"welfare": welfare})
        elapsed.append(ending)
        return clock.stop()

    elapsed = []
    clock = StandAloneClock(lambda: sum(elapsed))
    assert charged((90, 5), (80, 3), ending=1) == 9
    assert charged((90, 0), (85, 2), ending=1) == 5 + 2 + 1
    assert charged((90, 0), (90, 0), (80, 0), ending=0) == pytest.approx(9)
