"""The order that `np.lexsort` gives, without a stable sort of every row for each key."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcp_clearing.solver.problem import Floats, Ints


def joined_key(*keys: NDArray[Any]) -> Ints:
    """One key that sorts like these flags and whole numbers, of which the first counts most.

    The limits on a case's size keep the product of their ranges within 63 bits.
    """
    joined = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys if len(joined) else ():
        if (least := int(key.min())) < (most := int(key.max())):
            joined *= most - least + 1
            joined += key - least
    return joined


def sorted_rows(group: Ints, value: Floats, *further: NDArray[Any]) -> Ints:
    """By group, then by a finite value, then by each further key, and then as they stand."""
    # Complex numbers sort by their real part first, so one pass serves both keys, and it is quick on sorted curves.
    key = pd.factorize(group, sort=True)[0] + 1j * value
    rows = np.argsort(key, kind="stable")
    key, opens = key[rows], np.ones(len(rows) + 1, dtype=bool)
    opens[1:-1] = key[1:] != key[:-1]
    tied = np.flatnonzero(~(opens[:-1] & opens[1:]))
    among = rows[tied]
    rows[tied] = among[np.lexsort([*(each[among] for each in reversed(further)), np.cumsum(opens[tied])])]
    return rows
