"""What every study needs: workers, a cluster, an output folder and keys to resume by."""
