"""One equilibrium, for given fixings."""
