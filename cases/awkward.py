"""Small markets that are hard on a solver, for stress runs and property tests. Each has a valid result."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases.awkward_draft import FEATURES, TODAYS_FEATURES, TodaysAwkwardDraft

ALL_FEATURES = (*FEATURES, *TODAYS_FEATURES)
__all__ = ["ALL_FEATURES", "FEATURES", "TODAYS_FEATURES", "awkward"]


def awkward(seed: int, features: Collection[str] = FEATURES, most_orders: int = 4) -> Case:
    """Each of the features is drawn with probability one half. The default is the market of the paper."""
    draft = TodaysAwkwardDraft(np.random.default_rng(seed), features, most_orders)
    draft.add_todays_rules(features)
    return Case(
        **{name: pd.DataFrame(rows) for name, rows in draft.tables.items() if rows},  # type: ignore[arg-type]
        **draft.settings,
        name=f"awkward (synthetic, seed {seed})",
        synthetic=True,
    )
