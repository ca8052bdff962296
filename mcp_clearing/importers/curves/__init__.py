"""Cumulative bid curves, as exchanges publish them."""
