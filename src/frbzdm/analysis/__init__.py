"""Fits, profiles, cubes, posteriors and comparisons of a likelihood, and their results."""
