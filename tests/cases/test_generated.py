from functools import cache, partial

import pandas as pd
import pytest

from mcp_clearing import InputError, clear, generate, read_case, verify


@pytest.fixture(scope="module")
def case():
    return read_case("zone14")


@pytest.fixture(scope="module")
def cleared(case):
    """The result of an approach, found when a test first asks for it."""
    return cache(partial(clear, case))


def test_zone14_has_the_paper_s_counts_and_says_it_is_synthetic(case):
    steps = case.steps
    assert steps.groupby(["side", "pun"]).size().tolist() == [3360, 1440, 9840]
    assert set(steps[steps.order != ""].groupby(["order", "period"]).size()) == {10}
    assert (len(case.zones), case.periods, len(case.complex), len(case.lines)) == (14, 24, 26, 1)
    assert (case.blocks.id.nunique(), case.flexible.id.nunique()) == (1050, 21)
    assert case.synthetic
    assert "synthetic" in case.name


def test_a_seed_decides_the_case(case):
    pd.testing.assert_frame_equal(generate(seed=1).steps, case.steps)
    assert not generate(seed=2).steps.equals(case.steps)
    with pytest.raises(InputError, match="zone14"):
        generate("zone15")


@pytest.mark.parametrize("approach", [pytest.param(1, marks=pytest.mark.thorough), 2, 3])
def test_each_approach_clears_zone14_to_the_tolerance(case, cleared, approach):
    assert verify(case, cleared(approach)).ok
    assert cleared(approach).residual <= 1e-6


def test_zone14_shows_the_paper_s_phenomena(cleared):
    result = cleared(2)
    first = result.iterations.iloc[0]
    assert first.non_intuitive >= 20
    assert first.paradoxical > 0
    assert result.prices.groupby("period").price.std().max() > 1
    assert set(result.complex.ratio) == {0, 1}
    bids = result.steps[result.steps.pun].merge(result.prices, on=["zone", "period"], suffixes=("", "_zonal"))
    assert ((bids.accepted > 0) & (bids.price < bids.price_zonal - 0.01)).any()


def test_the_same_input_gives_the_same_output(case, cleared):
    again = clear(case)
    for name in ("prices", "steps", "blocks", "flows", "exchanges"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(cleared(3), name), check_exact=True)
