"""The errors that users see, and the exit status of each."""


class InputError(ValueError):
    """A case, result, file or option is wrong. Exit status 2.

    Args:
        *problems: Every fault found, each naming its file, row and cause.

    Attributes:
        problems: Those faults, as a tuple. The message has one on each line.

    Examples:
        >>> import pandas as pd
        >>> from mcp_clearing import Case, InputError
        >>> steps = pd.DataFrame([{"zone": "A", "period": 1, "side": "supply", "price": 20, "quantity": -5}])
        >>> try:
        ...     Case(steps)
        ... except InputError as error:
        ...     print(error.problems)
        ('steps, row 1: quantity is -5; it must be at least 0',)
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class ClearingError(RuntimeError):
    """No valid result was found: an infeasible market, the time limit, or a solver failure. Exit status 3.

    Examples:
        A line must carry at least 10 MW to a zone where nobody buys.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, ClearingError, clear
        >>> steps = pd.DataFrame(
        ...     [["A", 1, "supply", 20, 100], ["A", 1, "demand", 50, 60]],
        ...     columns=["zone", "period", "side", "price", "quantity"],
        ... )
        >>> lines = pd.DataFrame([{"id": "L", "from_zone": "A", "to_zone": "Hub", "min_flow": 10, "max_flow": 20}])
        >>> try:
        ...     clear(Case(steps, lines=lines))
        ... except ClearingError:
        ...     print("no valid result")
        no valid result
    """


class CaseWarning(UserWarning):
    """The input is usable, but an assumption was made that its owner should know of.

    Examples:
        >>> import warnings
        >>> import pandas as pd
        >>> from mcp_clearing import Case, CaseWarning
        >>> steps = pd.DataFrame([{"zone": "A", "period": 1, "side": "supply", "price": 20, "quantity": 100}])
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", CaseWarning)
        ...     case = Case(steps, timezone="Europe/Berlin")
        >>> print(caught[0].message)
        case: timezone has no effect without a start, such as start = "2025-03-30"
    """
