"""Published prices follow from the operators' files."""

import pandas as pd
import pytest

from benchmarks import accuracy
from mcp_clearing import clear, import_jao

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.errors.CaseWarning")


@pytest.mark.thorough
def test_the_nord_pool_day(data):
    (day,) = accuracy.nord_pool(data).itertuples()
    assert day.prices == 24 and day.largest <= 0.01


@pytest.mark.thorough
def test_the_core_hours_need_their_long_term_rights(data):
    largest = accuracy.core(data).set_index("hours")["largest"]
    assert largest["as they stand"] <= 0.05 and largest["imported"] <= 0.05
    assert largest["without long-term rights"] > 100


def test_stand_ins_on_the_core_hours_give_the_published_prices_back(data):
    files = {"domain": "finalComputation", "lta": "lta", "ltn": "ltn", "prices": "prices", "positions": "netPos"}
    case = import_jao(**{name: data / "core" / "jao" / f"{file}.csv" for name, file in files.items()})
    published = pd.read_csv(data / "core" / "jao" / "prices.csv", parse_dates=["time"])
    published["period"] = (published["time"] - pd.Timestamp(case.start)) // pd.Timedelta(hours=1) + 1
    both = published.merge(clear(case).prices, on=["zone", "period"])
    assert len(both) == 60 and (both["price_x"] - both["price_y"]).abs().max() <= 0.1


def test_the_italian_days_with_pun_orders(data):
    table = accuracy.italy_pun(data).groupby("kind")[["matched", "prices"]].sum()
    assert table.T.to_dict("list") == {"PUN": [48, 48], "zonal": [336, 336]}
