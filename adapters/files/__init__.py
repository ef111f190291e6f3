"""Mesh and result files."""
