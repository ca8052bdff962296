"""The parts of a market that no condition joins, such as periods without blocks across them, or islands."""

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Ints


def independent_parts(model: MarketModel) -> Ints:
    """By variable, its part. A result is valid just if each part of it is, and their welfare adds up."""
    entries, products = model.system.matrix.tocoo(), model.system.products
    conditions = np.concatenate([entries.row, products.condition, products.condition])
    variables = np.concatenate([entries.col, products.first, products.second])
    return islands(np.column_stack([conditions, variables]), len(model.system.role))
