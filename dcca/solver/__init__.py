"""Private: the one solver, on plain arrays."""
