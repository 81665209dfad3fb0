"""Starts, sweeps and deflation."""
