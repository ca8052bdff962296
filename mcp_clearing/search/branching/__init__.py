"""Branch and bound on the all-or-nothing orders, pruned by the prices that each branch allows."""
