"""The valid results of a small market, found by enumeration.

It follows "Valid results" in docs/rules.md, and takes only `Case` and `Result` from the product. Keep it so: an
oracle that shares the product's assumptions checks nothing. `python -m tests.oracle` compares the two.
"""

from .markets import BOUND_ONLY_FAMILIES, FAMILIES, PAPERS_FAMILIES, TODAYS_FAMILIES, small_market
from .program import Undecided
from .search import best_result, valid_results

__all__ = [
    "BOUND_ONLY_FAMILIES",
    "FAMILIES",
    "PAPERS_FAMILIES",
    "TODAYS_FAMILIES",
    "Undecided",
    "best_result",
    "small_market",
    "valid_results",
]
