"""Private: running replicates: memory, checkpoints and provenance."""
