"""Say in plain words and numbers why an order traded as it did, or what set a price."""
