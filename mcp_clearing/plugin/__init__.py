"""Any square Pyomo model as a problem for the built-in solver. Nothing here knows a market."""
