"""Private: what every finding shares. Each is a name and a score, and all are tested alike."""
