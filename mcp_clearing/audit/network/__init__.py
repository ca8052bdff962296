"""The rules on lines, net positions, branches, exchanges and long-term rights."""
