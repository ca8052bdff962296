"""From a dispatch to its prices, and one answer among equally good equilibria."""
