"""OMIE's aggregate curves: what was offered (O) and what the market matched (C), which are never added."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.omie.calendar import Day
from mcp_clearing.importers.omie.tables import read_rows
from mcp_clearing.tables.problems import counted, listed, warn
from mcp_clearing.tables.schema import Column

_FIRST_DAY_IN_EUR_PER_MWH = date(2010, 6, 1)
_COLUMNS = {
    "pais": Column("country", "choice", choices=("mi", "es", "pt")),
    "tipooferta": Column("side", "choice", choices=("c", "v")),
    "(energia|potencia).*": Column("quantity", "number", low=0),
    "precio.*": Column("price", "number"),
    "ofertada.*": Column("curve", "choice", choices=("o", "c")),
    "unidad": Column("unit", "text", ""),
    "tipologia.*": Column("type", "text", ""),
}
_SIMPLE, _EXCLUSIVE = ("", "S"), "C04"
_TYPE_NAMES = {"C01": "blocks", "C02": "scalable orders", _EXCLUSIVE: "exclusive blocks"}
_MARKET = ["zone", "period"]
_STEP = [*_MARKET, "side", "price", "quantity"]


@dataclass(frozen=True)
class Curves:
    steps: pd.DataFrame
    day: Day
    pooled: np.ndarray
    """The periods whose rows name no country. Their steps stand in ES."""
    matched_exports: pd.Series | None
    """With the withdrawn orders dropped: what ES's matched curves leave for PT, in the other periods."""


def read_curves(path: Path, *, drop_withdrawn: bool) -> Curves:
    columns, delivery, _ = read_rows(path, "curve", _COLUMNS)
    day = Day.of(delivery)
    day.check_periods(columns["period"], str(path))
    in_cents = delivery < _FIRST_DAY_IN_EUR_PER_MWH
    rows = pd.DataFrame(
        {
            "zone": pd.Series(columns["country"], dtype=object).str.upper(),
            "period": columns["period"].astype(int),
            "side": np.where(columns["side"] == "v", "supply", "demand"),
            "price": np.round(columns["price"] * 10, 9) if in_cents else columns["price"],
            "quantity": columns["quantity"],
            "unit": columns["unit"],
            "type": pd.Series(columns["type"], dtype=object).str.upper(),
        }
    )
    offered, matched = (_without_doubles(rows[columns["curve"] == curve]) for curve in "oc")
    if offered.empty:
        raise InputError(f"{path}: no offered (O) rows; the matched (C) ones are the market's result, not bids")
    steps = _as_matched(offered, matched, path) if drop_withdrawn else _as_offered(offered, path)
    pooled = steps["period"][steps["zone"] == "MI"].unique()
    steps = steps[_STEP].assign(zone=steps["zone"].replace("MI", "ES")).reset_index(drop=True)
    return Curves(steps, day, pooled, _exports(matched[matched["zone"] == "ES"]) if drop_withdrawn else None)


def _without_doubles(rows: pd.DataFrame) -> pd.DataFrame:
    """Where a period has both, the pooled curve is the sum of the two countries' and would count twice."""
    pooled = rows["zone"] == "MI"
    return rows[~(pooled & rows["period"].isin(rows["period"][~pooled]))]


def _signed(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Negated for demand. Of prices so signed, the lower is the first to be matched."""
    return values.where(rows["side"] == "supply", -values)


def _as_offered(offered: pd.DataFrame, path: Path) -> pd.DataFrame:
    warn(
        f"{path}: the offered curves include complex orders and blocks that the market withdrew, so prices can be "
        "tens of EUR/MWh too low; import the bids (--cab and --det), or use --drop-withdrawn, which reads the "
        "market's result"
    )
    exclusive = offered[offered["type"] == _EXCLUSIVE]
    best_first = exclusive.loc[_signed(exclusive, exclusive["price"]).sort_values(kind="stable").index]
    alternatives = best_first[best_first.duplicated([*_MARKET, "side", "unit"])]
    if len(alternatives):
        warn(
            f"{path}: every alternative of an exclusive group (C04) is listed, so only the best-priced one of each "
            f"unit and period is kept, and {counted(len(alternatives), 'row')} left out"
        )
    kept = offered.drop(index=alternatives.index)
    if len(types := kept["type"][~kept["type"].isin(_SIMPLE)].value_counts().sort_index()):
        kinds = (
            f"{counted(count, 'row')} of {_TYPE_NAMES.get(str(code), 'type')} {code}" for code, count in types.items()
        )
        warn(f"{path}: the file lacks their conditions, so these clear as plain steps: {listed(kinds)}")
    return kept


def _as_matched(offered: pd.DataFrame, matched: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The matched rows, and the simple offers that the market's price did not reach.

    An offer that the price did reach, and that was not matched, must have been withdrawn.
    """
    markets = pd.MultiIndex.from_frame(offered[_MARKET])
    prices = _market_prices(offered, matched).reindex(markets).set_axis(offered.index)
    if len(missing := offered["period"][prices.isna()].unique()):
        raise InputError(f"{path}: period {listed(missing)} lacks the matched (C) curves that show what was withdrawn")
    warn(f"{path}: this case uses the market's result, so its prices say nothing of how well a clearing predicts")
    distance = _signed(offered, offered["price"] - prices)
    simple = offered["type"].isin(_SIMPLE)
    keys = [*_MARKET, "side", "price"]
    at_price = offered[distance == 0].groupby(keys)["quantity"].sum()
    rest = (at_price - matched.groupby(keys)["quantity"].sum().reindex(at_price.index, fill_value=0)).round(6)
    steps = pd.concat([matched, rest.reset_index(), offered[simple & (distance > 0)]])
    return steps[steps["quantity"] > 0].sort_values([*_MARKET, "side"], kind="stable")


def _market_prices(offered: pd.DataFrame, matched: pd.DataFrame) -> pd.Series:
    """The price of the offer that was cut where the matched curves end, or else the middle between their ends."""
    merit = _signed(matched, matched["price"])
    last = matched[merit == merit.groupby([matched[name] for name in (*_MARKET, "side")]).transform("max")]
    is_cut = ~pd.MultiIndex.from_frame(last[_STEP]).isin(pd.MultiIndex.from_frame(offered[_STEP]))
    is_offered = pd.MultiIndex.from_frame(last[_STEP[:-1]]).isin(pd.MultiIndex.from_frame(offered[_STEP[:-1]]))
    ends = last.drop_duplicates([*_MARKET, "side"]).groupby(_MARKET)["price"]
    cut = last[is_cut & is_offered].drop_duplicates([*_MARKET, "side"]).groupby(_MARKET)["price"].mean()
    return cut.combine_first(ends.mean()).where(ends.size() == 2)


def _exports(matched: pd.DataFrame) -> pd.Series:
    return _signed(matched, matched["quantity"]).groupby(matched["period"]).sum().round(6)
