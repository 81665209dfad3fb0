"""Private: preparing data."""
