import pytest
from mutants import MUTATIONS, TODAYS_MUTATIONS, bare, results

from mcp_clearing import verify


@pytest.fixture(scope="module")
def mutants():
    return [(seed, *found) for seed in range(10) for found in results(seed)]


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["valid", *MUTATIONS])
def test_only_valid_results_pass_with_all_tables_or_the_fewest(mutants, kind):
    chosen = [(seed, case, result) for seed, own, case, result in mutants if own == kind]
    assert len(chosen) >= 2
    for seed, case, result in chosen:
        assert verify(case, result).ok == verify(case, bare(case, result)).ok == (kind == "valid"), seed


@pytest.mark.thorough
@pytest.mark.parametrize("seeds", [[3], range(40)])
def test_only_valid_results_pass_under_todays_rules(seeds):
    found = [(seed, *each) for seed in seeds for each in results(seed, today=True)]
    assert {kind for _, kind, _, _ in found} >= {"valid", *TODAYS_MUTATIONS}
    for seed, kind, case, result in found:
        assert verify(case, result).ok == verify(case, bare(case, result)).ok == (kind == "valid"), (seed, kind)
