"""The files of cases and results."""
