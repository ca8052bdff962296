"""The rules on each type of order."""
