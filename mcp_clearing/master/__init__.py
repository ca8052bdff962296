"""The welfare MILP that selects all-or-nothing orders."""
