"""JAO's tables become a flow-based region around the user's orders, or around stand-ins.

The market: A sells 500 MW at 10, B bids for 100 at 100, and C for 30 at 80. A may export 80 and B import 20.
"""

import json

import numpy as np
import pandas as pd
import pytest

from mcp_clearing import Case, CaseWarning, InputError, clear, import_jao

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.errors.CaseWarning")

NOON = "2024-01-15T12:00:00Z"


def times(start=NOON, count=1, minutes=60):
    return list(pd.date_range(start, periods=count, freq=f"{minutes}min").strftime("%Y-%m-%dT%H:%M:%SZ"))


def domain(when=(NOON,), rams=None, hubs=("A", "B", "C")):
    rows = []
    for time, ram in zip(when, rams or [80] * len(when), strict=True):
        limits = [("Line", True, ram, [1, 0, 0]), ("Line", True, 20, [0, -1, 0]), ("Slack", False, 1, [1, 0, 0])]
        for name, presolved, margin, factors in [*limits, ("Equality Constraint 01", True, 0, [1, 1, 1])]:
            row = {"dateTimeUtc": time, "cneName": name, "presolved": presolved, "ram": margin, "ptdf_CH": None}
            rows.append(row | {f"ptdf_{hub}": factor for hub, factor in zip(hubs, factors, strict=True)})
    return pd.DataFrame(rows)


def orders(periods=1, zones=("A", "B", "C"), **settings):
    bids = list(zip(zones, ["supply", "demand", "demand"], [10, 100, 80], [500, 100, 30], strict=True))
    rows = [(period, *bid) for period in range(1, periods + 1) for bid in bids]
    return Case(pd.DataFrame(rows, columns=["period", "zone", "side", "price", "quantity"]), **settings)


def export_limits(case):
    return case.branches[case.branches["max_flow"].between(21, 1e9)].groupby("period")["max_flow"].min().tolist()


def as_csv(table, path):
    capitalised = table.rename(columns=lambda name: name[0].upper() + name[1:])
    capitalised.assign(DateTimeUtc="15/01/2024 12:00:00").to_csv(path, sep=";", index=False)
    return path


def as_json(table, path):
    path.write_text(json.dumps({"data": json.loads(table.to_json(orient="records")), "totalRowsWithFilter": 4}))
    return path


def as_jao_py(table, _):
    mtu = pd.to_datetime(table["dateTimeUtc"]).dt.tz_convert("Europe/Amsterdam")
    return table.drop(columns="dateTimeUtc").rename(columns={"cneName": "cne_name"}).assign(mtu=mtu)


@pytest.mark.parametrize("form", [as_csv, as_json, as_jao_py])
def test_only_presolved_limits_and_hubs_of_the_region_count(tmp_path, form):
    case = import_jao(form(domain(), tmp_path / "domain"), orders=orders())
    assert case.branches[["id", "min_flow", "max_flow"]].values.tolist() == [
        ["Line", -np.inf, 80],
        ["Line #2", -np.inf, 20],
    ]
    assert list(case.zones["zone"]) == ["A", "B", "C"]
    assert (pd.Timestamp(case.start), case.network, case.synthetic) == (pd.Timestamp(NOON), "plain", False)
    assert clear(case).welfare == pytest.approx(20 * 90 + 30 * 70)


def test_rights_are_net_of_nominations():
    """With 50 MW of rights, half of each domain gives B 35 MW and C 30."""
    lta = pd.DataFrame({"border_A_B": [60], "border_B_A": [5]}, index=pd.DatetimeIndex([NOON], name="mtu"))
    ltn = pd.DataFrame({"dateTimeUtc": [NOON], "border_A_B": [15], "border_B_A": [5]})
    case = import_jao(domain(), lta=lta, ltn=ltn, orders=orders())
    assert case.lta[["from_zone", "to_zone", "capacity"]].values.tolist() == [["A", "B", 50], ["B", "A", 15]]
    assert clear(case).welfare == pytest.approx(35 * 90 + 30 * 70)


@pytest.mark.parametrize(("start", "hours"), [("2024-03-30T23:00Z", 23), ("2024-10-26T22:00Z", 25)])
def test_a_day_on_which_the_clocks_change(start, hours):
    rams = list(range(30, 30 + hours))
    case = import_jao(as_jao_py(domain(times(start, hours), rams), None), orders=orders(hours))
    assert export_limits(case) == rams
    with pytest.raises(InputError, match=f"covers {hours} periods .* the orders have 24"):
        import_jao(domain(times(start, hours)), orders=orders(24))


def test_local_prices_pass_the_repeated_hour_in_order():
    when = times("2024-10-26T23:00Z", 4)
    given = published(when)
    clock = [f"27.10.2024 0{hour}:00" for hour in (1, 2, 2, 3)]
    given["prices"] = given["prices"].assign(time=clock, A=[11, 12, 13, 14])
    result = clear(import_jao(domain(when).assign(ptdf_C_X_VH=0), **given))
    assert result.prices.query("zone == 'A'")["price"].tolist() == pytest.approx([11, 12, 13, 14])


@pytest.mark.parametrize("when", [["03/01/2024 23:00", "03/02/2024 00:00"], ["01/03/2024 23:00", "02/03/2024 00:00"]])
def test_two_days_side_by_side_show_where_the_month_stands(when):
    assert pd.Timestamp(import_jao(domain(when), orders=orders(2)).start) == pd.Timestamp("2024-03-01T23:00Z")


