"""What `exact` gains on `zone14`, and why its gap stays open."""

import pandas as pd

from mcp_clearing import Case, clear
from mcp_clearing.cases.zone14 import zone14

_SECONDS = 30


def gaps() -> pd.DataFrame:
    """`gap_if_off` takes as given which MIC orders are off. Of those, `payable` are on in some other valid result."""
    rows = []
    for seed in range(1, 11):
        case = zone14(seed)
        result = clear(case, "exact", time_limit=_SECONDS, fallback=False)
        orders = result.complex.set_index("id")["ratio"]
        off = list(orders.index[orders == 0])
        rows.append(
            {
                "seed": seed,
                "seconds": result.seconds,
                "lead_over_approach_3": f"{result.welfare - clear(case).welfare:.0f}",
                "gap_percent": 100 * result.gap / result.welfare,
                "gap_if_off_percent": 100 * (clear(_without(case, off)).welfare_bound / result.welfare - 1),
                "off": len(off),
                "payable": sum(_is_payable(case, order) for order in off),
            }
        )
    return pd.DataFrame(rows)


def _is_payable(case: Case, order: str) -> bool:
    """Whether it is accepted once the supply blocks and all other MIC orders are rejected, which the rules allow."""
    alone = _without(case, [other for other in case.complex["id"] if other != order])
    result = clear(alone.replace(blocks=case.blocks[case.blocks["side"] == "demand"]))
    return bool(result.complex["ratio"].item() == 1)


def _without(case: Case, orders: list[str]) -> Case:
    steps = case.steps
    terms = case.complex
    return case.replace(steps=steps[~steps["order"].isin(orders)], complex=terms[~terms["id"].isin(orders)])
