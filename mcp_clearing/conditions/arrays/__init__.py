"""A case's orders as arrays, in an order that depends neither on its names nor on the order of its rows."""
