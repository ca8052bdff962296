"""The loop that all approaches share: solve, check, remedy."""
