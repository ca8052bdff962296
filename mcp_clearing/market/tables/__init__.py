"""Typed tables from the cells that people write. Nothing here knows a market."""
