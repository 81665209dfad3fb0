"""Private: copy number as each sample's segments, which are small whatever the resolution."""
