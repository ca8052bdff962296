"""Read and write any table, however it was saved. Nothing here knows a market."""
