"""Private: focal loci, and the genes that they move."""
