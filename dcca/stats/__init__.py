"""Private: random draws, tests and small regressions, on plain arrays."""
