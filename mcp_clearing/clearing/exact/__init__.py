"""The parts of the exact search: those that improve the incumbent, and those that prove a bound."""