def test_an_hourly_limit_holds_in_each_quarter_and_each_quarters_limit_in_its_hour():
    assert export_limits(import_jao(domain(), orders=orders(4, period_minutes=15))) == [80] * 4
    quarters = domain(times(count=8, minutes=15), [80, 70, 80, 80, 60, 90, 90, 90])
    assert export_limits(import_jao(quarters, orders=orders(2))) == [70, 60]


def test_orders_with_a_start_take_their_own_hours():
    day = domain(times(count=3), [50, 60, 70])
    assert export_limits(import_jao(day, orders=orders(start="2024-01-15T14:00", timezone="Europe/Paris"))) == [60]


def test_virtual_hubs_border_their_zones_and_are_joined_by_links():
    table = domain(hubs=("DE", "BE", "NL")).assign(ptdf_ALBE=0, ptdf_ALDE=0, ptdf_DE_DK1_VH=0)
    case = import_jao(table, orders=orders(zones=("DE_LU", "BE", "NL")))
    assert case.lines[["from_zone", "to_zone", "max_flow"]].values.tolist() == [
        ["ALDE", "ALBE", 1000],
        ["DK1", "DE_DK1_VH", np.inf],
    ]
    borders = set(case.borders["from_zone"] + "/" + case.borders["to_zone"])
    assert borders == {"BE/NL", "DE_LU/NL", "ALBE/BE", "ALDE/DE_LU", "DE_DK1_VH/DE_LU"}


def test_nordic_hubs_pair_up_or_lead_outside():
    table = domain(hubs=("NO1", "NO2", "DK1")).assign(ptdf_NO2_SK=0, ptdf_DK1_SK=0, ptdf_NO2_ND=0)
    case = import_jao(table.rename(columns={"presolved": "nonRedundant"}), orders=orders(zones=("NO1", "NO2", "DK1")))
    assert case.lines[["from_zone", "to_zone"]].values.tolist() == [["NO2_SK", "DK1_SK"], ["NL", "NO2_ND"]]
    assert "DK1" not in set(case.borders["from_zone"])


def published(when):
    """A's limit binds at 80 MW, with 100 MW going to the region's others, of which a link brings 20."""
    prices = pd.DataFrame({"time": when, "A": 10.0, "B": 70.0, "C": 70.0})
    positions = pd.DataFrame({"dateTimeUtc": when, "hub_A": 80.0, "hub_B": -10.0, "hub_C": -90.0, "hub_C_X_VH": 20.0})
    return {"prices": prices, "positions": positions}


def test_stand_ins_give_the_published_point_back_whatever_the_seed():
    when = times(count=3)
    table = domain(when).assign(ptdf_C_X_VH=0)
    cases = [import_jao(table, **published(when), seed=seed) for seed in (1, 1, 2)]
    assert cases[0].steps.equals(cases[1].steps) and not cases[0].steps.equals(cases[2].steps)
    for case in cases[1:]:
        result = clear(case)
        assert result.synthetic
        assert result.prices.query("zone in ['A', 'B', 'C']")["price"].tolist() == pytest.approx([10] * 3 + [70] * 6)
        assert result.net_positions.query("zone == 'C'")["net_position"].tolist() == pytest.approx([-90] * 3)


def test_positions_that_do_not_balance_are_warned_of():
    with pytest.warns(CaseWarning, match="add up to -20 MW"):
        import_jao(domain(), **published([NOON]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"orders": None}, "give a case of orders"),
        ({"ltn": pd.DataFrame()}, "need the allocations"),
        ({"orders": orders(start="2024-01-16T12:00Z")}, "of another day"),
        ({"orders": orders(2, start=NOON)}, "nothing for 2024-01-15 13:00 UTC.* cut short"),
        ({"orders": orders(zones="XYZ")}, "has the zones A, B, C, and the orders have X, Y, Z"),
        ({"lta": pd.DataFrame({"dateTimeUtc": ["2024-01-16T12:00Z"], "border_A_B": 1})}, "of another day"),
        ({"lta": domain()}, "not the long-term allocations"),
        ({"domain": pd.DataFrame({"dateTimeUtc": [NOON], "border_A_B": 1})}, "not a flow-based domain"),
        ({"domain": domain(times(count=2))[:-1], "orders": orders(2)}, "cut short"),
        ({"domain": domain().assign(ptdf_B=[0, None, 0, 1])}, "row 2: no ptdf for B"),
        ({"domain": domain(["noon"])}, "'noon' is not a date and time"),
        ({"orders": None} | published(times("2024-01-16T12:00Z")), "of another day"),
    ],
)
def test_what_does_not_fit_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        import_jao(**{"domain": domain(), "orders": orders()} | arguments)


@pytest.mark.parametrize("form", [as_csv, as_json])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    path = form(domain(), tmp_path / "domain")
    path.write_text(path.read_text()[:-8])
    with pytest.raises(InputError, match="cut short"):
        import_jao(path, orders=orders())


def test_one_page_of_a_download_is_refused(tmp_path):
    with pytest.raises(InputError, match="has 2 of 4 rows"):
        import_jao(as_json(domain()[:2], tmp_path / "domain"), orders=orders())
