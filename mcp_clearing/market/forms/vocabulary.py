"""Other words for the columns of a case and for its sides, and the unit of each column."""

from dataclasses import replace

from mcp_clearing.tables.schema import Column

_TIMES = (
    "mtu time timestamp datetime interval hours quarter quarter_hour market_time_unit time_period period_id "
    "delivery_period delivery_hour delivery_time delivery_start settlement_period start_time period_start mtu_start"
)
_SYNONYMS = {
    "zone": "area bidding_zone bidding_area price_area price_zone market_area delivery_area bzn bz zone_id zone_name",
    "period": f"hour {_TIMES}",
    "side": "direction buy_sell sell_buy bid_ask sale_purchase purchase_sale supply_demand order_side",
    "price": "limit_price bid_price order_price price_limit",
    "quantity": "volume qty vol",
    "from_zone": "from from_area area_from zone_from out_area source origin",
    "to_zone": "to to_area area_to zone_to in_area target destination",
    "capacity": "atc ntc lta cap transfer_capacity offered_capacity",
    "id": "block_id order_id line_id branch_id",
    "branch": "cnec branch_id",
    "kind": "type",
}
_FALLBACKS = {
    "zone": "node bus country region",
    "period": "date start delivery",
    "side": "type order_type bid_type offer_type",
    "price": "eur/mwh €/mwh",
    "quantity": "power energy amount mw gw kw mwh",
    "capacity": "mw gw",
    "id": "name block",
}
# An optional column has few, since a case that has cleared with another word must not change its meaning.
_OPTIONAL_SYNONYMS = {
    "period": "hour",
    "loss": "losses",
    "min_ratio": "mar min_acceptance_ratio minimum_acceptance_ratio",
    "price_end": "end_price",
    "min_quantity": "min_volume",
    "from_zone": "from",
    "to_zone": "to",
}
_SIDES = {
    "supply": "sell ask sale offer s seller sales verkauf vente venta venda vendita",
    "demand": "buy bid purchase b d buyer purchases kauf achat compra acquisto",
}
_UNITS = {
    "MW": "quantity min_quantity min_flow max_flow capacity min_position max_position max_export max_import",
    "MW per period": "ramp_up ramp_down initial_flow initial_position ramp_threshold daily_ramp_up daily_ramp_down",
    "EUR/MWh": "price price_end price_min price_max tariff variable_term",
    "EUR": "fixed_term",
}


def with_vocabulary(column: Column) -> Column:
    name = column.name
    synonyms, fallbacks = _SYNONYMS.get(name, ""), _FALLBACKS.get(name, "")
    if not column.required:
        synonyms, fallbacks = _OPTIONAL_SYNONYMS.get(name, ""), _TIMES * (name == "period")
    aliases = [(word, side) for side, words in _SIDES.items() for word in words.split() if name == "side"]
    unit = next((unit for unit, names in _UNITS.items() if name in names.split()), "")
    return replace(
        column,
        synonyms=tuple(synonyms.split()),
        fallbacks=tuple(fallbacks.split()),
        aliases=tuple(aliases),
        unit=column.unit or unit,
    )
