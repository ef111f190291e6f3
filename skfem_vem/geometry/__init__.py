"""Cells in batches, and the rules that integrate over them."""
