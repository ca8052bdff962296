"""Our models in Pyomo, and PATH as their solver."""
