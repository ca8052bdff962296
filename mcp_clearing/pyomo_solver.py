"""Importing this module registers `SolverFactory("mcp_clearing")`, for any square complementarity model."""

import mcp_clearing.mpec.plugin.solving  # noqa: F401  Loaded now, so that the first solve's time is its own.
from mcp_clearing.mpec.plugin.interface import ComplementaritySolver

__all__ = ["ComplementaritySolver"]
