"""Warnings about cases that can be cleared, but are probably not what was meant."""
