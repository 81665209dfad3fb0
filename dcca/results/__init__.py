"""Private: reading results."""
