"""Convergence studies and comparisons with finite elements."""
