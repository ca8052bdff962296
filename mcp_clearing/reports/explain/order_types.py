"""The order types that `explain` knows, besides steps. A new one needs its own file of wording, and a row here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from mcp_clearing.audit.market import Market
from mcp_clearing.reports.explain.complex_orders import explain_complex
from mcp_clearing.reports.explain.profiles import explain_block, explain_flexible, marginal_blocks, marginal_flexible
from mcp_clearing.reports.explain.wording import Cause

Explainer = Callable[[Market, int, int | None], list[str]]
"""Takes a position and a period, both from 0. Its first sentence gives the facts, the others the reasons."""


@dataclass(frozen=True)
class ExplainedOrderType:
    ids: Callable[[Market], pd.Index]
    explain: Explainer
    marginal: Callable[[Market, list[int], int], Iterator[Cause]] | None
    """Its orders that set the price of these zones in a period. None for orders that do so through their steps."""


ORDER_TYPES = (
    ExplainedOrderType(lambda market: market.blocks.ids, explain_block, marginal_blocks),
    ExplainedOrderType(lambda market: market.flexible.ids, explain_flexible, marginal_flexible),
    ExplainedOrderType(lambda market: market.complex.ids, explain_complex, None),
)
