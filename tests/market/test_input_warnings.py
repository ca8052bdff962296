"""A case that is probably not what was meant gets a warning, and one that is gets none."""

import warnings

import pandas as pd
import pytest

from mcp_clearing import Case, CaseWarning, InputError, clear, compare, read_case
from mcp_clearing.cli.summaries import show_case, show_result
from mcp_clearing.reports.overview import with_orders
from mcp_clearing.reports.pages.clearing import clearing_report


def steps(*zones, periods=(1,)):
    sides = (("demand", 50, 100), ("supply", 40, 200))
    rows = [(zone, period, *side) for zone in zones for period in periods for side in sides]
    return pd.DataFrame(rows, columns=["zone", "period", "side", "price", "quantity"])


def lines(*pairs, limit=10):
    rows = [(f"L{n}", *pair, -limit, limit) for n, pair in enumerate(pairs)]
    return pd.DataFrame(rows, columns=["id", "from_zone", "to_zone", "min_flow", "max_flow"])


def flow_based(**factors):
    rows = [(branch, *entry) for branch, entries in factors.items() for entry in entries.items()]
    branches = pd.DataFrame({"id": list(factors), "min_flow": -500, "max_flow": 500})
    return {"branches": branches, "ptdf": pd.DataFrame(rows, columns=["branch", "zone", "ptdf"])}


def told(make, *arguments, **tables):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make(*arguments, **tables)
    assert all(warning.category is CaseWarning for warning in caught)
    return "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("zone", "typed"),
    [
        *[("DE-LU", "DE_LU"), ("DE LU", "delu"), ("Köln", "Koln"), ("NO1", "NO01"), ("NO1", "N01")],
        *[("AT", "\u0391T"), ("Germany", "Germny"), ("Germany", "Gremany"), ("NORD", "NORDD"), ("DE", "DR")],
    ],
)
def test_both_spellings_of_a_zone_are_named(zone, typed):
    message = told(Case, steps(zone, "X"), lines=lines((typed, "X"))).splitlines()[0]
    assert repr(zone) in message and repr(typed) in message and "look like one zone" in message


def test_a_slip_among_the_orders_is_named_with_or_without_a_network():
    orders = pd.concat([steps("Spain", "X"), steps("Spian").head(1)])
    assert "'Spain' (in steps) and 'Spian'" in told(Case, orders)
    assert "'Spain' (in steps) and 'Spian'" in told(Case, orders, lines=lines(("Spain", "X")))
    assert told(Case, orders, zones=pd.DataFrame({"zone": ["Spain", "Spian", "X"]})) == ""


@pytest.mark.parametrize(
    "zones",
    [
        *[("NO1", "NO2", "NO11"), ("DE", "DK", "BE"), ("IT", "LT", "AT"), ("SUD", "CSUD", "NORD")],
        *[("Zone A", "Zone B", "Zone C"), ("1-11", "11-1", "111"), ("node 101", "node 102", "node 110")],
    ],
)
def test_zones_that_are_merely_alike_raise_no_alarm(zones):
    assert told(Case, steps(*zones)) == ""
    assert told(Case, steps(*zones), lines=lines(*((zone, "hub") for zone in zones))) == ""


def test_a_zone_that_the_network_leaves_out_is_named():
    assert "zone 'C': on no line or border" in told(Case, steps(*"ABC"), lines=lines("AB"))
    assert told(Case, steps(*"ABC"), lines=lines("AB", "BC", limit=0)) == ""
    without = flow_based(c={"A": 0.5, "B": 0.2})
    assert "zone 'C': on no line or border" in told(Case, steps(*"ABC"), **without)
    assert "zone 'C': not in this table" in told(Case, steps(*"ABC"), **without, lines=lines("BC"))
    assert told(Case, steps(*"ABC"), **flow_based(c={"A": 0.5, "B": 0.2, "C": 0})) == ""


