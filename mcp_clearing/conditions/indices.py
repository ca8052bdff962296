"""The kinds of index. Each is an array of integers, in which -1 stands for "none"; the name says what it counts."""

from typing import Any

from numpy.typing import NDArray

from mcp_clearing.solver.problem import Ints

Texts = NDArray[Any]

Variables = Ints
"""Positions in the system's vector x. A constraint goes by the position of its multiplier."""
LpColumns = Ints
"""Columns of the welfare problem, which has the system's quantities alone."""
ZoneIndex = Ints
PeriodIndex = Ints
"""The case's periods, from 0."""
StepIndex = Ints
OrderIndex = Ints
"""Rows of the model's `Orders`, or of one builder's `Declaration`."""
SwitchIndex = Ints
LazyLimits = Ints
"""A row (branch, outage, period, sign) for each branch limit, with sign 1 for the maximum and -1 for the minimum."""
