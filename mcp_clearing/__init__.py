"""Clear the European day-ahead electricity market as a mixed complementarity problem.

The names in `__all__` are the public interface. They load on first use, so that `--help` is quick.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcp_clearing.analysis.score import score
    from mcp_clearing.audit import verify
    from mcp_clearing.case import Case
    from mcp_clearing.cases import generate
    from mcp_clearing.entry.clear import clear
    from mcp_clearing.errors import CaseWarning, ClearingError, InputError
    from mcp_clearing.explanation import explain
    from mcp_clearing.importers.curves.case import import_curves
    from mcp_clearing.importers.jao.case import import_jao
    from mcp_clearing.importers.matpower.case import import_matpower
    from mcp_clearing.importers.omie.day import import_omie
    from mcp_clearing.importers.pypsa.case import import_pypsa
    from mcp_clearing.loading import read_case, read_result
    from mcp_clearing.mpec.emit import to_pyomo
    from mcp_clearing.mpec.master import master_to_pyomo
    from mcp_clearing.pages.stored import report
    from mcp_clearing.result import Result
    from mcp_clearing.studies.batch import batch
    from mcp_clearing.studies.compare import compare
    from mcp_clearing.studies.paper import reproduce
    from mcp_clearing.studies.sweep import sweep

# Imported from a checkout, two subpackages stand beside this folder and not inside it.
_checkout = os.path.dirname(os.path.dirname(__file__))
if not os.path.isdir(os.path.join(os.path.dirname(__file__), "approaches")):
    __path__.append(_checkout)

_HOMES = {
    "Case": "case",
    "CaseWarning": "errors",
    "ClearingError": "errors",
    "InputError": "errors",
    "Result": "result",
    "batch": "studies.batch",
    "clear": "entry.clear",
    "compare": "studies.compare",
    "explain": "explanation",
    "generate": "cases",
    "import_curves": "importers.curves.case",
    "import_jao": "importers.jao.case",
    "import_matpower": "importers.matpower.case",
    "import_omie": "importers.omie.day",
    "import_pypsa": "importers.pypsa.case",
    "master_to_pyomo": "mpec.master",
    "read_case": "loading",
    "read_result": "loading",
    "report": "pages.stored",
    "reproduce": "studies.paper",
    "score": "analysis.score",
    "sweep": "studies.sweep",
    "to_pyomo": "mpec.emit",
    "verify": "audit",
}

__all__ = [
    "Case",
    "CaseWarning",
    "ClearingError",
    "InputError",
    "Result",
    "batch",
    "clear",
    "compare",
    "explain",
    "generate",
    "import_curves",
    "import_jao",
    "import_matpower",
    "import_omie",
    "import_pypsa",
    "master_to_pyomo",
    "read_case",
    "read_result",
    "report",
    "reproduce",
    "score",
    "sweep",
    "to_pyomo",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
