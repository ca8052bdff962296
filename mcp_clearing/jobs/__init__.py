"""Many jobs on cores or a cluster, saved as they end so that a study can resume."""
