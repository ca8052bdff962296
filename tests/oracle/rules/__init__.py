"""Each market rule, written as columns, rows, choices and accounts of the model."""
