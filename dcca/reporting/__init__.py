"""Private: HTML reports."""
