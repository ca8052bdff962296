"""A search for better selections in large books of blocks, by many swaps at a time and without an LP for each."""
