"""The declaration of the order tables agrees with their columns."""

import pytest

from mcp_clearing import Case
from mcp_clearing.market.schema import ORDER_TABLES, ORDERS, TABLES, order_tables_with


@pytest.mark.parametrize("name", ORDER_TABLES)
def test_an_order_table_has_the_columns_that_it_declares(name):
    assert {"id", *ORDERS[name].key, *ORDERS[name].shared} <= set(TABLES[name].names)
    assert hasattr(Case, name)


def test_a_table_that_holds_no_orders_is_not_among_those_with_a_column():
    assert "ptdf" not in order_tables_with("zone")
    assert order_tables_with("zone", "offset") == ("flexible",)
