"""Private: stores and file readers."""
