"""The figures printed in the paper. They come from other data, so they are shown and never aimed at."""

import pandas as pd

LOG_COLUMNS = ["welfare", "non_intuitive", "paradoxical", "pun_mismatch", "mic_mismatch"]

# Tables I and II. The third approach has no non-intuitive exchanges, and only the first has mismatches.
_LOGS: dict[str, dict[str, list[int]]] = {
    "1": {
        "welfare": [148_024_443, 147_487_268, 147_482_548, 147_481_720, 147_481_720],
        "non_intuitive": [85, 4, 3, 0, 0],
        "paradoxical": [8, 6, 3, 1, 0],
        "pun_mismatch": [78, 36, 5, 3, 0],
        "mic_mismatch": [13, 9, 5, 1, 0],
    },
    "2": {
        "welfare": [148_026_314, 147_485_428, 147_481_898, 147_481_121, 147_481_063, 147_480_935, 147_480_893],
        "non_intuitive": [87, 6, 0, 0, 0, 0, 0],
        "paradoxical": [14, 8, 8, 3, 3, 1, 0],
    },
    "3": {
        "welfare": [
            148_031_721,
            148_029_143,
            148_021_867,
            148_021_689,
            148_021_751,
            148_021_552,
            148_021_431,
            148_021_326,
        ],
        "paradoxical": [13, 10, 7, 4, 4, 2, 2, 0],
    },
}
LOGS = {approach: pd.DataFrame(log, index=range(1, len(log["welfare"]) + 1)) for approach, log in _LOGS.items()}

TABLE3 = pd.DataFrame(
    [
        (40, 147_485_815, 147_484_532, 148_022_172, 11, 11, 10),
        (50, 147_485_815, 147_484_442, 148_022_172, 11, 11, 10),
        (60, 147_485_815, 147_481_511, 148_022_172, 10, 10, 9),
        (70, 147_485_289, 147_481_511, 148_022_184, 9, 9, 9),
        (80, 147_485_289, 147_481_353, 148_021_170, 9, 8, 9),
        (100, 147_481_720, 147_480_891, 148_021_170, 5, 7, 8),
    ],
    columns=["threshold", "welfare_1", "welfare_2", "welfare_3", "iterations_1", "iterations_2", "iterations_3"],
).set_index("threshold")

TABLE4 = pd.DataFrame(
    {"equations": [17_704, 41_573], "variables": [24_482, 41_573]}, index=["master problem", "sub-problem"]
)

TABLE5 = pd.DataFrame(
    {
        "one_shot": [148_901_948.09, 148_880_200.97, 148_127_321.06],
        "ex_post": [148_898_533.54, 148_875_366.26, 147_642_125.94],
    },
    index=["BO", "BO/PUN", "BO/PUN/MIC"],
)
