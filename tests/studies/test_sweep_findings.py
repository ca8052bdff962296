import pandas as pd
from study_samples import second_chance

from mcp_clearing import sweep
from mcp_clearing.studies.sweep_findings import findings


def test_the_words_give_the_change_from_the_highest_threshold_to_the_lowest():
    (text,) = findings(sweep(second_chance(), [50, 55, 100], approaches=[2], workers=1).table)
    assert "lowered from 100% to 50%. Welfare rose by 2,000.00 EUR." in text
    assert "orders removed fell by 1." in text
    assert "55% is the highest that gives the most" in text


def test_seeds_that_disagree_are_counted_apart():
    same = {"approach": "1", "step": 10, "iterations": 3, "paradoxical_rejected": 0, "paradoxically_rejected": 0}
    table = pd.DataFrame({"seed": [1, 1, 2, 2, 3, 3], "threshold": [50, 80] * 3, "welfare": [9, 5, 7, 6, 1, 3], **same})
    assert "Welfare rose by between 1.00 and 4.00 EUR on 2 seeds, and fell by 2.00 EUR on 1 seed." in findings(table)[0]
    assert "no two thresholds" in findings(table[table["threshold"] == 50])[0]
