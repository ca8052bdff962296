"""PATH as the complementarity solver, through Pyomo and the `pathampl` program."""

import io
import math
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.equilibrium.solver import OtherSolver
from mcp_clearing.errors import InputError
from mcp_clearing.solver.problem import Deadline, Floats, OutOfTime
from mcp_clearing.solver.programs.linear import Unsolved

_UNLICENSED_VARIABLES = 300
# Ratios are multiplied by MW on the way back, so PATH has to beat the residual that is asked of its answer.
_OPTIONS = {"convergence_tolerance": 1e-9, "cumulative_iteration_limit": 1_000_000}
_TIME_LIMIT_CODE = 402


def path_solver() -> OtherSolver:
    """Raises InputError if PATH is not installed."""
    program = shutil.which("pathampl")
    if program is None:
        raise InputError(
            "solver 'path' needs the program pathampl, which is not on the search path. Download it from "
            "https://pages.cs.wisc.edu/~ferris/path.html, make it executable and put its folder in PATH. "
            f"Models of more than {_UNLICENSED_VARIABLES} variables also need the licence described there. "
            "The built-in solver needs neither."
        )

    def solve(model: MarketModel, bounds: Bounds, start: Floats, deadline: Deadline) -> Floats:
        from mcp_clearing.mpec.translation import translate

        deadline.check()
        translation = translate(model, bounds, start, fix_held=True)
        if size := prepare_for_path(translation.pyomo):
            _run(program, translation.pyomo, size, deadline)
        return np.clip(translation.values(), *bounds)

    return solve


def prepare_for_path(model: Any) -> int:
    """Apply Pyomo's `mpec.nl` in place, and return the number of variables that PATH will see.

    The transformation gives each inequality a variable for its value, but no start, so that is added here.
    """
    import pyomo.environ as pyomo
    from pyomo.mpec import Complementarity

    conditions = list(model.component_data_objects(Complementarity, active=True))
    pyomo.TransformationFactory("mpec.nl").apply_to(model)
    added = [condition for condition in conditions if hasattr(condition, "bv")]
    for condition in added:
        condition.bv.set_value(pyomo.value(condition.bc.expr.arg(1)))
    return len(conditions) + len(added)


def _run(program: str, model: Any, size: int, deadline: Deadline) -> None:
    from pyomo.common.errors import ApplicationError
    from pyomo.common.log import LoggingIntercept
    from pyomo.opt import SolverFactory, check_optimal_termination

    deadline.check()
    seconds = math.ceil(deadline.seconds_left) if math.isfinite(deadline.seconds_left) else None
    options = _OPTIONS if seconds is None else {**_OPTIONS, "time_limit": seconds}
    log = io.StringIO()
    with TemporaryDirectory() as folder, LoggingIntercept(log, "pyomo"):
        # Builds of pathampl differ in their keywords, but all read PATH's own options file.
        file = Path(folder, "path.opt")
        file.write_text("".join(f"{name} {setting}\n" for name, setting in options.items()))
        solver = SolverFactory("path", executable=program)
        try:
            results = solver.solve(
                model,
                options={"optfile": str(file)},
                timelimit=seconds,
                load_solutions=False,
                export_defined_variables=False,
            )
        except subprocess.TimeoutExpired:
            raise OutOfTime from None
        except (ApplicationError, OSError, RuntimeError, ValueError) as error:
            raise _failure(log.getvalue() or str(error), size) from None
    if not check_optimal_termination(results) or not len(results.solution):
        if results.solver.id == _TIME_LIMIT_CODE:
            raise OutOfTime
        raise _failure(str(results.solver.message).replace("\\x3a", ":"), size)
    model.solutions.load_from(results)


def _failure(report: str, size: int) -> Unsolved:
    return Unsolved(
        f"PATH did not solve a model of {size:,} variables (without a licence it stops at "
        f"{_UNLICENSED_VARIABLES}). It reported: {' '.join(report.split())[-400:]}"
    )
