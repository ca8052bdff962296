"""The tables and settings of a case, and the rules that make them consistent."""
