"""The outcome of the paper's study."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    tables: dict[str, pd.DataFrame]
    """By file name without `.csv`. docs/reproduction.md describes them."""
    case_name: str
    synthetic: bool
    seeds: int
    read: str = ""
    """The zones, periods, orders and network of the case, or of its first seed."""

    def __repr__(self) -> str:
        return f"Reproduction({self.case_name!r}, seeds={self.seeds}, failures={len(self.tables['failures'])})"
