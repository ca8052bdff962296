"""PATH as the complementarity solver, through Pyomo and the `pathampl` program."""

import io
import math
import re
import shutil
import subprocess
from collections import UserString
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from mcp_clearing.clearing.equilibrium.solver import OtherSolver
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.errors import ClearingError, InputError
from mcp_clearing.solver.problem import Deadline, Floats, OutOfTime
from mcp_clearing.solver.programs.linear import Unsolved

_WEBSITE = "https://pages.cs.wisc.edu/~ferris/path.html"
_UNLICENSED_SIZE = "300 variables or 2,000 nonzeros"
# Ratios are multiplied by MW on the way back, so PATH has to beat the residual that is asked of its answer.
# Its default of 10,000 pivots is too few for these models.
_OPTIONS = {"convergence_tolerance": 1e-9, "cumulative_iteration_limit": 1_000_000}
_TIME_LIMIT_CODE = 402
_REFUSAL_CODE = 500
_CAUSES = {
    201: "it took the conditions to be infeasible, which is no proof that the market is",
    400: "it reached its limit of major iterations",
    401: f"it reached its limit of {_OPTIONS['cumulative_iteration_limit']:,} pivots",
    503: "it met a domain error, a point at which a condition is undefined",
    510: "it stopped making progress",
}
_SIZE_REFUSAL = re.compile(r"size\s+restriction|return code 12\b", re.IGNORECASE)
_BOTH_BOUNDS = 3
"""In an NL file, the mark of a complementarity whose variable has two finite bounds."""


def path_solver() -> OtherSolver:
    """Raises InputError if PATH is not installed."""
    program = shutil.which("pathampl")
    if program is None:
        raise InputError(
            "solver 'path' needs the program pathampl, which is not on the search path. Download it from "
            f"{_WEBSITE}, make it executable and put its folder in PATH. "
            f"Models of more than {_UNLICENSED_SIZE} also need the licence described there. "
            "The built-in solver needs neither."
        )

    def solve(model: MarketModel, bounds: Bounds, start: Floats, deadline: Deadline) -> Floats:
        from mcp_clearing.mpec.components import translate

        deadline.check()
        translation = translate(model, bounds, start, fix_held=True)
        if size := prepare_for_path(translation.pyomo):
            _run(program, translation.pyomo, size, deadline)
        return np.clip(translation.values(), *bounds)

    return solve


def prepare_for_path(model: Any) -> int:
    """Apply Pyomo's `mpec.nl` in place, and return the number of variables that PATH will see.

    The transformation fails on two-sided conditions, and gives the variables that it adds no start. Both are
    mended here. A variable without a value starts at 0, or at its bound nearest to 0.
    """
    import pyomo.environ as pyomo
    from pyomo.mpec import Complementarity

    conditions = list(model.component_data_objects(Complementarity, active=True))
    uppers = [_take_upper_bound(condition) for condition in conditions]
    pyomo.TransformationFactory("mpec.nl").apply_to(model)
    for condition, upper in zip(conditions, uppers, strict=True):
        if upper is not None:
            variable = condition.v if hasattr(condition, "v") else condition._args[1].arg(1)
            variable.setub(min(upper, variable.ub) if variable.has_ub() else upper)
            condition.c._complementarity = _BOTH_BOUNDS
    for condition in conditions:
        for added, definition in (("bv", "bc"), ("v", "e")):
            if hasattr(condition, added):
                _start_at_definition(condition.component(added), condition.component(definition).expr)
    return sum(1 for _ in model.component_data_objects(pyomo.Constraint, active=True))


def _take_upper_bound(condition: Any) -> float | None:
    """Rewrite `l <= x <= u` against F as `F >= 0` against `x >= l`, and return u. Others stay as they are."""
    from pyomo.core import value
    from pyomo.core.expr import InequalityExpression, RangedExpression, SumExpression
    from pyomo.core.expr.relational_expr import RelationalExpression

    # Pyomo has no public accessor for the two sides.
    for box, function in (condition._args, condition._args[::-1]):
        if not isinstance(box, RangedExpression) or isinstance(function, RelationalExpression):
            continue
        lower, body, upper = box.args
        lower = -math.inf if lower is None else value(lower)
        upper = math.inf if upper is None else value(upper)
        # As a sum, a lone variable in F's place cannot be mistaken for the complemented one.
        function = SumExpression([function])
        if lower > -math.inf:
            condition._args = InequalityExpression((0, function), False), InequalityExpression((lower, body), False)
            return upper if upper < math.inf else None
        condition._args = (function <= 0, body <= upper) if upper < math.inf else (function == 0, body)
        break
    return None


