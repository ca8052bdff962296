"""What people read of a result: summaries, wide tables, plots, pages and explanations."""
