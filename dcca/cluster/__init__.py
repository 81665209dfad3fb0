"""Clusters from profiles."""
