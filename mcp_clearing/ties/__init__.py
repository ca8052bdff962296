"""One answer among equally good equilibria."""
