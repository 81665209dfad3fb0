"""`discover`: test, fit and select one component after another."""
