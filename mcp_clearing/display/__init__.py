"""A result as people read it: wide tables, curves and short summaries, from its own tables alone."""
