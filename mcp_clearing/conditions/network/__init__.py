"""The network as arrays, and the builders of its conditions."""
