"""What a builder vouches for. A proof runs only where every family of the model has the trait that it needs.

A family has no trait unless its builder says so. It is then still cleared, audited and bounded by the relaxation.
"""

from enum import Flag, auto


class Trait(Flag):
    NONE = 0

    WELFARE_OPTIMUM = auto()
    """With whole MIC orders, its conditions are KKT conditions of the welfare problem. Prices are then LP duals."""

    PRICE_RANGES = auto()
    """Plain steps follow their zone's price in one period, and its columns' bounds limit what they must balance."""

    PRICE_CUTTING = auto()
    """Its conditions still hold when shadow prices are cut back to their limits."""

    MONOTONE_PRICES = auto()
    """No price falls when some zone's supply shrinks, and the tree knows what its orders trade within a price range."""

    MONOTONE_WELFARE = auto()
    """Switching an order on takes no schedule away, so long as that order may be cut back to nothing."""

    PRIMAL_DUAL = auto()
    """Its dual does not depend on which orders are on, and the big-M values of the primal-dual master cover it."""

    PAPER = WELFARE_OPTIMUM | PRICE_RANGES | MONOTONE_WELFARE | PRIMAL_DUAL
    """What the proofs need of a rule that the paper's market has, even one that joins periods or zones."""

    ALL = PAPER | PRICE_CUTTING | MONOTONE_PRICES
