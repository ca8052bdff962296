"""What makes the tables of a case consistent with each other."""
