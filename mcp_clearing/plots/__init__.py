"""Drawing on matplotlib axes, for `result.plot` and for the report. Only a call to draw loads matplotlib."""
