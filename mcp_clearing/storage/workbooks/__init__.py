"""Cases and results as .xlsx workbooks."""
