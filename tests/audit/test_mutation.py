import pytest
from mutants import MUTATIONS, bare, results

from mcp_clearing import verify


@pytest.fixture(scope="module")
def mutants():
    return [(seed, *found) for seed in range(10) for found in results(seed)]


@pytest.mark.parametrize("kind", ["valid", *MUTATIONS])
def test_only_valid_results_pass_with_all_tables_or_the_fewest(mutants, kind):
    chosen = [(seed, case, result) for seed, own, case, result in mutants if own == kind]
    assert len(chosen) >= 2
    for seed, case, result in chosen:
        assert verify(case, result).ok == verify(case, bare(case, result)).ok == (kind == "valid"), seed
