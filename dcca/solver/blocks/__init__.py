"""Standardised data, and the two products that a fit needs of them."""
