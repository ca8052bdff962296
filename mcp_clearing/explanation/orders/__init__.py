"""Why an order was accepted or rejected."""
