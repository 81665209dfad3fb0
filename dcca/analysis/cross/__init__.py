"""Maps and lists of the correlations between single features, reduced from the cross-products by tiles."""