def _start_at_definition(added: Any, equation: Any) -> None:
    from pyomo.core.expr import identify_variables

    [definition] = [side for side in equation.args if side is not added]
    for variable in identify_variables(definition, include_fixed=False):
        if variable.value is None:
            lower, upper = variable.bounds
            variable.set_value(min(max(0, lower or 0), math.inf if upper is None else upper), skip_validation=True)
    try:
        start = float(definition() if callable(definition) else definition)
    except (ArithmeticError, ValueError, TypeError):
        start = 0.0  # The condition is undefined at the start, which is for PATH to report.
    added.set_value(start, skip_validation=True)


def _run(program: str, model: Any, size: int, deadline: Deadline) -> None:
    """Raises Unsolved if PATH tried and failed, and ClearingError, which no fallback catches, if it did not try."""
    from pyomo.common.errors import ApplicationError
    from pyomo.common.log import LoggingIntercept
    from pyomo.opt import SolverFactory, check_optimal_termination

    deadline.check()
    seconds = math.ceil(deadline.seconds_left) if math.isfinite(deadline.seconds_left) else None
    options = _OPTIONS if seconds is None else {**_OPTIONS, "time_limit": seconds}
    complaints = io.StringIO()
    with TemporaryDirectory() as folder, LoggingIntercept(complaints, "pyomo"):
        # Builds of pathampl differ in their keywords, but all read PATH's own options file.
        file = Path(folder, "path.opt")
        log = Path(folder, "path.log")
        file.write_text("".join(f"{name} {setting}\n" for name, setting in options.items()))
        try:
            results = SolverFactory("path", executable=program).solve(
                model,
                options={"optfile": _quoted(str(file))},
                logfile=str(log),
                timelimit=seconds,
                load_solutions=False,
                export_defined_variables=False,
            )
        except subprocess.TimeoutExpired:
            raise OutOfTime from None
        except (ApplicationError, OSError, RuntimeError, ValueError) as error:
            raise _refusal(_text(log) or complaints.getvalue() or str(error), size) from None
        output = _text(log)
    if check_optimal_termination(results) and len(results.solution):
        model.solutions.load_from(results)
        return
    code = results.solver.id
    report = str(results.solver.message).replace("\\x3a", ":")
    if code == _TIME_LIMIT_CODE:
        raise OutOfTime
    if code == _REFUSAL_CODE:
        raise _refusal(f"{output} {report}", size)
    raise Unsolved(
        f"PATH did not solve a model of {size:,} variables: {_CAUSES.get(code, 'it gave up')} (code {code}). "
        f"It reported: {_ending(report)}"
    )


def _text(log: Path) -> str:
    return log.read_text(errors="replace") if log.exists() else ""


def _quoted(file: str) -> str | UserString:
    """The driver splits its options at spaces, and ignores an option file that it cannot find.

    Pyomo passes options twice, and would quote a `str` again in one of the two places.
    """
    return UserString(f'"{file}"') if " " in file else file


def _refusal(report: str, size: int) -> ClearingError:
    if _SIZE_REFUSAL.search(report):
        cause = (
            f"PATH has no licence, and without one it refuses models of more than {_UNLICENSED_SIZE}. "
            f"This one has {size:,} variables. Set up a licence as {_WEBSITE} describes, or use the built-in solver"
        )
    else:
        cause = f"PATH's program failed on a model of {size:,} variables. It reported: {_ending(report)}"
    return ClearingError(f"{cause}. This says nothing about whether the market has a result.")


def _ending(report: str) -> str:
    return " ".join(report.split())[-400:].rstrip(".")
