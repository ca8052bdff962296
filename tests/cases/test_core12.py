import pytest

from benchmarks.real_domains import character, core_days
from mcp_clearing import clear, generate
from mcp_clearing.cases.core12 import core12


@pytest.mark.thorough
def test_its_domain_has_the_statistics_of_the_real_ones(data):
    drawn = character(core12(seed, periods=1) for seed in range(1, 6))
    assert drawn.to_dict() == pytest.approx(character(core_days(data)).to_dict(), rel=0.15)


def test_it_is_bundled_and_has_non_intuitive_exchanges():
    case = generate("core12")
    assert case.synthetic and len(case.branches) == 100
    assert clear(case, 2).iterations["non_intuitive"][0] > 0