def test_two_regions_without_borders_are_named():
    sparse = flow_based(c={"A": 0.5, "B": 0}, n={"X": 0.5, "Y": 0})
    zeros = dict.fromkeys("ABXY", 0)
    dense = flow_based(c=zeros | {"A": 0.5}, n=zeros | {"X": 0.5})
    assert "(A, B), (X, Y) share no branch" in told(Case, steps(*"ABXY"), **sparse)
    assert "(A), (X) share no branch" in told(Case, steps(*"ABXY"), **dense)
    assert told(Case, steps(*"ABXY"), **sparse, borders=lines("AB", "XY")[["from_zone", "to_zone"]]) == ""
    assert told(Case, steps(*"ASX"), **flow_based(c={"A": 1, "S": 0}, n={"X": 1, "S": 0})) == ""


@pytest.mark.parametrize("table", ["lines", "branches", "ptdf"])
@pytest.mark.parametrize(("periods", "is_named"), [((0, 1, 2, 3), True), ((None, 1, 2, 3), False), ((0, 2), False)])
def test_periods_that_count_from_0_are_named(table, periods, is_named):
    network = {"lines": lines("AB"), **flow_based(c={"A": 0.5, "B": 0})}
    network[table] = pd.concat([network[table].assign(period=float("nan") if p is None else p) for p in periods])
    message = told(lambda: Case(steps(*"AB", periods=range(1, 5)), **network).replace(name="copy"))
    assert message.count(f"{table}: ") == message.count("period 0") == is_named


@pytest.mark.parametrize(("periods", "minutes"), [(48, 30), (92, 15), (96, 15), (100, 15), (288, 5)])
def test_an_assumed_period_length_is_named(periods, minutes):
    day = steps("A", periods=range(1, periods + 1))
    assert f"set period_minutes = {minutes} " in told(Case, day)
    assert f"set period_minutes = {minutes} " in told(Case(steps("A")).replace, steps=day)
    assert told(Case, day, period_minutes=60) == told(Case, steps("A", periods=range(1, 26))) == ""


def test_an_empty_period_is_named_and_left_out_of_the_summary_and_the_report(capsys):
    with pytest.warns(CaseWarning, match="no orders in period 2,"):
        case = Case(steps("A", periods=(1, 3)))
    result = clear(case)
    show_case(case)
    show_result(case, result)
    shown = " ".join(capsys.readouterr().out.split())
    assert shown.startswith("case 1 zone, 3 periods of 60 minutes; 4 steps; no lines or branches")
    assert "A 40.00 40.00 40.00 Left out: 1 price" in shown and len(result.prices) == 3
    assert "Prices run from 40.00 to 40.00 EUR/MWh. Left out: 1 price" in clearing_report(case, result)
    assert compare(case, (2, 3)).differences["period"].tolist() == [1, 3]


def test_a_zone_without_orders_has_a_price_only_while_its_line_is_open():
    orders = pd.concat([steps("A", periods=(1, 2, 3)), steps("B")])
    link = pd.concat([lines("AB"), lines("AB", limit=0).assign(period=3)])
    with pytest.warns(CaseWarning, match=r"no orders in zone 'B' \(period 3\)"):
        case = Case(orders, lines=link)
    cells = pd.DataFrame({"zone": [*"AAABBB"], "period": [1, 2, 3] * 2})
    assert with_orders(case, cells).equals(cells.head(5))


@pytest.mark.parametrize(
    ("column", "header", "units"),
    [
        ("quantity", "Volume (EUR/MWh/a)", "'EUR/MWh/a', but quantity is read in MW"),
        ("price", "Price [GBP/MWh]", "'GBP/MWh', but price is read in EUR/MWh"),
    ],
)
def test_another_unit_is_named_and_not_to_be_dropped(column, header, units):
    with pytest.raises(InputError, match=units) as error:
        Case(steps("A").rename(columns={column: header}))
    assert "did you mean" not in str(error.value)


@pytest.mark.parametrize("case", ["italy-pun/2023-01-02", "small/pun", "small/losses"])
def test_real_cases_raise_no_alarm(data, case):
    assert told(read_case, data / case) == ""
