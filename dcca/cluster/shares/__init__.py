"""Shares: each worker keeps a part of the features, and the solver's products go to it."""
