"""Random small markets. `clear` audits its result, so each test also checks every market rule."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcp_clearing import clear, verify
from mcp_clearing.cases.awkward import awkward

HARD_KINDS = {
    "rationed PUN demand counts in welfare as served": (18, 3, "whole"),
    "ties are broken within limits that were never added": (56, 3, "whole"),
    "Newton steps overshoot the PUN price": (380, 3, "whole"),
    "the PUN price lies where a zonal price jumps": (1073, 3, "whole"),
    "breaking ties would serve no PUN demand": (396, 3, "whole"),
    "an interpolated PUN bid is rationed": (614, 3, "whole"),
    "rounding noise is the only PUN demand": (668, 1, "whole"),
    "a minimum is topped up from equally dear steps": (852, 3, "whole"),
    "breaking ties leaves a residual in the PUN price": (1275, 3, "partial"),
    "a weighted block leaves no equilibrium": (2352, 3, "whole"),
    "the PUN demand served is far below the smallest bid": (4072, 2, "whole"),
    "a tiny leg needs a shadow price of 100,000": (6006, 3, "whole"),
    "a minimum is topped up from equal interpolated steps": (8012, 1, "whole"),
    "tied volumes barely move the PUN price": (101008, 3, "whole"),
    "a tiny PUN row is all but a copy of a balance": (208186, 1, "whole"),
    "a rejected order has a step within tolerance of the price": (206404, 1, "whole"),
    "a scalable order is whole to within a millionth of a MW": (202605, 3, "whole"),
    "rounding noise in rationing moves the PUN price": (204211, 3, "whole"),
    "the master has a lazy limit that the sub-problem lacks": (6004200, 1, "partial"),
    "a forced selection has no PUN price": (1059, "ex-post", "whole"),
}


def assert_valid(seed, approach, **options):
    case = awkward(seed)
    result = clear(case, approach, **options)
    assert verify(case, result).ok
    assert result.residual <= 1e-6
    return result


@pytest.mark.parametrize("kind", HARD_KINDS)
def test_a_hard_kind_of_market_converges(kind):
    seed, approach, mic = HARD_KINDS[kind]
    assert_valid(seed, approach, mic=mic)


@pytest.mark.thorough
@given(
    st.integers(0, 999),
    st.sampled_from([1, 2, 3]),
    st.sampled_from(["whole", "partial"]),
    st.sampled_from([40, 100]),
)
def test_every_approach_mode_and_threshold_gives_a_valid_result(seed, approach, mic, threshold):
    assert_valid(seed, approach, mic=mic, threshold=threshold)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(100, 112))
def test_reinsertion_never_lowers_welfare(seed):
    assert assert_valid(seed, 3, reinsert=True).welfare >= assert_valid(seed, 3).welfare
