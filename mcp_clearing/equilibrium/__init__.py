"""One equilibrium, for given restrictions."""
