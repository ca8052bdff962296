"""The parts of the exact search: bounds, cuts, and the trial of a selection."""
