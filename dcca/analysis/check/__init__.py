"""Private: whether the samples are who they claim to be."""
