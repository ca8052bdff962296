import pytest

from mcp_clearing.cases.europe import europe, europe_today


def energy(case):
    minutes = case.steps["period_minutes"].replace(0, case.period_minutes)
    return (case.steps["quantity"] * minutes).groupby(case.steps["side"]).sum().tolist()


def test_it_offers_the_energy_of_europe_in_longer_periods_and_adds_rights():
    plain = europe(periods=4)
    today = europe_today(periods=4)
    assert energy(today) == pytest.approx(energy(plain), rel=0.1)
    assert today.zones["period_minutes"].value_counts().to_dict() == {15: 51, 60: 6, 30: 3}
    assert set(today.steps.loc[today.steps["zone"] == "Z01", "period_minutes"]) == {15, 60}
    assert len(today.lta) == 2 * len(today.borders)
