"""Workers, clusters and resuming."""
