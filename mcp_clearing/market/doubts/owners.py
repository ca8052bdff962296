"""Warn of an owner who is probably spelt in two ways, and so would be counted as two."""

import pandas as pd

from mcp_clearing.market.doubts.spelling import same_but_for_form
from mcp_clearing.tables.problems import Problems, listed, shown
from mcp_clearing.tables.schema import Columns


def doubt_owners(tables: dict[str, Columns], problems: Problems) -> None:
    table_of = {owner: name for name, rows in tables.items() if "owner" in rows for owner in pd.unique(rows["owner"])}
    if pairs := list(same_but_for_form(table_of)):
        named = listed(f"{shown(first)} and {shown(second)}" for first, second in pairs)
        problems.doubt(table_of[pairs[0][1]], f"the owners {named} look like one, but are counted as two")
