"""Private: loci, arms and mutated genes as events, the genes that they move, and which go together."""
