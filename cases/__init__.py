"""Bundled cases and their seeded generators. All are synthetic."""

from collections.abc import Callable

from mcp_clearing.case import Case
from mcp_clearing.cases.adjustable import adjustable
from mcp_clearing.cases.core12 import core12
from mcp_clearing.cases.cyprus import cyprus
from mcp_clearing.cases.europe import europe, europe_today
from mcp_clearing.cases.nodal591 import nodal591
from mcp_clearing.cases.zone14 import zone14
from mcp_clearing.errors import InputError

BUNDLED: dict[str, Callable[..., Case]] = {
    "zone14": zone14,
    "core12": core12,
    "nodal591": nodal591,
    "europe": europe,
    "europe-today": europe_today,
    "cyprus": cyprus,
    "adjustable": adjustable,
}


def generate(name: str = "zone14", seed: int = 1) -> Case:
    """A bundled case drawn with another seed. Seed 1 is the case that `read_case(name)` gives.

    Args:
        name: `"zone14"`, `"core12"`, `"nodal591"`, `"europe"`, `"europe-today"`, `"cyprus"` or `"adjustable"`.
        seed: A whole number from 0 up. The same seed gives the same case.

    Returns:
        The case, which is marked as synthetic.

    Raises:
        InputError: There is no such case, or the seed is no whole number from 0 up.

    Examples:
        >>> from mcp_clearing import generate
        >>> case = generate("cyprus", seed=2)
        >>> case.name
        'cyprus (synthetic, seed 2)'
        >>> case.periods
        48
    """
    if name not in BUNDLED:
        raise InputError(f"there is no bundled case {name!r}; there are {', '.join(BUNDLED)}")
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    return BUNDLED[name](seed)
