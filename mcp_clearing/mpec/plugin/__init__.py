"""The built-in solver, for any Pyomo complementarity model."""
