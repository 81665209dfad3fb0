"""Private: what users give, checked and joined by sample."""
